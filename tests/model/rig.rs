// SPDX-License-Identifier: GPL-2.0

//! A powered device to send commands to, as through /dev/sg.

#![allow(dead_code)]

use proptest::test_runner::{Config as ProptestConfig, RngSeed};
use vsas_model::device::{Completion, Device};
use vsas_model::host::hba::Request;
use vsas_model::hosted::Hosted;
use vsas_model::link::jammer::Jammer;
use vsas_model::link::Direction;
use vsas_model::platform::Platform;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::sense::Sense;
use vsas_model::scsi::{Status, MAX_CDB};
use vsas_model::settings::{DeviceAttribute, HostAttribute, HostSettings};
use vsas_model::stats::Counter;
use vsas_model::text::Keyword;
use vsas_model::topology::identity::Address;
use vsas_model::trace::{Event, Record};

pub struct Rig<P: Platform = Hosted> {
    pub device: Device<P>,
    pub host: HostSettings,
    /// Of the device and of its host.
    serial: u32,
}

impl Rig {
    /// Takes host and device attributes as `key=value` words, and clears the unit attention.
    pub fn new(attributes: &str) -> Self {
        let rig = Self::unpowered(attributes);
        rig.power_on();
        rig
    }

    /// Another path to the same unit, from another host.
    pub fn second_path(&self, attributes: &str) -> Self {
        let mut rig = Self::with_serial(self.serial + 1);
        rig.device.reach_unit_of(Some(&self.device)).unwrap();
        rig.set(attributes);
        rig.power_on();
        rig
    }

    /// Another unit behind the same port.
    pub fn second_unit(&self, lun: u8, attributes: &str) -> Self {
        let mut rig = Self::with_serial(self.serial + 100 + u32::from(lun));
        rig.host = self.host;
        rig.device.sit_behind(Some(&self.device)).unwrap();
        rig.set(&format!("lun={lun} {attributes}"));
        rig.power_on();
        rig
    }
}

impl<P: Platform> Rig<P> {
    pub fn with_serial(serial: u32) -> Self {
        Self {
            device: Device::new("test/dev", serial).unwrap(),
            host: HostSettings::new(2),
            serial,
        }
    }

    pub fn unpowered(attributes: &str) -> Self {
        let mut rig = Self::with_serial(1);
        rig.set(attributes);
        rig
    }

    pub fn set(&mut self, attributes: &str) {
        for pair in attributes.split_whitespace() {
            let (key, value) = pair.split_once('=').unwrap();
            match HostAttribute::from_word(key) {
                Some(attribute) => self.host.set(attribute, value.as_bytes()),
                None => self
                    .device
                    .set(DeviceAttribute::from_word(key).unwrap(), value.as_bytes()),
            }
            .unwrap();
        }
    }

    pub fn power_on(&self) {
        self.device
            .power_on(&self.host, Address::of_host(self.serial))
            .unwrap();
        let _unit_attention = self.command(&[0; 6]);
        self.device.stats.reset();
    }

    pub fn fault(&self, rules: &str) {
        if let Err(error) = self
            .device
            .store_faults(rules.as_bytes(), self.host.protocol)
        {
            panic!("{error}");
        }
    }

    pub fn counter(&self, name: &str) -> u64 {
        self.device.stats.get(Counter::from_word(name).unwrap())
    }

    pub fn execute(
        &self,
        cdb: &[u8],
        direction: Direction,
        data: &mut [u8],
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        let mut request = Request::plain(cdb, direction, data);
        self.device.execute_jammed(0, &mut request, jammer)
    }

    pub fn command(&self, cdb: &[u8]) -> Result<(), Sense> {
        status(self.execute(cdb, Direction::None, &mut [], None))
    }

    pub fn data_out(&self, cdb: &[u8], data: &[u8]) -> Result<(), Sense> {
        status(self.execute(cdb, Direction::Out, &mut data.to_vec(), None))
    }

