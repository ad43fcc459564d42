// SPDX-License-Identifier: GPL-2.0

//! A directory that the module adds to a tree that configfs already shows.

use super::{Directory, Group, Peers};
use kernel::{
    bindings::{self, config_group},
    error::to_result,
    prelude::*,
};

/// `rmdir` cannot remove it; dropping it does.
///
/// # Invariants
///
/// The group is registered under a parent that configfs shows, and has no children when it is dropped.
pub(in crate::sys) struct Added<D>(Group<D>);

impl<D: Directory> Added<D> {
    /// # Safety
    ///
    /// configfs shows `parent` for as long as the result lives. Its children are of type `D`, and
    /// none has this name. `mkdir` fails in `directory`, and what is added to it goes before it.
    pub(in crate::sys) unsafe fn within(
        parent: *mut config_group,
        name: &CStr,
        directory: D,
    ) -> Result<Self> {
        let group = Group::new(name, directory)?;
        // SAFETY: The group is ours alone until it is registered. The caller vouches for the parent.
        to_result(unsafe {
            // `Peers::depend_on` knows by this link that configfs cannot hold the group for it.
            let entry = &raw mut (*group.0).group_entry;
            ((*entry).next, (*entry).prev) = (entry, entry);
            bindings::configfs_register_group(parent, group.0)
        })?;
        Ok(Self(group))
    }

    pub(in crate::sys) fn as_raw(&self) -> *mut config_group {
        self.0 .0
    }

    pub(in crate::sys) fn directory(&self) -> &D {
        self.0.directory()
    }

    /// Does what a write to the attribute's file does. `None` if it has no such file.
    pub(in crate::sys) fn store(&self, attribute: &[u8], text: &[u8]) -> Option<Result> {
        let mut known = D::ATTRIBUTES.iter();
        let attribute = known.find(|it| it.name.as_bytes() == attribute)?;
        // SAFETY: By the invariant configfs shows the group, which has the type of `D`.
        let peers = unsafe { Peers::of(self.as_raw().cast()) };
        Some(self.directory().store(attribute.name, text, peers))
    }
}

impl<D> Drop for Added<D> {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is registered and empty. This waits for its attributes' handlers.
        unsafe { bindings::configfs_unregister_group(self.0 .0) }
    }
}
