// SPDX-License-Identifier: GPL-2.0

//! A configfs tree whose attributes are routed by name.
//!
//! The kernel crate's configfs needs a type for each attribute, and has no default groups.

mod added;
mod dependency;

pub(super) use added::Added;
pub(crate) use dependency::{Dependency, Peers};

use super::{c, THIS_MODULE};
use core::{fmt, marker::PhantomData, mem::ManuallyDrop, ptr};
use kernel::{
    bindings::{self, config_group, config_item},
    error::{from_result, to_result},
    page::PAGE_SIZE,
    prelude::*,
    types::Opaque,
};

/// A file of a directory.
#[derive(Clone, Copy)]
pub(crate) struct Attribute {
    name: &'static str,
    mode: u16,
}

impl Attribute {
    /// All may read it, and root may write it.
    pub(crate) const fn writable(name: &'static str) -> Self {
        Self { name, mode: 0o644 }
    }

    pub(crate) const fn read_only(name: &'static str) -> Self {
        Self { name, mode: 0o444 }
    }
}

/// What stands behind a directory. It is dropped at `rmdir`, when no method is running.
pub(crate) trait Directory: Send + Sync + Sized + 'static {
    /// What `mkdir` makes in it.
    type Child: Directory;

    const ATTRIBUTES: &'static [Attribute];

    fn show(&self, _attribute: &str, _out: &mut dyn fmt::Write) -> Result {
        Err(ENOENT)
    }

    fn store(&self, _attribute: &str, _text: &[u8], _peers: Peers<'_, Self>) -> Result {
        Err(ENOENT)
    }

    fn make_child(&self, _name: &CStr) -> Result<Self::Child> {
        Err(EPERM)
    }
}

const MAX_ATTRIBUTES: usize = 64;
/// With the terminator.
const MAX_NAME_BYTES: usize = 24;
type Show = unsafe extern "C" fn(*mut config_item, *mut c_char) -> isize;
type Store = unsafe extern "C" fn(*mut config_item, *const c_char, usize) -> isize;

/// configfs does not tell a handler which attribute it serves, so each index has its own pair.
macro_rules! handlers {
    ($($index:literal)*) => { [$((show::<D, $index> as Show, store::<D, $index> as Store)),*] };
}

/// The static C description of the directories of type `D`.
struct Tables<D>(PhantomData<D>);

impl<D: Directory> Tables<D> {
    /// The names as C strings. One that is too long stops the build.
    const NAMES: &'static [[u8; MAX_NAME_BYTES]; MAX_ATTRIBUTES] = &{
        let mut names = [[0; MAX_NAME_BYTES]; MAX_ATTRIBUTES];
        let mut index = 0;
        while index < D::ATTRIBUTES.len() {
            let name = D::ATTRIBUTES[index].name.as_bytes();
            let mut at = 0;
            while at < name.len() {
                names[index][at] = name[at];
                at += 1;
            }
            names[index][at] = 0;
            index += 1;
        }
        names
    };

    const ATTRIBUTES: &'static [bindings::configfs_attribute; MAX_ATTRIBUTES] = &{
        let handlers: [(Show, Store); MAX_ATTRIBUTES] = handlers!(
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23
            24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47
            48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 63
        );
        let mut table = [pin_init::zeroed(); MAX_ATTRIBUTES];
        let mut index = 0;
        while index < D::ATTRIBUTES.len() {
            table[index] = bindings::configfs_attribute {
                ca_name: Self::NAMES[index].as_ptr(),
                ca_owner: THIS_MODULE,
                ca_mode: D::ATTRIBUTES[index].mode,
                show: Some(handlers[index].0),
                store: Some(handlers[index].1),
            };
            index += 1;
        }
        table
    };

    /// Ends with a null pointer.
    const LIST: &'static [*const bindings::configfs_attribute; MAX_ATTRIBUTES + 1] = &{
        let mut list = [ptr::null(); MAX_ATTRIBUTES + 1];
        let mut index = 0;
        while index < D::ATTRIBUTES.len() {
            list[index] = &raw const Self::ATTRIBUTES[index];
            index += 1;
        }
        list
    };

    const TYPE: &'static bindings::config_item_type = &bindings::config_item_type {
        ct_owner: THIS_MODULE,
        ct_item_ops: &bindings::configfs_item_operations {
            release: Some(release::<D>),
            allow_link: None,
            drop_link: None,
        },
        ct_group_ops: &bindings::configfs_group_operations {
            make_group: Some(make_group::<D>),
            make_item: None,
            disconnect_notify: None,
            drop_item: None,
            is_visible: None,
            is_bin_visible: None,
        },
        // configfs only reads the list and the attributes.
        ct_attrs: Self::LIST.as_ptr().cast_mut().cast(),
        ct_bin_attrs: ptr::null_mut(),
    };
}

