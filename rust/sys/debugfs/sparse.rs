// SPDX-License-Identifier: GPL-2.0

//! A debugfs file that is too large to print: it is read and written at offsets, and has holes.

use super::Operations;
use crate::sys::THIS_MODULE;
use kernel::{bindings, error::from_result, prelude::*, uaccess::UserSlice};

/// The most that one call moves.
const MAX_TRANSFER: usize = 256 << 10;

/// The user's memory is copied outside these calls, since it may be paged in from the same device.
pub(crate) trait SparseContent: Send + Sync {
    fn size(&self) -> Result<u64>;
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize>;
    /// `is_whole` is false if `bytes` are only the start of what the user wrote.
    fn write_at(&self, offset: u64, bytes: &mut [u8], is_whole: bool) -> Result<usize>;
    /// `None` if there is no such place from `offset` on.
    fn data_from(&self, offset: u64) -> Result<Option<u64>>;
    fn hole_from(&self, offset: u64) -> Result<Option<u64>>;
}

pub(super) static OPERATIONS: Operations = Operations(bindings::file_operations {
    owner: THIS_MODULE,
    read: Some(read),
    write: Some(write),
    llseek: Some(seek),
    ..pin_init::zeroed()
});

/// # Safety
///
/// The file was made by `add_sparse_file`, and debugfs holds off its removal for `'a`.
unsafe fn content<'a>(file: *mut bindings::file) -> &'a dyn SparseContent {
    // SAFETY: The inode points to what `add` was given, which lives until after the removal.
    unsafe {
        &**(*(*file).f_inode)
            .i_private
            .cast::<KBox<dyn SparseContent>>()
    }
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
    // SAFETY: debugfs holds off removal during a read, and the VFS lends us the position.
    let (content, position) = unsafe { (content(file), &mut *position) };
    from_result(|| {
        let mut buffer = KVVec::from_elem(0, len.min(MAX_TRANSFER), GFP_KERNEL)?;
        let done = content.read_at((*position).try_into()?, &mut buffer)?;
        let mut writer = UserSlice::new(UserPtr::from_ptr(to.cast()), len).writer();
        writer.write_slice(buffer.get(..done).ok_or(EIO)?)?;
        *position += bindings::loff_t::try_from(done)?;
        Ok(done.try_into()?)
    })
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::write`.
unsafe extern "C" fn write(
    file: *mut bindings::file,
    from: *const c_char,
    len: usize,
    position: *mut bindings::loff_t,
) -> isize {
    // SAFETY: debugfs holds off removal during a write, and the VFS lends us the position.
    let (content, position) = unsafe { (content(file), &mut *position) };
    from_result(|| {
        let mut bytes = KVVec::new();
        UserSlice::new(
            UserPtr::from_ptr(from.cast_mut().cast()),
            len.min(MAX_TRANSFER),
        )
        .read_all(&mut bytes, GFP_KERNEL)?;
        let done = content.write_at((*position).try_into()?, &mut bytes, len <= MAX_TRANSFER)?;
        *position += bindings::loff_t::try_from(done)?;
        Ok(done.try_into()?)
    })
}

/// # Safety
///
/// Only debugfs calls this, as `file_operations::llseek`.
unsafe extern "C" fn seek(
    file: *mut bindings::file,
    offset: bindings::loff_t,
    whence: c_int,
) -> bindings::loff_t {
    // SAFETY: debugfs holds off removal during a seek.
    let content = unsafe { content(file) };
    from_result(|| {
        let start = || u64::try_from(offset).map_err(|_| ENXIO);
        let size = content.size()?.try_into()?;
        let go_to = |found: Option<u64>| -> Result<_> {
            Ok((found.ok_or(ENXIO)?.try_into()?, bindings::SEEK_SET as c_int))
        };
        let (offset, whence) = match whence as u32 {
            bindings::SEEK_DATA => go_to(content.data_from(start()?)?)?,
            bindings::SEEK_HOLE => go_to(content.hole_from(start()?)?)?,
            _ => (offset, whence),
        };
        // SAFETY: The file is open. The call refuses a place outside it, and an unknown `whence`.
        Ok(unsafe { bindings::fixed_size_llseek(file, offset, whence, size) })
    })
}
