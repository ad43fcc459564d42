// SPDX-License-Identifier: GPL-2.0

//! A device of the model inside this process, driven as Linux drives it.

pub mod pattern;

use anyhow::{anyhow, bail, ensure, Result};
use vsas_model::device::{Completion, Device};
use vsas_model::fault::rule::RuleDevice;
use vsas_model::host::hba::{Envelope, Protection, Request};
use vsas_model::hosted::Hosted;
use vsas_model::link::jammer::Jammer;
use vsas_model::link::Direction;
use vsas_model::platform::NoMemory;
use vsas_model::scsi::block::{BlockCommand, Verb};
use vsas_model::scsi::pi::{GuardKind, PiType, Tuple};
use vsas_model::scsi::{Status, MAX_CDB};
use vsas_model::settings::{DeviceType, LinkState};
use vsas_model::topology::identity::Address;

use crate::attributes::{Attribute, Settings};
use crate::trace::names;
use pattern::{BlockCounts, Pattern};

const TEST_UNIT_READY: [u8; 6] = [0; 6];
const REWIND: [u8; 6] = [0x01, 0, 0, 0, 0, 0];
const READ_RECORD: u8 = 0x08;
const WRITE_RECORD: u8 = 0x0a;
/// The length in a tape's READ and WRITE has three bytes.
const LONGEST_RECORD: usize = 0xff_ffff;

pub fn is_good(completion: Completion) -> bool {
    matches!(completion, Completion::Done { response, .. } if response.status == Status::GOOD)
}

/// How a command ended, in words.
pub fn describe(completion: Completion) -> String {
    let response = match completion {
        Completion::Done { response, .. } => response,
        Completion::Pending(_) => return "no answer".into(),
        Completion::NoConnect => return "power lost".into(),
    };
    let mut words = names::status(response.status);
    if let Some(sense) = response.sense() {
        words += &format!(" {sense}");
        words.extend(names::sense(sense).map(|name| format!(" ({name})")));
    }
    words
}

fn no_memory(_: NoMemory) -> anyhow::Error {
    anyhow!("no memory for the model's device")
}

/// A device, and the one run of blocks that its commands move.
pub struct SimulatedDevice {
    pub device: Device<Hosted>,
    settings: Settings,
    lba: u64,
    blocks: u32,
}

impl SimulatedDevice {
    pub fn new(settings: Settings, lba: u64, blocks: u32) -> Result<Self> {
        ensure!(
            !settings.device.has_backing,
            "backing needs the module; a simulated device opens no file"
        );
        ensure!(
            settings.path_to.is_empty()
                && settings.lun_on.is_empty()
                && settings.device.port.lun == 0,
            "path_to, lun_on and lun need the module; a simulated device stands alone"
        );
        ensure!(
            settings.device.device_type != DeviceType::Enclosure
                && settings.enclosure.is_empty()
                && settings.device.port.slot.is_none(),
            "an enclosure and its slots need the module; a simulated device stands alone"
        );
        ensure!(
            settings.device.port.link_state == LinkState::Up,
            "link=down leaves nothing to simulate: no frame crosses a pulled cable"
        );
        let simulated = Self {
            device: Device::new("simulated", 0).map_err(no_memory)?,
            settings,
            lba,
            blocks,
        };
        let capacity = simulated.subject().blocks;
        ensure!(
            lba.saturating_add(blocks.into()) <= capacity,
            "{blocks} blocks from LBA {lba} do not fit in the device's {capacity}; raise size_mb"
        );
        if simulated.is_tape() {
            ensure!(lba == 0, "--lba needs a disk or an array");
            ensure!(
                simulated.bytes() <= LONGEST_RECORD,
                "a record is shorter than 16 MiB"
            );
        }
        for attribute in Attribute::all() {
            if let Attribute::Device(own) = attribute {
                let value = simulated.settings.get(attribute);
                simulated
                    .device
                    .set(own, value.as_bytes())
                    .map_err(|error| anyhow!("{error}"))?;
            }
        }
        simulated.power_on()?;
        Ok(simulated)
    }

    pub fn power_on(&self) -> Result<()> {
        let identity = self
            .device
            .power_on(&self.settings.host, Address::of_host(0));
        identity.map_err(|_| no_memory(NoMemory))?;
        let _unit_attention = self.send(&TEST_UNIT_READY, Direction::None, &mut [], None);
        Ok(())
    }

    pub fn subject(&self) -> RuleDevice {
        RuleDevice::of(&self.settings.device, self.settings.host.protocol)
    }

