// SPDX-License-Identifier: GPL-2.0

//! The primary commands (SPC-4), which every kind of unit shares.
//!
//! A unit keeps one [`Common`], gives each queue a [`Buffer`], implements
//! [`CommandSet`], and lends out a [`Server`] made of the three.

mod buffer;
mod common;
mod diagnostic;
mod inquiry;
mod kept_data;
mod log;
pub mod mode;
mod opcodes;
mod reports;

pub use buffer::{Buffer, Reply};
pub use common::{Attention, Common};
pub use inquiry::Model;
pub use log::{log_parameter, CounterValues};
pub use opcodes::Opcode;

use crate::model::bytes::byte;
use crate::model::env::Env;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::Ending;
use kept_data::{BufferWrite, IdentifyingInformation};
use mode::{ModePages, Selection};
use opcodes::{Found, Primary};

/// How a command goes on once its CDB is accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// It has done its work.
    Done,
    /// It returns the [`Reply`], cut to this allocation length.
    Reply(u64),
    /// It needs this many bytes, all at once, in [`CommandSet::take_parameters`].
    Parameters(usize),
    /// It moves its own data: the port's calls go on to the [`CommandSet`].
    Stream(Phase),
}

/// What one kind of unit adds to the primary commands. It lives for one command.
pub trait CommandSet: ModePages {
    type Command: Copy + 'static;

    const MODEL: Model;
    /// Searched in order, so the commands that must be fast come first.
    const OPCODES: &'static [Opcode<Self::Command>];
    /// In ascending order, and all above 90h.
    const VPD_PAGES: &'static [u8] = &[];
    /// Without 00h, 10h and 18h.
    const LOG_PAGES: &'static [u8] = &[];

    /// Appends what follows the four-byte header of one of [`Self::VPD_PAGES`].
    fn vpd_page(&self, _page: u8, _reply: &mut Reply<'_>) {}
    /// Appends the parameters of one of [`Self::LOG_PAGES`], with [`log_parameter`].
    fn log_page(&self, _page: u8, _values: CounterValues, _reply: &mut Reply<'_>) {}
    /// A LOG SENSE had room for all of the page.
    fn log_page_was_read(&mut self, _page: u8) {}
    fn reset_log_page(&mut self, _page: u8) {}
    /// The answer to TEST UNIT READY.
    fn readiness(&self) -> Result<(), Sense>;
    /// What REQUEST SENSE says of a ready unit, under the key NO SENSE.
    fn power_condition(&self) -> Asc {
        Asc::NONE
    }

    /// Whether this kind of unit has a command of [`Self::OPCODES`], which others may share.
    #[inline]
    fn has_command(_command: Self::Command) -> bool {
        true
    }

    /// No unit attention is pending, and `cdb` has no bit outside its usage map.
    fn begin(
        &mut self,
        command: Self::Command,
        cdb: &[u8],
        reply: &mut Reply<'_>,
    ) -> Result<Step, Sense>;
    /// Ends a command that asked for [`Step::Parameters`].
    fn take_parameters(&mut self, command: Self::Command, list: &mut [u8]) -> Result<(), Sense>;

    /// These four are [`DeviceServer`]'s, for a [`Step::Stream`].
    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort>;
    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense>;
    fn finish(&mut self) -> Result<(), Sense>;
    fn abort(&mut self) {}

    /// Calls [`Common::reset`], among other things.
    fn reset(&mut self, reset: Reset);
}

#[derive(Clone, Copy)]
enum Stage<C> {
    Answered,
    ModeSelect(Selection),
    WriteBuffer(BufferWrite),
    DiagnosticPage,
    IdentifyingInformation,
    Parameters(C),
    Streaming,
}

pub struct Server<'a, P: Platform, S: CommandSet> {
    common: &'a Common,
    buffer: &'a mut Buffer<P>,
    env: &'a Env<'a, P>,
    set: S,
    stage: Stage<S::Command>,
}

impl<'a, P: Platform, S: CommandSet> Server<'a, P, S> {
    #[inline]
    pub fn new(common: &'a Common, buffer: &'a mut Buffer<P>, env: &'a Env<'a, P>, set: S) -> Self {
        Self {
            common,
            buffer,
            env,
            set,
            stage: Stage::Answered,
        }
    }

    #[inline]
    fn start(&mut self, cdb: &[u8]) -> Result<Phase, Sense> {
        self.stage = Stage::Answered;
        if self.common.has_attention() && !Primary::ignores_attention(byte(cdb, 0)) {
            self.common.take_attention().map_or(Ok(()), Err)?;
        }
        let step = match opcodes::find::<S>(cdb)? {
            Found::Own(command) => {
                let step = self.set.begin(command, cdb, &mut self.buffer.reply())?;
                if let Step::Parameters(_) = step {
                    self.stage = Stage::Parameters(command);
                }
                step
            }
            Found::Primary(command) => self.start_primary(command, cdb)?,
        };
        Ok(match step {
            Step::Stream(phase) => {
                self.stage = Stage::Streaming;
                phase
            }
            Step::Done => Phase::Status,
            Step::Reply(allocation) => Phase::DataIn(Transfer::bytes(self.buffer.cut(allocation))),
            Step::Parameters(len) => {
                self.buffer.expect(len)?;
                Phase::DataOut(Transfer::bytes(len))
            }
        })
    }

