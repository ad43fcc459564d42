// SPDX-License-Identifier: GPL-2.0

//! What the model needs from its surroundings: checksums, memory, locks and files.

pub mod file;

use core::fmt;
use core::ops::{Deref, DerefMut};

use super::scsi::pi::Guards;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoMemory;

pub const PAGE_SIZE: usize = 4096;

pub trait Platform: Sized + 'static {
    type File: file::File;
    /// Its holder may sleep and allocate.
    type Lock<T>: Lock<T>;
    type Map<V>: Map<V>;
    type Page: Page;
    type Shared<T: 'static>: Shared<T>;
    /// Its holder must not sleep: it takes no other lock, does not call [`Self::relax`], and
    /// frees no large vector. What it allocates may be refused although memory could be reclaimed.
    type SpinLock<T>: Lock<T>;
    type Vec<T>: Vector<T>;

    /// CRC-16/T10-DIF with a zero seed.
    fn crc_t10dif(data: &[u8]) -> u16;
    /// The Internet checksum, as the big-endian reading of its two bytes.
    fn ip_checksum(data: &[u8]) -> u16;
    /// Both of these, which one pass may give.
    #[inline]
    fn guards(data: &[u8]) -> Guards {
        Guards {
            crc: Self::crc_t10dif(data),
            ip: Self::ip_checksum(data),
        }
    }
    /// Continues a reflected CRC-32, with no inversion at either end.
    fn crc32(crc: u32, data: &[u8]) -> u32;
    /// Continues a reflected CRC-32C, with no inversion at either end.
    fn crc32c(crc: u32, data: &[u8]) -> u32;

    /// Whether the caller may wait for a lock or for memory.
    fn may_sleep() -> bool;
    /// Lets other threads run during a long loop, if the caller may sleep.
    fn relax();
    /// Asked before `bytes` are taken for something that the user has asked for, so that this
    /// starves nobody. It leaves less free than [`Page::zeroed`], so a full medium can get its power.
    fn may_take(_bytes: usize) -> Result<(), NoMemory> {
        Ok(())
    }

    /// Logs one line. A flood may be thinned out.
    fn log(line: fmt::Arguments<'_>);
}

/// Locks nest only in this order, and never two of one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockClass {
    Settings,
    UnitSettings,
    Target,
    Exclusion,
    Paths,
    Lane,
    Trace,
    Zones,
    Cache,
    Array,
    Unit,
    Reservations,
    Store,
    RuleNames,
    Topology,
    TaskSet,
    Rules,
}

pub trait Lock<T>: Sized {
    fn new(value: T, class: LockClass) -> Result<Self, NoMemory>;
    fn lock(&self) -> impl DerefMut<Target = T>;
    /// Never sleeps.
    fn try_lock(&self) -> Option<impl DerefMut<Target = T>>;
}

/// A reference-counted value.
pub trait Shared<T>: Deref<Target = T> + Clone {
    fn new(value: T) -> Result<Self, NoMemory>;
}

/// [`PAGE_SIZE`] bytes of a medium.
pub trait Page: DerefMut<Target = [u8; PAGE_SIZE]> + Sized {
    /// Fails while memory is short, so that a growing medium starves nobody.
    fn zeroed() -> Result<Self, NoMemory>;
}

pub trait Vector<T>: DerefMut<Target = [T]> + Sized {
    fn new() -> Self;
    /// Makes room for `additional` more items, so that pushing them cannot fail.
    fn reserve(&mut self, additional: usize) -> Result<(), NoMemory>;
    fn capacity(&self) -> usize;
    fn push(&mut self, item: T) -> Result<(), NoMemory>;
    fn pop(&mut self) -> Option<T>;
    /// Drops the items from `len` on, and keeps the allocation.
    fn truncate(&mut self, len: usize);

    fn try_from_fn(
        len: usize,
        mut make: impl FnMut(usize) -> Result<T, NoMemory>,
    ) -> Result<Self, NoMemory> {
        let mut items = Self::new();
        items.reserve(len)?;
        for index in 0..len {
            items.push(make(index)?)?;
        }
        Ok(items)
    }

    fn filled(len: usize, item: T) -> Result<Self, NoMemory>
    where
        T: Clone;
}

/// An ordered map with integer keys.
pub trait Map<V> {
    /// The memory for one entry.
    type Reservation;

    fn new() -> Self;
    fn get(&self, key: u64) -> Option<&V>;
    fn get_mut(&mut self, key: u64) -> Option<&mut V>;
    fn insert(&mut self, key: u64, value: V) -> Result<(), NoMemory>;
    fn reserve() -> Result<Self::Reservation, NoMemory>;
    /// Cannot fail or sleep.
    fn insert_reserved(&mut self, reservation: Self::Reservation, key: u64, value: V);
    fn remove(&mut self, key: u64) -> Option<V>;
    /// The smallest key that is at least `key`.
    fn key_from(&mut self, key: u64) -> Option<u64>;
}