/// A directory in C and in Rust. Any node can be a root, which begins with its group and item.
#[repr(C)]
struct Node<D> {
    subsystem: Opaque<bindings::configfs_subsystem>,
    directory: D,
}

/// A directory that configfs does not show yet.
///
/// # Invariants
///
/// The pointer is the group of a boxed `Node<D>` of the type `Tables::<D>::TYPE`. This value owns
/// a reference to it, and one to each of its default groups, at any depth.
pub(crate) struct Group<D>(*mut config_group, PhantomData<D>);

// SAFETY: A `Directory` is `Send`, and an item's reference may be put by any task.
unsafe impl<D: Directory> Send for Group<D> {}
// SAFETY: A shared group gives only a shared `Directory`, which is `Sync`.
unsafe impl<D: Directory> Sync for Group<D> {}

impl<D: Directory> Group<D> {
    pub(crate) fn new(name: &CStr, directory: D) -> Result<Self> {
        let node = KBox::new(
            Node {
                subsystem: Opaque::zeroed(),
                directory,
            },
            GFP_KERNEL,
        )?;
        let group = Self(KBox::into_raw(node).cast(), PhantomData);
        // SAFETY: The node begins with a zeroed group, which nobody else has.
        // INVARIANT: The group gets its type and its first reference.
        let named = unsafe {
            bindings::config_group_init_type_name(group.0, name.as_char_ptr(), Tables::<D>::TYPE);
            !(*group.0).cg_item.ci_name.is_null()
        };
        // A long name is allocated, and configfs keeps quiet if that fails.
        named.then_some(group).ok_or(ENOMEM)
    }

    pub(crate) fn directory(&self) -> &D {
        // SAFETY: By the invariant this is a `Node<D>` that lives as long as `self`.
        unsafe { directory(self.0.cast()) }
    }

    /// Adds a directory that is there from the start, and that `rmdir` cannot remove.
    pub(crate) fn add_default(&mut self, child: Group<D::Child>) {
        // SAFETY: Both groups are live, and configfs has not seen them.
        // INVARIANT: The child's references pass to `self`.
        unsafe { c::vsas_add_default_group(ManuallyDrop::new(child).0, self.0) }
    }

    /// Shows the tree under configfs's root.
    pub(crate) fn register(self) -> Result<Subsystem<D>> {
        let subsystem = self.0.cast::<bindings::configfs_subsystem>();
        // SAFETY: By the invariant the group begins a node's subsystem, which is not in use yet.
        to_result(unsafe {
            c::vsas_subsystem_lock_init(&raw mut (*subsystem).su_mutex);
            bindings::configfs_register_subsystem(subsystem)
        })?;
        Ok(Subsystem(self))
    }
}

/// Puts a group's reference and those of its default groups, children first.
///
/// # Safety
///
/// The caller owns these references, and configfs does not show the group.
unsafe fn put_tree(group: *mut config_group) {
    // SAFETY: The references keep each group alive until it is put, and its link is read before.
    unsafe {
        let head = &raw mut (*group).default_groups;
        let mut link = (*head).next;
        while link != head {
            let child = link.byte_sub(core::mem::offset_of!(config_group, group_entry));
            link = (*link).next;
            put_tree(child.cast());
        }
        bindings::config_item_put(group.cast());
    }
}

