// SPDX-License-Identifier: GPL-2.0

//! The model's platform in an ordinary process.

mod file;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::{Arc, Mutex, PoisonError};

use crc_fast::{CrcAlgorithm, Digest};

use crate::model::platform::{
    Lock, LockClass, Map, NoMemory, Page, Platform, Shared, Vector, PAGE_SIZE,
};

pub struct Hosted;

pub(crate) fn report_broken_invariant(what: &str, place: &Location<'_>) {
    debug_assert!(false, "broken invariant at {place}: {what}");
    log::error!("broken invariant at {place}: {what}");
}

#[repr(align(64))]
struct Aligned<const LEN: usize>([u8; LEN]);

#[inline]
fn guard(data: &[u8]) -> u16 {
    crc_fast::checksum(CrcAlgorithm::Crc16T10Dif, data) as u16
}

/// Tuples put every other small block off the library's alignment, which costs more than a copy.
#[inline(never)]
fn guard_of_aligned_copy(block: &[u8; 512]) -> u16 {
    guard(&Aligned(*block).0)
}

fn continue_crc(algorithm: CrcAlgorithm, crc: u32, data: &[u8]) -> u32 {
    let mut digest = Digest::new_with_init_state(algorithm, crc.into());
    digest.update(data);
    !(digest.finalize() as u32)
}

impl Platform for Hosted {
    type File = file::HostedFile;
    type Lock<T> = Mutex<T>;
    type Map<V> = BTreeMap<u64, V>;
    type Page = HeapPage;
    type Shared<T: 'static> = Arc<T>;
    type SpinLock<T> = Mutex<T>;
    type Vec<T> = Vec<T>;

    #[inline]
    fn crc_t10dif(data: &[u8]) -> u16 {
        match data.try_into() {
            Ok(block) if data.as_ptr().align_offset(16) != 0 => guard_of_aligned_copy(block),
            _ => guard(data),
        }
    }

    #[inline]
    fn ip_checksum(data: &[u8]) -> u16 {
        u16::from_be_bytes(internet_checksum::checksum(data))
    }

    fn crc32(crc: u32, data: &[u8]) -> u32 {
        continue_crc(CrcAlgorithm::Crc32IsoHdlc, crc, data)
    }

    fn crc32c(crc: u32, data: &[u8]) -> u32 {
        continue_crc(CrcAlgorithm::Crc32Iscsi, crc, data)
    }

    fn may_sleep() -> bool {
        true
    }

    fn relax() {}

    fn log(line: fmt::Arguments<'_>) {
        log::info!("{line}");
    }
}

impl<T> Lock<T> for Mutex<T> {
    fn new(value: T, _: LockClass) -> Result<Self, NoMemory> {
        Ok(Mutex::new(value))
    }

    #[inline]
    fn lock(&self) -> impl DerefMut<Target = T> {
        Mutex::lock(self).unwrap_or_else(PoisonError::into_inner)
    }

    #[inline]
    fn try_lock(&self) -> Option<impl DerefMut<Target = T>> {
        Mutex::try_lock(self).ok()
    }
}

impl<T> Shared<T> for Arc<T> {
    fn new(value: T) -> Result<Self, NoMemory> {
        Ok(Arc::new(value))
    }
}

/// Starts on a cache line, as the kernel's pages do.
pub struct HeapPage(Box<Aligned<PAGE_SIZE>>);

impl Page for HeapPage {
    fn zeroed() -> Result<Self, NoMemory> {
        Ok(Self(Box::new(Aligned([0; PAGE_SIZE]))))
    }
}

impl Deref for HeapPage {
    type Target = [u8; PAGE_SIZE];

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0 .0
    }
}

impl DerefMut for HeapPage {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0 .0
    }
}

impl<T> Vector<T> for Vec<T> {
    fn new() -> Self {
        Vec::new()
    }

    fn reserve(&mut self, additional: usize) -> Result<(), NoMemory> {
        self.try_reserve(additional).map_err(|_| NoMemory)
    }

    fn capacity(&self) -> usize {
        Vec::capacity(self)
    }

    fn push(&mut self, item: T) -> Result<(), NoMemory> {
        Vector::reserve(self, 1)?;
        Vec::push(self, item);
        Ok(())
    }

    fn pop(&mut self) -> Option<T> {
        Vec::pop(self)
    }

    fn truncate(&mut self, len: usize) {
        Vec::truncate(self, len);
    }

    fn filled(len: usize, item: T) -> Result<Self, NoMemory>
    where
        T: Clone,
    {
        Ok(vec![item; len])
    }
}

impl<V> Map<V> for BTreeMap<u64, V> {
    type Reservation = ();

    fn new() -> Self {
        BTreeMap::new()
    }

    #[inline]
    fn get(&self, key: u64) -> Option<&V> {
        BTreeMap::get(self, &key)
    }

    #[inline]
    fn get_mut(&mut self, key: u64) -> Option<&mut V> {
        BTreeMap::get_mut(self, &key)
    }

    fn insert(&mut self, key: u64, value: V) -> Result<(), NoMemory> {
        BTreeMap::insert(self, key, value);
        Ok(())
    }

    fn reserve() -> Result<(), NoMemory> {
        Ok(())
    }

    fn insert_reserved(&mut self, (): (), key: u64, value: V) {
        BTreeMap::insert(self, key, value);
    }

    fn remove(&mut self, key: u64) -> Option<V> {
        BTreeMap::remove(self, &key)
    }

    fn key_from(&mut self, key: u64) -> Option<u64> {
        self.range(key..).next().map(|(&key, _)| key)
    }
}
