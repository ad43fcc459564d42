// SPDX-License-Identifier: GPL-2.0

//! The enclosure services (SES-3) of a shelf of drives.

mod element;
mod pages;
mod shelf;

pub use shelf::{Occupant, Shelf};

use super::reservations::AccessKind;
use super::spc::mode::{control_page, FieldSource, Mode, ModeHeader, ModePage, ModePages};
use super::spc::{
    unexpected_data, CommandSet, Opcode, ParameterBuffer, ParameterData, PrimaryState, Step,
    UnitDescription, UnitServer,
};
use super::{Format, LogicalUnit};
use crate::model::env::Env;
use crate::model::fault::rule::FlipField;
use crate::model::link::{CutShort, DeviceServer, Reset};
use crate::model::platform::{NoMemory, Platform, Shared};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::Sense;
use crate::model::settings::DeviceSettings;

pub const PERIPHERAL_TYPE: u8 = 0x0d;

pub struct Enclosure<P: Platform> {
    primary: P::Shared<PrimaryState>,
    pub shelf: P::Shared<Shelf<P>>,
}

impl<P: Platform> LogicalUnit<P> for Enclosure<P> {
    type Scratch = ParameterBuffer<P>;

    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        Ok(Self {
            primary: PrimaryState::new::<P>()?,
            shelf: Shared::new(Shelf::new(settings)?)?,
        })
    }

    fn scratch(&self) -> Result<ParameterBuffer<P>, NoMemory> {
        ParameterBuffer::with_capacity(pages::LONGEST)
    }

    fn reconfigure(&self, settings: &DeviceSettings) -> bool {
        self.shelf.slots() == settings.enclosure.slots
    }

    fn serve<R>(
        &self,
        buffer: &mut ParameterBuffer<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        let commands = EnclosureCommands {
            enclosure: self,
            env,
        };
        run(&mut UnitServer::new(&self.primary, buffer, env, commands))
    }

    fn primary(&self) -> &PrimaryState {
        &self.primary
    }

    fn reset(&self, reset: Reset) {
        if reset == Reset::PowerOn {
            self.shelf.power_on();
        }
        self.primary.reset(reset);
    }

    fn format(&self) -> Option<Format> {
        None
    }

    /// A `flip` rule is refused for an enclosure before it gets here.
    fn flip_at_rest(&self, _: u64, _: FlipField) -> Result<(), Sense> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum SesCommand {
    ReceiveDiagnosticResults,
    SendDiagnostic,
}

struct EnclosureCommands<'a, P: Platform> {
    enclosure: &'a Enclosure<P>,
    env: &'a Env<'a, P>,
}

impl<P: Platform> ModePages for EnclosureCommands<'_, P> {
    const MODE_PAGES: &'static [ModePage] = {
        use control_page::*;
        use FieldSource::{Fixed, Stored};
        let fields = &[
            (D_SENSE, Stored(Mode::DescriptorSense)),
            (GLTSD, Stored(Mode::DisableImplicitLogSaving)),
            (TAS, Stored(Mode::TaskAbortedStatus)),
            (BUSY_TIMEOUT_PERIOD, Fixed(UNLIMITED)),
        ];
        &[ModePage::new(CODE, LEN, fields)]
    };

    fn device_specific(&self) -> u8 {
        0
    }

    fn block_descriptor(&self, _: bool, _: &mut ParameterData<'_>) {}

    fn check_header(&self, header: &ModeHeader<'_>) -> Result<(), Sense> {
        match header.descriptor {
            [] => Ok(()),
            _ => Err(Sense::invalid_parameter(header.descriptor_at)),
        }
    }

    fn apply_header(&mut self, _: &ModeHeader<'_>) {}
}

impl<P: Platform> CommandSet for EnclosureCommands<'_, P> {
    type OwnCommand = SesCommand;

    const DESCRIPTION: UnitDescription = UnitDescription {
        peripheral_type: PERIPHERAL_TYPE,
        removable: false,
        // SES-3.
        standard: 0x0580,
        protection_types: 0,
        checks_tuples: false,
    };

    /// They take the place of the primary commands of these names.
    #[rustfmt::skip]
    const OPCODES: &'static [Opcode<SesCommand>] = &[
        Opcode::new(SesCommand::ReceiveDiagnosticResults, &[0x1c, 0x01, 0xff, 0xff, 0xff, 0]),
        Opcode::new(SesCommand::SendDiagnostic, &[0x1d, 0x17, 0, 0xff, 0xff, 0]),
    ];

    fn readiness(&self) -> Result<(), Sense> {
        Ok(())
    }

    fn access_kind(command: SesCommand, _: &[u8]) -> AccessKind {
        match command {
            SesCommand::ReceiveDiagnosticResults => AccessKind::Read,
            SesCommand::SendDiagnostic => AccessKind::Write,
        }
    }

    fn begin(
        &mut self,
        command: SesCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense> {
        const PCV: BitField = BitField::bit(1, 0);
        const PAGE_CODE: BitField = BitField::byte(2);
        const PF: BitField = BitField::bit(1, 4);
        const SELFTEST: BitField = BitField::bit(1, 2);
        /// The ALLOCATION LENGTH, or the PARAMETER LIST LENGTH.
        const LENGTH: BitField = BitField::bytes(3..5);
        match (command, LENGTH.get(cdb)) {
            (SesCommand::ReceiveDiagnosticResults, _) if !PCV.is_set(cdb) => {
                Err(PCV.invalid_in_cdb())
            }
            (SesCommand::ReceiveDiagnosticResults, length) => {
                let (shelf, code) = (&self.enclosure.shelf, PAGE_CODE.get(cdb) as u8);
                pages::report(shelf, self.env.identity, code, reply)
                    .ok_or(PAGE_CODE.invalid_in_cdb())?;
                Ok(Step::ParameterData(length))
            }
            (SesCommand::SendDiagnostic, 0) => Ok(Step::Done),
            (SesCommand::SendDiagnostic, _) if SELFTEST.is_set(cdb) => Err(LENGTH.invalid_in_cdb()),
            (SesCommand::SendDiagnostic, _) if !PF.is_set(cdb) => Err(PF.invalid_in_cdb()),
            (SesCommand::SendDiagnostic, length) => Ok(Step::ParameterList(length as usize)),
        }
    }

    fn take_parameter_list(&mut self, _: SesCommand, page: &mut [u8]) -> Result<(), Sense> {
        pages::control(&self.enclosure.shelf, page)
    }

    fn produce(&mut self, _: usize, _: &mut [u8]) -> Result<(), CutShort> {
        let sense = unexpected_data();
        Err(CutShort { good: 0, sense })
    }

    fn consume(&mut self, _: usize, _: &mut [u8]) -> Result<(), Sense> {
        Err(unexpected_data())
    }

    fn finish(&mut self) -> Result<(), Sense> {
        Ok(())
    }

    fn reset(&mut self, reset: Reset) {
        self.enclosure.reset(reset);
    }
}
