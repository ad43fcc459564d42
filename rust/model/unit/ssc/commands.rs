// SPDX-License-Identifier: GPL-2.0

//! The stream commands: their table, and the way from a CDB to the drive.

use super::drive::Drive;
use super::motion::PositionForm;
use super::pages;
use super::read::Read;
use super::write::Write;
use crate::model::bytes::byte;
use crate::model::env::Env;
use crate::model::link::{CutShort, Phase, Reset};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::unit::spc::{
    Attention, CommandSet, Common, CounterValues, Model, Opcode, Reply, Step,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Command {
    Read,
    Write,
    WriteFilemarks,
    Verify,
    Erase,
    FormatMedium,
    Rewind,
    Space6,
    Space16,
    Locate10,
    Locate16,
    ReadPosition(PositionForm),
    ReadBlockLimits,
    ReportDensitySupport,
    LoadUnload,
    PreventRemoval,
}

enum Stream {
    None,
    Read(Read),
    Write(Write),
}

pub(super) struct StreamCommands<'a, P: Platform> {
    pub(super) common: &'a Common,
    drive: &'a mut Drive<P>,
    env: &'a Env<'a, P>,
    stream: Stream,
}

impl<'a, P: Platform> StreamCommands<'a, P> {
    pub(super) fn new(common: &'a Common, drive: &'a mut Drive<P>, env: &'a Env<'a, P>) -> Self {
        Self {
            common,
            drive,
            env,
            stream: Stream::None,
        }
    }

    fn check_allowed(&self, command: Command) -> Result<(), Sense> {
        match command {
            Command::ReadBlockLimits
            | Command::ReportDensitySupport
            | Command::LoadUnload
            | Command::PreventRemoval => Ok(()),
            Command::Write | Command::WriteFilemarks | Command::Erase | Command::FormatMedium => {
                self.drive.ready().and(self.common.check_writable())
            }
            _ => self.drive.ready(),
        }
    }
}