    /// Returns what arrived, whatever the status.
    pub fn data_in_with_status(&self, cdb: &[u8], room: usize) -> (Vec<u8>, Result<(), Sense>) {
        let mut data = vec![0xee; room];
        let completion = self.execute(cdb, Direction::In, &mut data, None);
        if let Completion::Done { residual, .. } = completion {
            data.truncate(room - residual);
        }
        (data, status(completion))
    }

    pub fn data_in(&self, cdb: &[u8], room: usize) -> Result<Vec<u8>, Sense> {
        let (data, status) = self.data_in_with_status(cdb, room);
        status.map(|()| data)
    }

    pub fn block_size(&self) -> usize {
        self.device.settings().block_size as usize
    }

    pub fn write(&self, lba: u64, data: &[u8]) -> Result<(), Sense> {
        let blocks = (data.len() / self.block_size()) as u32;
        self.data_out(&cdb(BlockCommand::new(Verb::Write, lba, blocks)), data)
    }

    pub fn read(&self, lba: u64, blocks: u32) -> Result<Vec<u8>, Sense> {
        self.data_in(
            &cdb(BlockCommand::new(Verb::Read, lba, blocks)),
            blocks as usize * self.block_size(),
        )
    }

    /// Reads a mode page, lets `edit` change it, and selects it.
    pub fn edit_mode_page(&self, page: u8, edit: impl FnOnce(&mut [u8])) -> Result<(), Sense> {
        const HEADER: usize = 4;
        let mut data = self.data_in(&[0x1a, 0x08, page, 0, 255, 0], 255)?;
        data[..HEADER].fill(0);
        edit(&mut data[HEADER..]);
        self.data_out(&[0x15, 0x10, 0, 0, data.len() as u8, 0], &data)
    }

    /// In units of 512 bytes.
    pub fn set_max_burst(&self, units: u16) {
        self.edit_mode_page(0x02, |page| {
            page[10..12].copy_from_slice(&units.to_be_bytes())
        })
        .unwrap();
    }

    /// Clears the target's EMDP and TRANSPORT LAYER RETRIES bits.
    pub fn decline_retries(&self) {
        self.edit_mode_page(0x02, |page| page[12] &= !0x80).unwrap();
        self.edit_mode_page(0x18, |page| page[2] &= !0x10).unwrap();
    }

    /// The records of all that crosses the link during `run`.
    pub fn traced(&self, run: impl FnOnce()) -> Vec<Record> {
        let mut records = self.traced_with_faults(run);
        records.retain(|record| !matches!(record.event, Event::Fault(_) | Event::Check(_)));
        records
    }

    /// The same, with those of the rules that fire and of the checks that fail.
    pub fn traced_with_faults(&self, run: impl FnOnce()) -> Vec<Record> {
        self.device.trace.store(b"on 65536").unwrap();
        run();
        self.device.trace.store(b"off").unwrap();
        let mut records = Vec::new();
        let header = self.device.trace.for_each(|record| records.push(*record));
        assert_eq!(header.dropped, 0);
        records
    }
}

pub fn cdb(command: BlockCommand) -> Vec<u8> {
    command.encode(&mut [0; MAX_CDB]).to_vec()
}

/// Panics unless the command ended with GOOD or with sense data.
pub fn status(completion: Completion) -> Result<(), Sense> {
    match completion {
        Completion::Done { response, .. } if response.status == Status::GOOD => Ok(()),
        Completion::Done { response, .. } => Err(response.sense().unwrap()),
        other => panic!("the command did not end: {other:?}"),
    }
}

/// The sense as `KK/AA/QQ`, or `GOOD`.
pub fn code<T>(result: Result<T, Sense>) -> String {
    result.map_or_else(|sense| sense.to_string(), |_| "GOOD".into())
}

/// Bytes that differ from seed to seed and from place to place.
pub fn pattern(seed: u64, len: usize) -> Vec<u8> {
    let word = |index: u64| {
        (((seed << 32) | index) + 1)
            .wrapping_mul(0x9e37_79b9_7f4a_7c15)
            .rotate_left(23)
    };
    (0..)
        .flat_map(|index| word(index).to_le_bytes())
        .take(len)
        .collect()
}

/// Makes a property test try the same cases on every run.
pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}
