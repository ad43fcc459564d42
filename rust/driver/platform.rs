// SPDX-License-Identifier: GPL-2.0

//! The kernel's checksums, memory, locks and files, as the model asks for them.
//!
//! Any of these allocations can happen during a command, so none starts I/O.

mod file;
mod lock;

use crate::model::platform::{Map, NoMemory, Page, Platform, Shared, Vector};
use crate::model::scsi::pi::Guards;
use crate::sys::{
    self, checksum,
    memory::{self, io_path_flags, PAGE_BYTES},
};
use core::fmt;
use kernel::{
    prelude::*,
    rbtree::{RBTree, RBTreeNodeReservation},
    sync::{
        lock::{mutex::MutexBackend, spinlock::SpinLockBackend},
        Arc,
    },
};

const PAGES_PER_MIB: usize = (1 << 20) / PAGE_BYTES;
/// Media leave the guest this share of its memory, and at least [`LEAST_RESERVE_PAGES`].
const RESERVE_SHARE: usize = 16;
const LEAST_RESERVE_PAGES: usize = 64 * PAGES_PER_MIB;

#[inline]
fn reserve_pages() -> usize {
    (memory::total_pages() / RESERVE_SHARE).max(LEAST_RESERVE_PAGES)
}

pub(super) struct Kernel;

impl Platform for Kernel {
    type File = sys::file::File;
    type Lock<T> = lock::Boxed<T, MutexBackend>;
    type Map<V> = RBTree<u64, V>;
    type Page = memory::Page;
    type Shared<T: 'static> = Arc<T>;
    type SpinLock<T> = lock::Boxed<T, SpinLockBackend>;
    type Vec<T> = KVVec<T>;

    #[inline]
    fn crc_t10dif(data: &[u8]) -> u16 {
        super::guard::crc(data)
    }

    #[inline]
    fn ip_checksum(data: &[u8]) -> u16 {
        checksum::ip(data)
    }

    #[inline]
    fn guards(data: &[u8]) -> Guards {
        super::guard::both(data)
    }

    #[inline]
    fn crc32(crc: u32, data: &[u8]) -> u32 {
        checksum::crc32(crc, data)
    }

    #[inline]
    fn crc32c(crc: u32, data: &[u8]) -> u32 {
        checksum::crc32c(crc, data)
    }

    #[inline]
    fn may_sleep() -> bool {
        sys::may_sleep()
    }

    fn relax() {
        sys::relax();
    }

    #[inline(never)]
    fn may_take(bytes: usize) -> Result<(), NoMemory> {
        let floor = reserve_pages() / 2;
        if memory::available_pages() >= floor + bytes / PAGE_BYTES {
            return Ok(());
        }
        Self::log(format_args!(
            "the limit on memory is reached: {} MiB must stay available",
            floor / PAGES_PER_MIB
        ));
        Err(NoMemory)
    }

    fn log(line: fmt::Arguments<'_>) {
        if sys::log_allowed() {
            pr_notice!("{}\n", line);
        }
    }
}

/// Logs the reason for a refusal. Each needs a write by root, so none is held back.
pub(super) fn log_error(line: fmt::Arguments<'_>) {
    pr_notice!("{}\n", line);
}

impl<T> Shared<T> for Arc<T> {
    fn new(value: T) -> Result<Self, NoMemory> {
        Arc::new(value, io_path_flags()).map_err(|_| NoMemory)
    }
}

impl Page for memory::Page {
    fn zeroed() -> Result<Self, NoMemory> {
        let reserve = reserve_pages();
        if memory::available_pages() < reserve {
            return Err(refuse_page(Some(reserve / PAGES_PER_MIB)));
        }
        memory::Page::zeroed().map_err(|_| refuse_page(None))
    }
}

/// `reserve_mib` is the reserve, if that is the reason.
#[cold]
#[inline(never)]
fn refuse_page(reserve_mib: Option<usize>) -> NoMemory {
    match reserve_mib {
        // A command that cannot wait for memory is tried again where it can, and logs there.
        _ if !sys::may_sleep() => {}
        Some(reserve) => Kernel::log(format_args!(
            "a medium cannot grow: less than {reserve} MiB of memory is available"
        )),
        None => Kernel::log(format_args!(
            "a medium cannot grow: the kernel has no free page"
        )),
    }
    NoMemory
}

impl<T> Vector<T> for KVVec<T> {
    fn new() -> Self {
        KVVec::new()
    }

    fn reserve(&mut self, additional: usize) -> Result<(), NoMemory> {
        KVVec::reserve(self, additional, io_path_flags()).map_err(|_| NoMemory)
    }

    fn capacity(&self) -> usize {
        KVVec::capacity(self)
    }

    #[inline]
    fn push(&mut self, item: T) -> Result<(), NoMemory> {
        KVVec::push(self, item, io_path_flags()).map_err(|_| NoMemory)
    }

    fn pop(&mut self) -> Option<T> {
        KVVec::pop(self)
    }

    fn truncate(&mut self, len: usize) {
        KVVec::truncate(self, len);
    }

    fn filled(len: usize, item: T) -> Result<Self, NoMemory>
    where
        T: Clone,
    {
        KVVec::from_elem(item, len, io_path_flags()).map_err(|_| NoMemory)
    }
}

impl<V> Map<V> for RBTree<u64, V> {
    type Reservation = RBTreeNodeReservation<u64, V>;

    fn new() -> Self {
        RBTree::new()
    }

    #[inline]
    fn get(&self, key: u64) -> Option<&V> {
        RBTree::get(self, &key)
    }

    #[inline]
    fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        RBTree::get_mut(self, &key)
    }

    fn insert(&mut self, key: u64, value: V) -> Result<(), NoMemory> {
        self.try_create_and_insert(key, value, io_path_flags())
            .map(drop)
            .map_err(|_| NoMemory)
    }

    fn reserve() -> Result<Self::Reservation, NoMemory> {
        RBTreeNodeReservation::new(io_path_flags()).map_err(|_| NoMemory)
    }

    fn insert_reserved(&mut self, reservation: Self::Reservation, key: u64, value: V) {
        RBTree::insert(self, reservation.into_node(key, value));
    }

    fn remove(&mut self, key: u64) -> Option<V> {
        RBTree::remove(self, &key)
    }

    fn key_from(&mut self, key: u64) -> Option<u64> {
        self.cursor_lower_bound(&key)
            .map(|cursor| *cursor.current().0)
    }
}