impl<P: Platform> CommandSet for StreamCommands<'_, P> {
    type Command = Command;

    const MODEL: Model = {
        const SEQUENTIAL_ACCESS: u8 = 0x01;
        const SSC4: u16 = 0x0520;
        const LOGICAL_BLOCK_PROTECTION: u8 = 0b001;
        Model {
            peripheral_type: SEQUENTIAL_ACCESS,
            removable: true,
            standard: SSC4,
            protection_types: LOGICAL_BLOCK_PROTECTION,
            checks_tuples: false,
        }
    };

    /// IMMED is accepted and changes nothing, since no command takes time.
    #[rustfmt::skip]
    const OPCODES: &'static [Opcode<Command>] = &[
        Opcode::new(Command::Read, &[0x08, 0x03, 0xff, 0xff, 0xff, 0]),
        Opcode::new(Command::Write, &[0x0a, 0x01, 0xff, 0xff, 0xff, 0]),
        Opcode::new(Command::WriteFilemarks, &[0x10, 0x01, 0xff, 0xff, 0xff, 0]),
        Opcode::new(Command::Rewind, &[0x01, 0x01, 0, 0, 0, 0]),
        Opcode::new(Command::ReadBlockLimits, &[0x05, 0x01, 0, 0, 0, 0]),
        Opcode::new(Command::Space6, &[0x11, 0x0f, 0xff, 0xff, 0xff, 0]),
        Opcode::new(Command::Verify, &[0x13, 0x3d, 0xff, 0xff, 0xff, 0]),
        Opcode::new(Command::FormatMedium, &[0x04, 0x03, 0x0f, 0, 0, 0]),
        Opcode::new(Command::Erase, &[0x19, 0x03, 0, 0, 0, 0]),
        Opcode::new(Command::LoadUnload, &[0x1b, 0x01, 0, 0, 0x07, 0]),
        Opcode::new(Command::PreventRemoval, &[0x1e, 0, 0, 0, 0x01, 0]),
        Opcode::new(Command::Locate10, &[0x2b, 0x07, 0, 0xff, 0xff, 0xff, 0xff, 0, 0xff, 0]),
        Opcode::with_action(Command::ReadPosition(PositionForm::Short), &[0x34, 0x00, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(Command::ReadPosition(PositionForm::Short), &[0x34, 0x01, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(Command::ReadPosition(PositionForm::Long), &[0x34, 0x06, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(Command::ReadPosition(PositionForm::Extended), &[0x34, 0x08, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::new(Command::ReportDensitySupport, &[0x44, 0x03, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::new(Command::Space16, &[0x91, 0x0f, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
        Opcode::new(Command::Locate16, &[0x92, 0x3b, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
    ];
    const VPD_PAGES: &'static [u8] = pages::VPD_PAGES;
    const LOG_PAGES: &'static [u8] = pages::LOG_PAGES;

    fn vpd_page(&self, page: u8, reply: &mut Reply<'_>) {
        pages::vpd_page(page, reply);
    }

    fn log_page(&self, page: u8, values: CounterValues, reply: &mut Reply<'_>) {
        self.drive.log_page(page, values, reply);
    }

    fn log_page_was_read(&mut self, page: u8) {
        self.drive.log_page_was_read(page);
    }

    fn reset_log_page(&mut self, page: u8) {
        self.drive.reset_log_page(page);
    }

    fn readiness(&self) -> Result<(), Sense> {
        self.drive.ready()
    }

    fn begin(
        &mut self,
        command: Command,
        cdb: &[u8],
        reply: &mut Reply<'_>,
    ) -> Result<Step, Sense> {
        self.check_allowed(command)?;
        let drive = &mut *self.drive;
        match command {
            Command::Read => {
                let read = Read::begin(drive, cdb, &self.common.modes, self.env)?;
                let phase = Phase::DataIn(read.transfer());
                self.stream = Stream::Read(read);
                return Ok(Step::Stream(phase));
            }
            Command::Write => {
                let write = Write::begin(drive, cdb, &self.common.modes)?;
                let phase = Phase::DataOut(write.transfer());
                self.stream = Stream::Write(write);
                return Ok(Step::Stream(phase));
            }
            Command::ReadPosition(form) => return Ok(drive.read_position(form, cdb, reply)),
            Command::ReadBlockLimits => return Ok(drive.read_block_limits(cdb, reply)),
            Command::ReportDensitySupport => return drive.report_density_support(cdb, reply),
            Command::WriteFilemarks => drive
                .write_filemarks(cdb, self.env)
                .inspect_err(|sense| drive.alerts.note(sense))?,
            Command::Verify => drive
                .verify(cdb, &self.common.modes, self.env)
                .inspect_err(|sense| drive.alerts.note(sense))?,
            Command::FormatMedium => drive.format_medium(cdb)?,
            Command::Erase => drive.medium.erase_from(drive.position),
            Command::Rewind => drive.position = 0,
            Command::Space6 => drive.space_6(cdb)?,
            Command::Space16 => drive.space_16(cdb)?,
            Command::Locate10 => drive.locate_10(cdb)?,
            Command::Locate16 => drive.locate_16(cdb)?,
            Command::LoadUnload => {
                if drive.load_unload(cdb)? {
                    self.common.raise(Attention::MediumChanged);
                }
            }
            Command::PreventRemoval => drive.removal_prevented = byte(cdb, 4) != 0,
        }
        Ok(Step::Done)
    }

    /// No stream command has a parameter list.
    fn take_parameters(&mut self, _: Command, _: &mut [u8]) -> Result<(), Sense> {
        Err(Sense::illegal(Asc::INVALID_FIELD_IN_PARAMETER_LIST))
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        if let Stream::Read(read) = &mut self.stream {
            read.produce(self.drive, offset, burst);
        }
        Ok(())
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        match &mut self.stream {
            Stream::Write(write) => write.consume(self.drive, offset, data),
            _ => Ok(()),
        }
    }

    fn finish(&mut self) -> Result<(), Sense> {
        let result = match &self.stream {
            Stream::Read(read) => read.finish(self.drive),
            Stream::Write(write) => write.finish(self.drive, self.env),
            Stream::None => Ok(()),
        };
        result.inspect_err(|sense| self.drive.alerts.note(sense))
    }

    fn abort(&mut self) {
        match &self.stream {
            Stream::Read(read) => read.abort(self.drive),
            Stream::Write(write) => write.abort(self.drive, self.env),
            Stream::None => {}
        }
    }

    fn reset(&mut self, reset: Reset) {
        self.common.reset(reset);
        self.drive.reset(reset);
    }
}