impl<D> Drop for Group<D> {
    fn drop(&mut self) {
        // SAFETY: By the invariant `self` owns the references. A `Subsystem` has unregistered.
        unsafe { put_tree(self.0) }
    }
}

/// A tree that configfs shows. Each `mkdir` in it keeps the module loaded until its `rmdir`.
///
/// # Invariants
///
/// The group is registered as a subsystem.
pub(crate) struct Subsystem<D>(Group<D>);

impl<D> Subsystem<D> {
    pub(super) fn as_raw(&self) -> *mut config_group {
        self.0 .0
    }
}

impl<D> Drop for Subsystem<D> {
    fn drop(&mut self) {
        // SAFETY: By the invariant it is registered.
        unsafe { bindings::configfs_unregister_subsystem(self.0 .0.cast()) }
    }
}

/// # Safety
///
/// `item` has the type `Tables::<D>::TYPE` and lives for `'a`.
pub(super) unsafe fn directory<'a, D>(item: *mut config_item) -> &'a D {
    // SAFETY: Only `Group::new` gives that type, to the item that begins a `Node<D>`.
    unsafe { &(*item.cast::<Node<D>>()).directory }
}

fn attribute_name<D: Directory>(index: usize) -> Result<&'static str> {
    D::ATTRIBUTES
        .get(index)
        .map(|attribute| attribute.name)
        .ok_or(ENOENT)
}

/// # Safety
///
/// Only configfs calls this, through `Tables<D>`.
unsafe extern "C" fn show<D: Directory, const INDEX: usize>(
    item: *mut config_item,
    page: *mut c_char,
) -> isize {
    // SAFETY: configfs holds off `rmdir` during the call, and lends us a zeroed page.
    let (directory, page) = unsafe {
        (
            directory::<D>(item),
            core::slice::from_raw_parts_mut(page, PAGE_SIZE),
        )
    };
    from_result(|| {
        let mut out = kernel::str::Formatter::new(page);
        directory.show(attribute_name::<D>(INDEX)?, &mut out)?;
        Ok(out.bytes_written().min(PAGE_SIZE).try_into()?)
    })
}

/// # Safety
///
/// Only configfs calls this, through `Tables<D>`.
unsafe extern "C" fn store<D: Directory, const INDEX: usize>(
    item: *mut config_item,
    text: *const c_char,
    len: usize,
) -> isize {
    // SAFETY: configfs holds off `rmdir` during the call, and lends us `len` bytes.
    let (directory, peers, text) = unsafe {
        (
            directory::<D>(item),
            Peers::of(item),
            core::slice::from_raw_parts(text, len),
        )
    };
    from_result(|| {
        directory.store(attribute_name::<D>(INDEX)?, text, peers)?;
        Ok(len.try_into()?)
    })
}

/// # Safety
///
/// Only configfs calls this, through `Tables<D>`.
unsafe extern "C" fn make_group<D: Directory>(
    parent: *mut config_group,
    name: *const c_char,
) -> *mut config_group {
    // SAFETY: configfs holds a reference to the parent, and lends us a C string.
    let (parent, name) = unsafe { (directory::<D>(parent.cast()), CStr::from_char_ptr(name)) };
    match parent
        .make_child(name)
        .and_then(|child| Group::new(name, child))
    {
        // configfs puts this reference at `rmdir`.
        Ok(group) => ManuallyDrop::new(group).0,
        Err(error) => error.to_ptr(),
    }
}

/// # Safety
///
/// Only configfs calls this, through `Tables<D>`.
unsafe extern "C" fn release<D: Directory>(item: *mut config_item) {
    // SAFETY: The item begins a boxed `Node<D>`, whose last reference is gone.
    drop(unsafe { KBox::from_raw(item.cast::<Node<D>>()) });
}
