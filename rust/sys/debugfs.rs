// SPDX-License-Identifier: GPL-2.0

//! debugfs directories of files that only root may open.
//!
//! The kernel crate's files take writes of a few hundred bytes, and are readable by all.

mod sparse;

use super::{c, lines::Lines, memory::Text};
use core::{fmt, ptr};
use kernel::{
    bindings,
    error::{from_err_ptr, from_result},
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
    types::ForeignOwnable,
    uaccess::UserSlice,
};

pub(crate) use sparse::SparseContent;

/// The longest single write.
pub(crate) const MAX_WRITE: usize = 1 << 20;
const OWNER_READ_WRITE: u16 = 0o600;

/// The content of a file.
pub(crate) trait FileContent: Send + Sync {
    /// Prints all of it. A reader sees one such print from its first byte to its last.
    fn show(&self, out: &mut Text) -> fmt::Result;

    /// Takes the lines of one write.
    fn store(&self, bytes: &[u8]) -> Result;
}

/// A directory, which disappears when it is dropped.
///
/// # Invariants
///
/// `dentry` is a live directory, or an error pointer if debugfs is turned off. `_parent` keeps
/// it from being removed with its parent. `files` holds what the inodes within it point to.
pub(crate) struct Directory {
    dentry: *mut bindings::dentry,
    files: KVec<KBox<dyn Send>>,
    _parent: Option<Arc<Directory>>,
}

// SAFETY: debugfs may be called from any task, and each file's content is `Send`.
unsafe impl Send for Directory {}
// SAFETY: A shared directory only serves as a parent, under debugfs's own locks.
unsafe impl Sync for Directory {}

/// A kernel booted with `debugfs=off` refuses every entry. The devices work without them.
fn check(dentry: *mut bindings::dentry) -> Result {
    match from_err_ptr(dentry) {
        Err(error) if error == ENOMEM || error == EEXIST => Err(error),
        _ => Ok(()),
    }
}

impl Directory {
    pub(crate) fn root(name: &CStr) -> Result<Self> {
        Self::create(name, None)
    }

    pub(crate) fn within(parent: &Arc<Self>, name: &CStr) -> Result<Self> {
        Self::create(name, Some(parent.clone()))
    }

    fn create(name: &CStr, parent: Option<Arc<Self>>) -> Result<Self> {
        let above = parent
            .as_ref()
            .map_or(ptr::null_mut(), |parent| parent.dentry);
        // SAFETY: `name` is a C string. debugfs accepts a null, live or error pointer as a parent.
        let dentry = unsafe { bindings::debugfs_create_dir(name.as_char_ptr(), above) };
        check(dentry)?;
        Ok(Self {
            dentry,
            files: KVec::new(),
            _parent: parent,
        })
    }

    pub(crate) fn add_file(&mut self, name: &CStr, content: impl FileContent + 'static) -> Result {
        let content: KBox<dyn FileContent> = KBox::new(content, GFP_KERNEL)?;
        // SAFETY: These operations take a `KBox<dyn FileContent>`.
        unsafe { self.add(name, content, &OPERATIONS) }
    }

    pub(crate) fn add_sparse_file(
        &mut self,
        name: &CStr,
        content: impl SparseContent + 'static,
    ) -> Result {
        let content: KBox<dyn SparseContent> = KBox::new(content, GFP_KERNEL)?;
        // SAFETY: These operations take a `KBox<dyn SparseContent>`.
        unsafe { self.add(name, content, &sparse::OPERATIONS) }
    }

    /// # Safety
    ///
    /// `operations` expects the inode to point to a `T`.
    unsafe fn add<T: Send + Sync + 'static>(
        &mut self,
        name: &CStr,
        content: T,
        operations: &'static Operations,
    ) -> Result {
        let content = Arc::new(content, GFP_KERNEL)?;
        let address = Arc::as_ptr(&content).cast_mut().cast();
        self.files
            .push(KBox::new(content, GFP_KERNEL)?, GFP_KERNEL)?;
        // SAFETY: By the invariant `dentry` suits debugfs as a parent. The operations are static,
        // and `self.files` keeps the content until the directory is removed.
        check(unsafe {
            bindings::debugfs_create_file_full(
                name.as_char_ptr(),
                OWNER_READ_WRITE,
                self.dentry,
                address,
                ptr::null(),
                &operations.0,
            )
        })
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // SAFETY: By the invariant `dentry` is live or an error pointer. The call waits for running
        // reads and writes and refuses later ones, so `files` can go after it.
        unsafe { bindings::debugfs_remove(self.dentry) }
    }
}

