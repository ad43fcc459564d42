// SPDX-License-Identifier: GPL-2.0

//! What the medium takes and gives back, on a platform that counts and limits its pages.

use std::cell::Cell;
use std::fmt;
use std::ops::{Deref, DerefMut};

use vsas_model::device::Device;
use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::Direction;
use vsas_model::platform::{NoMemory, Page, Platform, PAGE_SIZE};
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::sense::Sense;
use vsas_model::settings::{DeviceAttribute, HostSettings};
use vsas_model::topology::identity::Address;

use super::{unmap_command, TEST_UNIT_READY};
use crate::rig::{cdb, code, pattern, status};

const MOST_PAGES: usize = 100;

thread_local!(static PAGES: Cell<usize> = const { Cell::new(0) });

pub struct CountedPage(<Hosted as Platform>::Page);

impl Page for CountedPage {
    fn zeroed() -> Result<Self, NoMemory> {
        if PAGES.get() == MOST_PAGES {
            return Err(NoMemory);
        }
        PAGES.set(PAGES.get() + 1);
        Page::zeroed().map(Self)
    }
}

impl Drop for CountedPage {
    fn drop(&mut self) {
        PAGES.set(PAGES.get() - 1);
    }
}

impl Deref for CountedPage {
    type Target = [u8; PAGE_SIZE];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for CountedPage {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

pub struct Scarce;

impl Platform for Scarce {
    type File = crate::memory_files::MemoryFile;
    type Lock<T> = <Hosted as Platform>::Lock<T>;
    type Map<V> = <Hosted as Platform>::Map<V>;
    type Page = CountedPage;
    type Shared<T: 'static> = <Hosted as Platform>::Shared<T>;
    type SpinLock<T> = <Hosted as Platform>::SpinLock<T>;
    type Vec<T> = Vec<T>;

    crate::memory_files::compute_as_hosted!();

    fn log(_: fmt::Arguments<'_>) {}
}

/// A disk of 16 TiB.
struct Huge(Device<Scarce>);

impl Huge {
    fn new() -> Self {
        let disk = Self(Device::new("test/huge", 1).unwrap());
        disk.0.set(DeviceAttribute::SizeMb, b"16777216").unwrap();
        disk.0
            .power_on(&HostSettings::new(1), Address::of_host(1))
            .unwrap();
        let _unit_attention = disk.send(&TEST_UNIT_READY, Direction::None, &mut []);
        disk
    }

    fn send(&self, cdb: &[u8], direction: Direction, data: &mut [u8]) -> Result<(), Sense> {
        let mut request = Request::plain(cdb, direction, data);
        status(self.0.execute(0, &mut request))
    }

    fn write(&self, lba: u64, data: &[u8]) -> Result<(), Sense> {
        let command = BlockCommand::new(Verb::Write, lba, data.len() as u32 / 512);
        self.send(&cdb(command), Direction::Out, &mut data.to_vec())
    }

    fn read(&self, lba: u64, blocks: u32) -> Vec<u8> {
        let mut data = vec![0xee; blocks as usize * 512];
        let command = BlockCommand::new(Verb::Read, lba, blocks);
        self.send(&cdb(command), Direction::In, &mut data).unwrap();
        data
    }

    fn unmap(&self, runs: &[(u64, u32)]) {
        let (cdb, mut list) = unmap_command(runs);
        self.send(&cdb, Direction::Out, &mut list).unwrap();
    }
}

#[test]
fn only_mapped_blocks_take_pages() {
    let disk = Huge::new();
    disk.read(1 << 33, 1000);
    assert_eq!(PAGES.get(), 0);
    let scatter = || (0..32).for_each(|gib| disk.write((gib << 30) + 7, &[1; 1024]).unwrap());
    scatter();
    assert_eq!(PAGES.get(), 64);
    disk.unmap(&[(7, 1)]);
    assert_eq!(PAGES.get(), 63);
    disk.unmap(
        &(0..16)
            .map(|part| (part << 31, 1 << 31))
            .collect::<Vec<_>>(),
    );
    assert_eq!(PAGES.get(), 0);
    scatter();
    disk.send(&[0x04, 0x80, 0, 0, 0, 0], Direction::None, &mut [])
        .unwrap();
    assert_eq!(PAGES.get(), 0);
}

#[test]
fn a_full_medium_says_so_and_keeps_what_it_has() {
    let disk = Huge::new();
    let (room, data) = (MOST_PAGES * PAGE_SIZE, pattern(1, 1 << 20));
    let result = disk.write(0, &data);
    assert_eq!(code(result), "07/27/07");
    assert_eq!(result.unwrap_err().information, Some(room as u64 / 512));
    assert!(disk.read(0, 2048) == [&data[..room], &vec![0; data.len() - room]].concat());
    assert_eq!(disk.write(8, &data[..4096]), Ok(()));
    disk.unmap(&[(0, 8)]);
    assert_eq!(disk.write(5000, &data[..4096]), Ok(()));
}

/// Powering on copies a unit several times, and an array's members too, on the kernel's stack.
#[test]
fn a_unit_is_small() {
    let size = size_of::<vsas_model::unit::Unit<vsas_model::hosted::Hosted>>();
    assert!(size <= 384, "{size} bytes");
}