    #[inline(never)]
    fn start_primary(&mut self, command: Primary, cdb: &[u8]) -> Result<Step, Sense> {
        let reply = &mut self.buffer.reply();
        let (set, common, env) = (&mut self.set, self.common, self.env);
        match command {
            Primary::TestUnitReady => set.readiness().map(|()| Step::Done),
            Primary::RequestSense => {
                let pending = common.take_attention().or(set.readiness().err());
                let ready = Sense::new(SenseKey::NO_SENSE, set.power_condition());
                Ok(reports::request_sense(pending.unwrap_or(ready), cdb, reply))
            }
            Primary::Inquiry => {
                inquiry::inquiry(set, env.identity, env.mode.settings.retries, cdb, reply)
            }
            Primary::ModeSense(size) => mode::sense(set, &common.modes, env, size, cdb, reply),
            Primary::ModeSelect(size) => {
                self.stage = Stage::ModeSelect(Selection::new(size, cdb));
                Ok(Step::Parameters(size.length_field().get(cdb) as usize))
            }
            Primary::LogSense => log::sense(set, &common.self_tests, env, cdb, reply),
            Primary::LogSelect => log::select(set, env.identity.protocol, cdb),
            Primary::ReportLuns => reports::luns(cdb, reply),
            Primary::ReportTaskManagement => {
                Ok(reports::task_management(env.identity.protocol, cdb, reply))
            }
            Primary::ReportOpcodes => opcodes::report::<S>(cdb, reply),
            Primary::SendDiagnostic => {
                self.stage = Stage::DiagnosticPage;
                common.self_tests.send_diagnostic(cdb)
            }
            Primary::ReceiveDiagnosticResults => diagnostic::receive_results(cdb, reply),
            Primary::WriteBuffer => {
                let (write, step) = BufferWrite::parse(cdb)?;
                self.stage = Stage::WriteBuffer(write);
                Ok(step)
            }
            Primary::ReadBuffer => common.test_buffer.read(cdb, reply),
            Primary::SetIdentifyingInformation => {
                self.stage = Stage::IdentifyingInformation;
                IdentifyingInformation::begin_set(cdb)
            }
            Primary::ReportIdentifyingInformation => {
                Ok(common.identifying_information.report(cdb, reply))
            }
        }
    }
}

impl<P: Platform, S: CommandSet> DeviceServer for Server<'_, P, S> {
    fn begin(&mut self, cdb: &[u8]) -> Result<Phase, Ending> {
        self.start(cdb)
            .map_err(|sense| self.common.dress(sense).into())
    }

    fn produce(&mut self, offset: usize, burst: &mut [u8]) -> Result<(), CutShort> {
        let Stage::Streaming = self.stage else {
            self.buffer.copy_out(offset, burst);
            return Ok(());
        };
        self.set.produce(offset, burst).map_err(|cut| CutShort {
            sense: self.common.dress(cut.sense),
            ..cut
        })
    }

    fn consume(&mut self, offset: usize, data: &mut [u8]) -> Result<(), Sense> {
        let Stage::Streaming = self.stage else {
            self.buffer.copy_in(offset, data);
            return Ok(());
        };
        let result = self.set.consume(offset, data);
        result.map_err(|sense| self.common.dress(sense))
    }

    fn finish(&mut self) -> Result<(), Ending> {
        let result = match self.stage {
            Stage::Streaming => self.set.finish(),
            Stage::Answered => Ok(()),
            Stage::Parameters(command) => self.set.take_parameters(command, self.buffer.contents()),
            Stage::WriteBuffer(write) => {
                self.common.test_buffer.write(write, self.buffer.contents());
                Ok(())
            }
            Stage::DiagnosticPage => diagnostic::take_page(self.buffer.contents()),
            Stage::IdentifyingInformation => {
                self.common
                    .identifying_information
                    .set(self.buffer.contents());
                Ok(())
            }
            Stage::ModeSelect(selection) => {
                let list = self.buffer.contents();
                selection.apply(&mut self.set, &self.common.modes, self.env, list)
            }
        };
        result.map_err(|sense| self.common.dress(sense).into())
    }

    fn abort(&mut self) {
        if let Stage::Streaming = self.stage {
            self.set.abort();
        }
    }

    fn reset(&mut self, reset: Reset) {
        self.env.control.restore_saved();
        self.set.reset(reset);
    }
}
