// SPDX-License-Identifier: GPL-2.0

//! The primary commands (SPC-4), which every kind of unit shares.
//!
//! A unit keeps one [`PrimaryState`], gives each queue a [`ParameterBuffer`], implements
//! [`CommandSet`], and lends out a [`UnitServer`] made of the three.

mod alua;
mod buffer;
mod diagnostic;
pub mod exceptions;
mod inquiry;
mod kept_data;
mod log;
pub mod mode;
mod opcodes;
mod removal;
mod reports;
mod reserving;
mod state;

pub use buffer::{ParameterBuffer, ParameterData};
pub use diagnostic::{SelfTest, Unreadable};
pub use inquiry::UnitDescription;
pub use log::{list_parameter, log_page, log_parameter, CounterValues, ErrorCounts};
pub use opcodes::Opcode;
pub use state::{Attention, PrimaryState};

use crate::model::env::Env;
use crate::model::invariant;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::cdb::SERVICE_ACTION;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::Ending;
use crate::model::unit::nexus::PortSet;
use crate::model::unit::reservations::{AccessKind, OutRequest};
use kept_data::{BufferWrite, IdentifyingInformation};
use mode::{ModePages, Selection};
use opcodes::{Found, SpcCommand};
use reserving::ReservationChange;

/// How a command goes on once its CDB is accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It has done its work.
    Done,
    /// It returns the [`ParameterData`], cut to this allocation length.
    ParameterData(u64),
    /// It needs this many bytes, all at once, in [`CommandSet::take_parameter_list`].
    ParameterList(usize),
    /// It moves its own data: the port's calls go on to the [`CommandSet`].
    Stream(Phase),
}

/// What one kind of unit adds to the primary commands. It lives for one command.
pub trait CommandSet: ModePages {
    type OwnCommand: Copy + 'static;

    const DESCRIPTION: UnitDescription;
    /// Searched in order, so the commands that must be fast come first.
    const OPCODES: &'static [Opcode<Self::OwnCommand>];
    /// In ascending order, and all above 90h.
    const VPD_PAGES: &'static [u8] = &[];
    /// Without 00h, 10h and 18h.
    const LOG_PAGES: &'static [u8] = &[];

    /// For a kind of unit whose attributes change what it says about itself.
    fn description(&self) -> UnitDescription {
        Self::DESCRIPTION
    }

