// SPDX-License-Identifier: GPL-2.0

//! The stream commands: their table, and the way from a CDB to the drive.

use super::drive::TapeDrive;
use super::motion::PositionForm;
use super::pages;
use super::read::{Purpose, TapeRead};
use super::write::TapeWrite;
use crate::model::env::Env;
use crate::model::link::{CutShort, Phase, Reset};
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::reservations::AccessKind;
use crate::model::unit::spc::{
    unexpected_data, Attention, CommandSet, CounterValues, Opcode, ParameterData, PrimaryState,
    Step, UnitDescription,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SscCommand {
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

impl SscCommand {
    /// Whether a drive first writes its buffer out.
    fn flushes_first(self) -> bool {
        matches!(
            self,
            Self::Read
                | Self::Verify
                | Self::Rewind
                | Self::Space6
                | Self::Space16
                | Self::Locate10
                | Self::Locate16
                | Self::LoadUnload
                | Self::PreventRemoval
        )
    }
}

/// In the CDB of WRITE FILEMARKS.
const IMMED: BitField = BitField::bit(1, 0);
/// In the CDB of PREVENT ALLOW MEDIUM REMOVAL.
const PREVENT: BitField = BitField::bits(4, 1, 0);

enum DataTransfer {
    None,
    Read(TapeRead),
    Write(TapeWrite),
}

pub(super) struct StreamCommands<'a, P: Platform> {
    pub(super) primary: &'a PrimaryState,
    pub(super) drive: &'a mut TapeDrive<P>,
    env: &'a Env<'a, P>,
    transfer: DataTransfer,
}

impl<'a, P: Platform> StreamCommands<'a, P> {
    pub(super) fn new(
        primary: &'a PrimaryState,
        drive: &'a mut TapeDrive<P>,
        env: &'a Env<'a, P>,
    ) -> Self {
        Self {
            primary,
            drive,
            env,
            transfer: DataTransfer::None,
        }
    }

    fn check_allowed(&self, command: SscCommand) -> Result<(), Sense> {
        match command {
            SscCommand::ReadBlockLimits
            | SscCommand::ReportDensitySupport
            | SscCommand::LoadUnload
            | SscCommand::PreventRemoval => Ok(()),
            SscCommand::Write
            | SscCommand::WriteFilemarks
            | SscCommand::Erase
            | SscCommand::FormatMedium => self.drive.ready().and(self.primary.check_writable()),
            _ => self.drive.ready(),
        }
    }

    fn carry_out(
        &mut self,
        command: SscCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        let drive = &mut *self.drive;
        if command.flushes_first() {
            drive.flush_unless_failed()?;
        }
        match command {
            SscCommand::Read => {
                let read =
                    TapeRead::begin(drive, Purpose::Send, cdb, &self.primary.modes, self.env)?;
                let phase = Phase::DataIn(read.transfer());
                self.transfer = DataTransfer::Read(read);
                return Ok(Step::Stream(phase));
            }
            SscCommand::Write => {
                let write = TapeWrite::begin(drive, cdb, &self.primary.modes)?;
                let phase = Phase::DataOut(write.transfer());
                self.transfer = DataTransfer::Write(write);
                return Ok(Step::Stream(phase));
            }
            SscCommand::ReadPosition(form) => return Ok(drive.read_position(form, cdb, reply)),
            SscCommand::ReadBlockLimits => return Ok(drive.read_block_limits(cdb, reply)),
            SscCommand::ReportDensitySupport => return drive.report_density_support(cdb, reply),
            SscCommand::WriteFilemarks => {
                let result = drive.write_filemarks(cdb, self.env);
                drive.end_write(result, !IMMED.is_set(cdb), &self.primary.modes)?;
            }
            SscCommand::Verify => drive.verify(cdb, &self.primary.modes, self.env)?,
            SscCommand::FormatMedium => drive.format_medium(cdb, &self.primary.modes)?,
            SscCommand::Erase => drive.erase().and_then(|()| drive.flush())?,
            SscCommand::Rewind => drive.position = 0,
            SscCommand::Space6 => drive.space_6(cdb)?,
            SscCommand::Space16 => drive.space_16(cdb)?,
            SscCommand::Locate10 => drive.locate_10(cdb)?,
            SscCommand::Locate16 => drive.locate_16(cdb)?,
            SscCommand::LoadUnload => {
                if drive.load_unload(cdb)? {
                    self.primary.raise(Attention::MediumChanged);
                }
            }
            SscCommand::PreventRemoval => {
                let (ports, sender) = (drive.removal_prevented, self.env.identity.port);
                drive.removal_prevented = match PREVENT.is_set(cdb) {
                    true => ports.with(sender),
                    false => ports.without(sender),
                };
            }
        }
        Ok(Step::Done)
    }
}

impl<P: Platform> CommandSet for StreamCommands<'_, P> {
    type OwnCommand = SscCommand;

    const DESCRIPTION: UnitDescription = {
        const SEQUENTIAL_ACCESS: u8 = 0x01;
        const SSC4: u16 = 0x0520;
        const LOGICAL_BLOCK_PROTECTION: u8 = 0b001;
        UnitDescription {
            peripheral_type: SEQUENTIAL_ACCESS,
            removable: true,
            standard: SSC4,
            protection_types: LOGICAL_BLOCK_PROTECTION,
            checks_tuples: false,
        }
    };

    /// A command has ended when its status is sent. IMMED only spares WRITE FILEMARKS its flush.
    #[rustfmt::skip]
    const OPCODES: &'static [Opcode<SscCommand>] = &[
        Opcode::new(SscCommand::Read, &[0x08, 0x03, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::Write, &[0x0a, 0x01, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::WriteFilemarks, &[0x10, 0x01, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::Rewind, &[0x01, 0x01, 0, 0, 0, 0]),
        Opcode::new(SscCommand::ReadBlockLimits, &[0x05, 0x01, 0, 0, 0, 0]),
        Opcode::new(SscCommand::Space6, &[0x11, 0x0f, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::Verify, &[0x13, 0x3d, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::FormatMedium, &[0x04, 0x03, 0x0f, 0, 0, 0]),
        Opcode::new(SscCommand::Erase, &[0x19, 0x03, 0, 0, 0, 0]),
        Opcode::new(SscCommand::LoadUnload, &[0x1b, 0x01, 0, 0, 0x07, 0]),
        Opcode::new(SscCommand::PreventRemoval, &[0x1e, 0, 0, 0, 0x01, 0]),
        Opcode::new(SscCommand::Locate10, &[0x2b, 0x07, 0, 0xff, 0xff, 0xff, 0xff, 0, 0xff, 0]),
        Opcode::with_action(SscCommand::ReadPosition(PositionForm::Short), &[0x34, 0x00, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(SscCommand::ReadPosition(PositionForm::Short), &[0x34, 0x01, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(SscCommand::ReadPosition(PositionForm::Long), &[0x34, 0x06, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::with_action(SscCommand::ReadPosition(PositionForm::Extended), &[0x34, 0x08, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::ReportDensitySupport, &[0x44, 0x03, 0, 0, 0, 0, 0, 0xff, 0xff, 0]),
        Opcode::new(SscCommand::Space16, &[0x91, 0x0f, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
        Opcode::new(SscCommand::Locate16, &[0x92, 0x3b, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
    ];
    const VPD_PAGES: &'static [u8] = pages::VPD_PAGES;
    const LOG_PAGES: &'static [u8] = pages::LOG_PAGES;

    fn vpd_page(&self, page: u8, reply: &mut ParameterData<'_>) {
        pages::vpd_page(page, reply);
    }

    fn log_page(&self, page: u8, values: CounterValues, reply: &mut ParameterData<'_>) {
        let health = self.primary.exceptions.settings();
        self.drive.log_page(page, values, health, reply);
    }

    fn log_page_was_read(&mut self, page: u8) {
        self.drive.log_page_was_read(page);
    }

    fn reset_log_page(&mut self, page: u8) {
        self.drive.reset_log_page(page);
    }

    fn note_failure(&mut self, sense: &Sense) {
        self.drive.note_failure(sense);
    }

    fn readiness(&self) -> Result<(), Sense> {
        self.drive.ready()
    }

    fn access_kind(command: SscCommand, cdb: &[u8]) -> AccessKind {
        use SscCommand as C;
        match command {
            C::ReadBlockLimits | C::ReportDensitySupport => AccessKind::Unrestricted,
            C::PreventRemoval if !PREVENT.is_set(cdb) => AccessKind::Unrestricted,
            C::Read | C::Verify | C::ReadPosition(_) => AccessKind::Read,
            C::Rewind | C::Space6 | C::Space16 | C::Locate10 | C::Locate16 => AccessKind::Read,
            C::Write | C::WriteFilemarks | C::Erase | C::FormatMedium => AccessKind::Write,
            C::LoadUnload | C::PreventRemoval => AccessKind::Write,
        }
    }

    fn allow_removal_for(&mut self, ports: PortSet) {
        let prevented = &mut self.drive.removal_prevented;
        *prevented = ports.iter().fold(*prevented, PortSet::without);
    }

    fn begin(
        &mut self,
        command: SscCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        self.check_allowed(command)?;
        self.carry_out(command, cdb, reply)
    }

    /// No stream command has a parameter list.
    fn take_parameter_list(&mut self, _: SscCommand, _: &mut [u8]) -> Result<(), Sense> {
        Err(unexpected_data())
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        let DataTransfer::Read(read) = &mut self.transfer else {
            let sense = unexpected_data();
            return Err(CutShort { good: 0, sense });
        };
        read.produce(self.drive, offset, burst);
        Ok(())
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        match &mut self.transfer {
            DataTransfer::Write(write) => write.consume(self.drive, offset, data),
            _ => Err(unexpected_data()),
        }
    }

    fn finish(&mut self) -> Result<(), Sense> {
        match &self.transfer {
            DataTransfer::Read(read) => read.finish(self.drive),
            DataTransfer::Write(write) => {
                let result = write.finish(self.drive, self.env);
                self.drive.end_write(result, false, &self.primary.modes)
            }
            DataTransfer::None => Ok(()),
        }
    }

    fn abort(&mut self) {
        match &self.transfer {
            DataTransfer::Read(read) => read.abort(self.drive),
            DataTransfer::Write(write) => write.abort(self.drive, self.env),
            DataTransfer::None => {}
        }
    }

    fn reset(&mut self, reset: Reset) {
        self.primary.reset(reset);
        self.drive.reset(reset, &self.primary.modes);
    }
}