    pub fn is_tape(&self) -> bool {
        self.settings.device.device_type == DeviceType::Tape
    }

    fn block_size(&self) -> usize {
        self.settings.device.block_size as usize
    }

    pub fn bytes(&self) -> usize {
        self.blocks as usize * self.block_size()
    }

    /// Data for the run of blocks.
    pub fn payload(&self, pattern: Pattern) -> Payload {
        let data = pattern.bytes(self.bytes());
        let guard = self.settings.host.dix.guard();
        let tuple = |(block, lba): (&[u8], u64)| {
            let guard = guard?.of::<Hosted>(block);
            Some(
                Tuple {
                    guard,
                    app: 0,
                    reference: lba as u32,
                }
                .to_bytes(),
            )
        };
        let blocks = data.chunks(self.block_size()).zip(self.lba..);
        let tuples = blocks.filter_map(tuple).flatten().collect();
        Payload { data, tuples }
    }

    /// The type of the tuples that cross the link.
    fn wire_type(&self) -> PiType {
        match self.settings.host.dif {
            true => self.settings.device.pi_type,
            false => PiType::Type0,
        }
    }

    fn protection(&self) -> Option<Protection> {
        let host_guard = self.settings.host.dix.guard();
        Some(Protection::new(
            Envelope::spanning(host_guard.is_some(), self.wire_type() != PiType::Type0)?,
            self.wire_type(),
            self.block_size(),
            host_guard.unwrap_or(GuardKind::Crc),
            self.lba,
        ))
    }

    fn send(
        &self,
        cdb: &[u8],
        direction: Direction,
        data: &mut [u8],
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        let mut request = Request::plain(cdb, direction, data);
        self.device.execute_jammed(0, &mut request, jammer)
    }

    /// Reads or writes the run of blocks. On a tape they are the next record.
    pub fn transfer(
        &self,
        verb: Verb,
        payload: &mut Payload,
        jammer: Option<&dyn Jammer>,
    ) -> Completion {
        let (direction, opcode) = match verb {
            Verb::Read => (Direction::In, READ_RECORD),
            _ => (Direction::Out, WRITE_RECORD),
        };
        if self.is_tape() {
            let [_, high, middle, low] = (self.bytes() as u32).to_be_bytes();
            let cdb = [opcode, 0, high, middle, low, 0];
            return self.send(&cdb, direction, &mut payload.data, jammer);
        }
        let command = BlockCommand::new(verb, self.lba, self.blocks).protected_as(self.wire_type());
        let mut cdb = [0; MAX_CDB];
        let mut request = Request {
            cdb: command.encode(&mut cdb),
            direction,
            protection: self.protection(),
            exact_length: true,
            data: &mut payload.data[..],
            tuples: &mut payload.tuples[..],
        };
        self.device.execute_jammed(0, &mut request, jammer)
    }

    fn rewind(&self) {
        if self.is_tape() {
            self.send(&REWIND, Direction::None, &mut [], None);
        }
    }

    /// Lays down a pattern, while no rule is set.
    pub fn fill(&self, pattern: Pattern) -> Result<()> {
        let completion = self.transfer(Verb::Write, &mut self.payload(pattern), None);
        if !is_good(completion) {
            bail!(
                "the device refuses a write without any fault: {}",
                describe(completion)
            );
        }
        self.rewind();
        Ok(())
    }

    pub fn check_blocks(&self, data: &[u8], expected: Pattern) -> BlockCounts {
        let mut counts = BlockCounts::default();
        for (index, block) in data.chunks(self.block_size()).enumerate() {
            counts.add(Some(block), index, expected);
        }
        counts
    }

    /// Reads the blocks back while no rule is set, and compares them with `expected`.
    pub fn check_medium(&self, expected: Pattern) -> BlockCounts {
        self.rewind();
        let mut payload = self.payload(Pattern::BLANK);
        if is_good(self.transfer(Verb::Read, &mut payload, None)) {
            return self.check_blocks(&payload.data, expected);
        }
        let (mut counts, mut cdb) = (BlockCounts::default(), [0; MAX_CDB]);
        for (index, block) in payload.data.chunks_mut(self.block_size()).enumerate() {
            let read = BlockCommand::new(Verb::Read, self.lba + index as u64, 1).encode(&mut cdb);
            let is_readable =
                !self.is_tape() && is_good(self.send(read, Direction::In, block, None));
            counts.add(is_readable.then_some(block), index, expected);
        }
        counts
    }
}

/// The host's buffers for one command.
pub struct Payload {
    pub data: Vec<u8>,
    tuples: Vec<u8>,
}