    /// Whether the unit's attributes give it this one of [`Self::VPD_PAGES`].
    fn has_vpd_page(&self, _page: u8) -> bool {
        true
    }
    /// Appends what follows the four-byte header of one of [`Self::VPD_PAGES`].
    fn vpd_page(&self, _page: u8, _reply: &mut ParameterData<'_>) {}
    /// Appends the parameters of one of [`Self::LOG_PAGES`], with [`log_parameter`].
    fn log_page(&self, _page: u8, _values: CounterValues, _reply: &mut ParameterData<'_>) {}
    /// A LOG SENSE had room for all of the page.
    fn log_page_was_read(&mut self, _page: u8) {}
    fn reset_log_page(&mut self, _page: u8) {}
    /// A command ends with this sense, which the unit's logs may count.
    fn note_failure(&mut self, _sense: &Sense) {}
    /// The first block that the test cannot read. An error means that it cannot start.
    fn self_test(&self, _test: SelfTest) -> Result<Option<Unreadable>, Sense> {
        Ok(None)
    }
    /// The answer to TEST UNIT READY.
    fn readiness(&self) -> Result<(), Sense>;
    /// What REQUEST SENSE says of a ready unit, under the key NO SENSE.
    fn power_condition(&self) -> Asc {
        Asc::NONE
    }

    /// Whether this kind of unit has a command of [`Self::OPCODES`], which others may share.
    #[inline]
    fn has_command(_command: Self::OwnCommand) -> bool {
        true
    }

    /// Whether the unit's attributes leave a command in. [`Self::begin`] refuses one that is not.
    fn is_enabled(&self, _command: Self::OwnCommand) -> bool {
        true
    }

    /// Which reservations keep the command out.
    fn access_kind(command: Self::OwnCommand, cdb: &[u8]) -> AccessKind;
    /// PREEMPT AND ABORT takes back the PREVENT MEDIUM REMOVAL of its victims.
    fn allow_removal_for(&mut self, _ports: PortSet) {}

    /// No unit attention is pending, and `cdb` has no bit outside its usage map.
    fn begin(
        &mut self,
        command: Self::OwnCommand,
        cdb: &[u8],
        reply: &mut ParameterData<'_>,
    ) -> Result<Step, Sense>;
    /// Ends a command that asked for [`Step::ParameterList`].
    fn take_parameter_list(
        &mut self,
        command: Self::OwnCommand,
        list: &mut [u8],
    ) -> Result<(), Sense>;

    /// These four are [`DeviceServer`]'s, for a [`Step::Stream`].
    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort>;
    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense>;
    fn finish(&mut self) -> Result<(), Sense>;
    fn abort(&mut self) {}

    /// Calls [`PrimaryState::reset`], among other things.
    fn reset(&mut self, reset: Reset);
}

/// For a [`CommandSet`] that is asked to move data for which its command did not ask.
#[cold]
pub fn unexpected_data() -> Sense {
    invariant::broken("a command was asked to move data that it does not have");
    Sense::INTERNAL_TARGET_FAILURE
}

#[derive(Clone, Copy)]
enum CommandStage<C> {
    Answered,
    /// As `Answered`, for a command that no unit attention and no exception may fail.
    Exempt,
    ModeSelect(Selection),
    WriteBuffer(BufferWrite),
    DiagnosticPage,
    IdentifyingInformation,
    SetTargetPortGroups,
    Reservation(ReservationChange),
    OwnParameterList(C),
    Streaming,
}

pub struct UnitServer<'a, P: Platform, S: CommandSet> {
    primary: &'a PrimaryState,
    buffer: &'a mut ParameterBuffer<P>,
    env: &'a Env<'a, P>,
    set: S,
    stage: CommandStage<S::OwnCommand>,
}

impl<'a, P: Platform, S: CommandSet> UnitServer<'a, P, S> {
    #[inline(always)]
    pub fn new(
        primary: &'a PrimaryState,
        buffer: &'a mut ParameterBuffer<P>,
        env: &'a Env<'a, P>,
        set: S,
    ) -> Self {
        Self {
            primary,
            buffer,
            env,
            set,
            stage: CommandStage::Answered,
        }
    }

    #[inline]
    fn start(&mut self, cdb: &[u8]) -> Result<Phase, Sense> {
        self.stage = CommandStage::Answered;
        let port = self.env.identity.port;
        let is_restricted = self.env.ports.is_some_and(|it| it.groups.restricts(port));
        if self.primary.has_attention(port) || is_restricted {
            self.admit(cdb)?;
        }
        let step = match opcodes::find(&self.set, cdb)? {
            Found::Own(command) => {
                let step = self.set.begin(command, cdb, &mut self.buffer.reply())?;
                if let Step::ParameterList(_) = step {
                    self.stage = CommandStage::OwnParameterList(command);
                }
                step
            }
            Found::Primary(command) => self.start_primary(command, cdb)?,
        };
        Ok(match step {
            Step::Stream(phase) => {
                self.stage = CommandStage::Streaming;
                phase
            }
            Step::Done => Phase::Status,
            Step::ParameterData(allocation) => {
                Phase::DataIn(Transfer::bytes(self.buffer.cut(allocation)))
            }
            Step::ParameterList(len) => {
                self.buffer.expect(len)?;
                Phase::DataOut(Transfer::bytes(len))
            }
        })
    }

    /// Refuses a command for the state of its nexus.
    #[cold]
    #[inline(never)]
    fn admit(&self, cdb: &[u8]) -> Result<(), Sense> {
        let port = self.env.identity.port;
        if !SpcCommand::ignores_attention(cdb) {
            let attention = self.primary.take_attention(port, self.env.luns);
            attention.map_or(Ok(()), Err)?;
        }
        self.env.ports.map_or(Ok(()), |ports| {
            alua::admit(ports.groups.state(port), SpcCommand::named_by(cdb), cdb)
        })
    }