struct Operations(bindings::file_operations);

// SAFETY: The table is never changed.
unsafe impl Sync for Operations {}

/// The owner keeps the module loaded until `release` has run for each open file.
static OPERATIONS: Operations = Operations(bindings::file_operations {
    owner: super::THIS_MODULE,
    open: Some(open),
    read: Some(read),
    write: Some(write),
    llseek: Some(bindings::default_llseek),
    release: Some(release),
    ..pin_init::zeroed()
});

/// What an open file remembers.
#[derive(Default)]
struct OpenFile {
    /// The print that is being read.
    snapshot: Option<Text>,
    lines: Lines,
}

type Private = Pin<KBox<Mutex<OpenFile>>>;

/// # Safety
///
/// The file was made by `add_file`, and debugfs holds off its removal for `'a`.
unsafe fn content<'a>(file: *mut bindings::file) -> &'a dyn FileContent {
    // SAFETY: The inode points to what `add` was given, which lives until after the removal.
    unsafe { &**(*(*file).f_inode).i_private.cast::<KBox<dyn FileContent>>() }
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::open`.
unsafe extern "C" fn open(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    from_result(|| {
        let private: Private = KBox::pin_init(new_mutex!(OpenFile::default()), GFP_KERNEL)?;
        // SAFETY: Nobody else has the file while it is being opened.
        unsafe { (*file).private_data = private.into_foreign() };
        Ok(0)
    })
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::release`.
unsafe extern "C" fn release(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    // SAFETY: `open` stored a `Private`, and this is the file's last use.
    let private = unsafe { Private::from_foreign((*file).private_data) };
    if let Some(line) = private.lock().lines.unfinished() {
        // SAFETY: The file holds its dentry. debugfs does not hold off removal during a release,
        // so we do, unless it is too late.
        unsafe {
            let dentry = c::vsas_file_dentry(file);
            if bindings::debugfs_file_get(dentry) == 0 {
                // Nobody is left to take an error, but the content logs it.
                let _ = content(file).store(line);
                bindings::debugfs_file_put(dentry);
            }
        }
    }
    0
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::read`.
unsafe extern "C" fn read(
    file: *mut bindings::file,
    to: *mut c_char,
    len: usize,
    position: *mut bindings::loff_t,
) -> isize {
    // SAFETY: debugfs holds off removal during a read, `open` stored a `Private`, and the VFS
    // lends us the position.
    let (content, private, position) = unsafe {
        (
            content(file),
            Private::borrow((*file).private_data),
            &mut *position,
        )
    };
    from_result(|| {
        let mut session = private.lock();
        let snapshot = &mut session.snapshot;
        if *position == 0 || snapshot.is_none() {
            let mut text = Text::default();
            content.show(&mut text).map_err(|_| ENOMEM)?;
            *snapshot = Some(text);
        }
        let text = snapshot.as_ref().map_or(&[][..], Text::as_bytes);
        let mut writer = UserSlice::new(UserPtr::from_ptr(to.cast()), len).writer();
        Ok(writer.write_slice_file(text, position)?.try_into()?)
    })
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::write`.
unsafe extern "C" fn write(
    file: *mut bindings::file,
    from: *const c_char,
    len: usize,
    _: *mut bindings::loff_t,
) -> isize {
    // SAFETY: debugfs holds off removal during a write, and `open` stored a `Private`.
    let (content, private) = unsafe { (content(file), Private::borrow((*file).private_data)) };
    from_result(|| {
        if len > MAX_WRITE {
            pr_err!("a write of {len} bytes is over the limit of {MAX_WRITE}\n");
            return Err(E2BIG);
        }
        let mut bytes = KVVec::new();
        UserSlice::new(UserPtr::from_ptr(from.cast_mut().cast()), len)
            .read_all(&mut bytes, GFP_KERNEL)?;
        private
            .lock()
            .lines
            .write(&bytes, |text| content.store(text))?;
        Ok(len.try_into()?)
    })
}
