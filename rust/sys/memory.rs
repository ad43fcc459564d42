// SPDX-License-Identifier: GPL-2.0

//! Memory that may be allocated while a command runs.

use super::c;
use core::{fmt, ptr::NonNull};
use kernel::{
    alloc::{AllocError, Flags},
    bindings,
    prelude::*,
};

/// Flags for an allocation that starts no I/O, which could wait for the command itself, and that
/// fails rather than wake the OOM killer. The kernel crate names neither.
// SAFETY: `Flags` wraps one `gfp_t`, of which every value is valid. The sizes are checked.
pub(crate) const IO_PATH: Flags = unsafe { core::mem::transmute(c::VSAS_GFP_IO_PATH) };

/// [`IO_PATH`], or flags that reclaim nothing if the caller must not sleep.
#[inline]
pub(crate) fn io_path_flags() -> Flags {
    // SAFETY: As for `IO_PATH`.
    unsafe { core::mem::transmute(io_path_gfp()) }
}

#[inline]
fn io_path_gfp() -> bindings::gfp_t {
    if super::may_sleep() {
        c::VSAS_GFP_IO_PATH
    } else {
        bindings::GFP_NOWAIT | bindings::__GFP_NOWARN
    }
}

/// Text that may grow under a lock that the I/O path takes.
#[derive(Default)]
pub(crate) struct Text(KVVec<u8>);

impl Text {
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) -> fmt::Result {
        self.0
            .extend_from_slice(bytes, IO_PATH)
            .map_err(|_| fmt::Error)
    }
}

impl fmt::Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes())
    }
}

/// The size of a [`Page`].
pub(crate) const PAGE_BYTES: usize = 4096;
static_assert!(
    kernel::page::PAGE_SIZE == PAGE_BYTES,
    "vsas needs 4 KiB pages"
);

/// A page straight from the page allocator, which adds no overhead to it.
///
/// # Invariants
///
/// The pointer is the address of an initialised page that this value alone owns.
pub(crate) struct Page(NonNull<[u8; PAGE_BYTES]>);

// SAFETY: A `Page` owns plain bytes, as a box would.
unsafe impl Send for Page {}
// SAFETY: A shared `Page` only reads them.
unsafe impl Sync for Page {}

impl Page {
    pub(crate) fn zeroed() -> Result<Self, AllocError> {
        // SAFETY: The call sleeps only if the flags allow it, and they fit the context.
        let address = unsafe { c::vsas_get_zeroed_page(io_path_gfp()) };
        // INVARIANT: The page is new and zeroed.
        NonNull::new(address as *mut [u8; PAGE_BYTES])
            .map(Self)
            .ok_or(AllocError)
    }
}

impl core::ops::Deref for Page {
    type Target = [u8; PAGE_BYTES];

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: By the invariant the page is initialised, and `self` owns it.
        unsafe { self.0.as_ref() }
    }
}

impl core::ops::DerefMut for Page {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        // SAFETY: By the invariant the page is initialised, and `self` alone owns it.
        unsafe { self.0.as_mut() }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        // SAFETY: By the invariant `self` owns this page of order 0, and no borrow of it is left.
        unsafe { bindings::free_pages(self.0.as_ptr() as usize, 0) }
    }
}

/// The pages that can be had without swapping: `MemAvailable`.
pub(crate) fn available_pages() -> usize {
    // SAFETY: The call has no requirement.
    usize::try_from(unsafe { bindings::si_mem_available() }).unwrap_or(0)
}

/// The pages of the whole machine: `MemTotal`.
pub(crate) fn total_pages() -> usize {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_totalram_pages() }
}