    /// Shows a failure to the logs, and gives it the host's format. It works in place, which keeps
    /// a copy off the stack of reads and writes.
    #[cold]
    #[inline(never)]
    fn fail(&mut self, sense: &mut Sense) {
        self.set.note_failure(sense);
        *sense = self.primary.apply_sense_format(*sense);
    }

    #[inline]
    fn ending<T>(&mut self, mut result: Result<T, Sense>) -> Result<T, Sense> {
        if let Err(sense) = &mut result {
            self.fail(sense);
        }
        result
    }

    /// Ends a command that has done its work. MODE SELECT leaves what it causes to the next one.
    #[inline]
    fn report_exception(&self) -> Result<(), Sense> {
        let (exceptions, port) = (&self.primary.exceptions, self.env.identity.port);
        match self.stage {
            _ if !exceptions.has_unreported(port) => Ok(()),
            CommandStage::Exempt | CommandStage::ModeSelect(_) => Ok(()),
            _ => exceptions.take_ending(port, &self.primary.modes),
        }
    }

    #[inline(never)]
    fn start_primary(&mut self, command: SpcCommand, cdb: &[u8]) -> Result<Step, Sense> {
        let reply = &mut self.buffer.reply();
        let (set, primary, env) = (&mut self.set, self.primary, self.env);
        if SpcCommand::ignores_attention(cdb) {
            self.stage = CommandStage::Exempt;
        }
        match command {
            SpcCommand::TestUnitReady => set.readiness().map(|()| Step::Done),
            SpcCommand::RequestSense => {
                let port = env.identity.port;
                let inaccessible = env
                    .port_groups()
                    .and_then(|groups| alua::admit(groups.state(port), None, &[]).err());
                let attention = primary.take_attention(port, env.luns);
                let pending = attention.or(inaccessible).or(set.readiness().err());
                let exception = primary.exceptions.on_request(&primary.modes);
                let ready = Sense::new(
                    SenseKey::NO_SENSE,
                    exception.unwrap_or(set.power_condition()),
                );
                Ok(reports::request_sense(pending.unwrap_or(ready), cdb, reply))
            }
            SpcCommand::Inquiry => inquiry::inquiry(set, env, cdb, reply),
            SpcCommand::ModeSense(size) => mode::sense(set, primary, env, size, cdb, reply),
            SpcCommand::ModeSelect(size) => {
                self.stage = CommandStage::ModeSelect(Selection::new(size, cdb));
                Ok(Step::ParameterList(size.length_field().get(cdb) as usize))
            }
            SpcCommand::LogSense => log::sense(set, primary, env, cdb, reply),
            SpcCommand::LogSelect => log::select(set, env.identity.protocol, cdb),
            SpcCommand::ReportLuns => reports::luns(env.luns, cdb, reply),
            SpcCommand::ReportTargetPortGroups => {
                let groups = env.port_groups().ok_or(SERVICE_ACTION.invalid_in_cdb())?;
                alua::report(groups, cdb, reply)
            }
            SpcCommand::SetTargetPortGroups => {
                env.port_groups().ok_or(SERVICE_ACTION.invalid_in_cdb())?;
                self.stage = CommandStage::SetTargetPortGroups;
                alua::begin_set(cdb)
            }
            SpcCommand::ReportTaskManagement => {
                Ok(reports::task_management(env.identity.protocol, cdb, reply))
            }
            SpcCommand::ReportOpcodes => {
                opcodes::report(set, env.port_groups().is_some(), cdb, reply)
            }
            SpcCommand::SendDiagnostic => {
                self.stage = CommandStage::DiagnosticPage;
                primary
                    .self_tests
                    .send_diagnostic(cdb, |test| set.self_test(test))
            }
            SpcCommand::ReceiveDiagnosticResults => diagnostic::receive_results(cdb, reply),
            SpcCommand::WriteBuffer => {
                let (write, step) = BufferWrite::parse(cdb)?;
                self.stage = CommandStage::WriteBuffer(write);
                Ok(step)
            }
            SpcCommand::ReadBuffer => primary.test_buffer.read(cdb, reply),
            SpcCommand::SetIdentifyingInformation => {
                self.stage = CommandStage::IdentifyingInformation;
                IdentifyingInformation::begin_set(cdb)
            }
            SpcCommand::ReportIdentifyingInformation => {
                Ok(primary.identifying_information.report(cdb, reply))
            }
            SpcCommand::Reserve => {
                self.stage = CommandStage::Reservation(ReservationChange::Reserve);
                Ok(Step::Done)
            }
            SpcCommand::Release => {
                self.stage = CommandStage::Reservation(ReservationChange::Release);
                Ok(Step::Done)
            }
            SpcCommand::PersistentReserveIn(action) => {
                Ok(reserving::reservations(env)?.report(action, cdb, reply))
            }
            SpcCommand::PersistentReserveOut(action) => {
                let (request, step) = OutRequest::parse(action, cdb)?;
                self.stage = CommandStage::Reservation(ReservationChange::Persistent(request));
                Ok(step)
            }
        }
    }
}

impl<P: Platform, S: CommandSet> DeviceServer for UnitServer<'_, P, S> {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        if let Some(restrictions) = self.env.ports.and_then(|it| it.reservations.restrictions()) {
            self.check_reservations(restrictions, cdb)?;
        }
        let result = self.start(cdb);
        self.ending(result).map_err(Ending::from)
    }

    fn format_sense(&self, sense: Sense) -> Sense {
        self.primary.apply_sense_format(sense)
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        let CommandStage::Streaming = self.stage else {
            self.buffer.copy_out(offset, burst);
            return Ok(());
        };
        let mut result = self.set.produce(offset, burst);
        if let Err(cut) = &mut result {
            self.fail(&mut cut.sense);
        }
        result
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        let CommandStage::Streaming = self.stage else {
            self.buffer.copy_in(offset, data);
            return Ok(());
        };
        let result = self.set.consume(offset, data);
        self.ending(result)
    }

    fn finish(&mut self) -> Result<(), Ending> {
        let result = match self.stage {
            CommandStage::Streaming => self.set.finish(),
            CommandStage::Answered | CommandStage::Exempt => Ok(()),
            CommandStage::Reservation(change) => return self.change_reservations(change),
            CommandStage::OwnParameterList(command) => self
                .set
                .take_parameter_list(command, self.buffer.contents()),
            CommandStage::WriteBuffer(write) => {
                self.primary
                    .test_buffer
                    .write(write, self.buffer.contents());
                Ok(())
            }
            CommandStage::DiagnosticPage => diagnostic::take_page(self.buffer.contents()),
            CommandStage::IdentifyingInformation => {
                self.primary
                    .identifying_information
                    .set(self.buffer.contents());
                Ok(())
            }
            CommandStage::ModeSelect(selection) => {
                let list = self.buffer.contents();
                selection.apply(&mut self.set, self.primary, self.env, list)
            }
            CommandStage::SetTargetPortGroups => self.env.port_groups().map_or(Ok(()), |groups| {
                let (sender, list) = (self.env.identity.port, self.buffer.contents());
                alua::set(groups, self.primary, sender, list)
            }),
        };
        let result = result.and_then(|()| self.report_exception());
        self.ending(result).map_err(Ending::from)
    }

    fn abort(&mut self) {
        if let CommandStage::Streaming = self.stage {
            self.set.abort();
        }
    }

    fn reset(&mut self, reset: Reset) {
        self.env.control.restore_saved();
        self.set.reset(reset);
        if let Some(ports) = self.env.ports {
            ports.reservations.reset();
        }
        let port = self.env.identity.port;
        let others = PortSet::ALL.without(port);
        if reset == Reset::Nexus {
            self.primary
                .raise_on(PortSet::of(port), Attention::NexusLoss);
            self.primary.raise_on(others, Attention::HardReset);
        }
        self.env.abort_tasks_of(others);
    }
}
