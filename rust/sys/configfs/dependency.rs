// SPDX-License-Identifier: GPL-2.0

//! One directory that needs another, so that `rmdir` of the other gets EBUSY.

use super::directory;
use core::marker::PhantomData;
use kernel::{
    bindings::{self, config_item},
    prelude::*,
};

/// The directories that lie as deep in the tree as the one that is being written to, and so are of
/// its type.
///
/// # Invariants
///
/// `item` is a `Node<D>` that configfs shows during `'a`.
pub(crate) struct Peers<'a, D> {
    item: *mut config_item,
    _directory: PhantomData<&'a D>,
}

/// # Invariants
///
/// `self` owns a reference to `item`. If `is_held`, it also owns one of the item's dependents.
pub(crate) struct Dependency {
    item: *mut config_item,
    is_held: bool,
}

// SAFETY: Any task may give up a dependent, and put an item's reference.
unsafe impl Send for Dependency {}

impl<D> Peers<'_, D> {
    /// # Safety
    ///
    /// `item` has the type `Tables::<D>::TYPE`, and configfs holds off its `rmdir`.
    pub(super) unsafe fn of(item: *mut config_item) -> Self {
        Self {
            item,
            _directory: PhantomData,
        }
    }

    /// Finds `parent/name` from the parent's parent on, and lends it to `look`. `None` if it does
    /// not exist. Dropping the dependency can drop the directory, so no lock may be held then.
    pub(crate) fn depend_on<R>(
        &self,
        parent: &CStr,
        name: &CStr,
        look: impl FnOnce(&D) -> R,
    ) -> Option<(Dependency, R)> {
        // SAFETY: By the invariant configfs shows the item, and so its ancestors. Their lists of
        // children change under the subsystem's mutex, and each item found comes with a reference.
        unsafe {
            let own_parent = (*self.item).ci_group;
            let (subsystem, top) = ((*own_parent).cg_subsys, (*own_parent).cg_item.ci_group);
            // Above the subsystem's own directory lie those of other modules.
            if subsystem.is_null() || (*top).cg_subsys != subsystem {
                return None;
            }
            let lock = &raw mut (*subsystem).su_mutex;
            bindings::mutex_lock(lock);
            let parent = bindings::config_group_find_item(top, parent.as_char_ptr());
            let item = match parent.is_null() {
                true => parent,
                false => bindings::config_group_find_item(parent.cast(), name.as_char_ptr()),
            };
            // The mutex keeps the item linked. A default group cannot be removed, and would have
            // lost its dentry by the time that the module's own groups let go of it.
            let dependency = (!item.is_null()).then(|| {
                let is_default = !(*item.cast::<bindings::config_group>())
                    .group_entry
                    .next
                    .is_null();
                let is_held =
                    !is_default && bindings::configfs_depend_item_unlocked(subsystem, item) == 0;
                (Dependency { item, is_held }, is_default || is_held)
            });
            bindings::mutex_unlock(lock);
            bindings::config_item_put(parent);
            let (dependency, _) = dependency.filter(|&(_, stays)| stays)?;
            let seen = look(directory::<D>(item));
            Some((dependency, seen))
        }
    }
}

impl Drop for Dependency {
    fn drop(&mut self) {
        // SAFETY: By the invariant both are ours to give up.
        unsafe {
            if self.is_held {
                bindings::configfs_undepend_item(self.item);
            }
            bindings::config_item_put(self.item);
        }
    }
}
