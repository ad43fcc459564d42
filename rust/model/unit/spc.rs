// SPDX-License-Identifier: GPL-2.0

//! The primary commands (SPC-4), which every kind of unit shares.
//!
//! A unit keeps one [`Common`], gives each queue a [`Buffer`], implements
//! [`CommandSet`], and lends out a [`Server`] made of the three.

mod buffer;
mod common;
mod inquiry;
mod log;
pub mod mode;
mod opcodes;

pub use buffer::{Buffer, Reply};
pub use common::{Attention, Common};
pub use inquiry::Model;
pub use log::log_parameter;
pub use opcodes::Opcode;

use crate::model::bytes::{byte, get};
use crate::model::env::Env;
use crate::model::link::{CutShort, DeviceServer, Phase, Reset, Transfer};
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::Ending;
use crate::model::scsi::MAX_SENSE;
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
    /// Without 00h and 18h.
    const LOG_PAGES: &'static [u8] = &[];

    /// Appends what follows the four-byte header of one of [`Self::VPD_PAGES`].
    fn vpd_page(&self, _page: u8, _reply: &mut Reply<'_>) {}
    /// Appends the parameters of one of [`Self::LOG_PAGES`], with [`log_parameter`].
    fn log_page(&self, _page: u8, _reply: &mut Reply<'_>) {}
    /// The answer to TEST UNIT READY.
    fn readiness(&self) -> Result<(), Sense>;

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
        let step = match opcodes::find(S::OPCODES, cdb)? {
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
        let (set, env) = (&self.set, self.env);
        match command {
            Primary::TestUnitReady => set.readiness().map(|()| Step::Done),
            Primary::RequestSense => {
                let pending = self.common.take_attention().or(set.readiness().err());
                Ok(request_sense(pending, cdb, reply))
            }
            Primary::Inquiry => {
                inquiry::inquiry(set, env.identity, env.mode.settings.retries, cdb, reply)
            }
            Primary::ModeSense(size) => mode::sense(set, &self.common.modes, env, size, cdb, reply),
            Primary::ModeSelect(size) => {
                self.stage = Stage::ModeSelect(Selection::new(size, cdb));
                Ok(Step::Parameters(size.length_field().get(cdb) as usize))
            }
            Primary::LogSense => log::sense(set, env, cdb, reply),
            Primary::ReportLuns => report_luns(cdb, reply),
            Primary::ReportOpcodes => opcodes::report(S::OPCODES, cdb, reply),
            // Only the default self-test gets past the usage map, and RAM has nothing to test.
            Primary::SendDiagnostic => Ok(Step::Done),
        }
    }
}

fn request_sense(pending: Option<Sense>, cdb: &[u8], reply: &mut Reply<'_>) -> Step {
    const DESC: u8 = 0x01;
    let sense = Sense {
        descriptor_format: byte(cdb, 1) & DESC != 0,
        ..pending.unwrap_or(Sense::new(SenseKey::NO_SENSE, Asc::NONE))
    };
    let mut data = [0; MAX_SENSE];
    let len = sense.encode(&mut data);
    reply.push(data.get(..len).unwrap_or_default());
    Step::Reply(get(cdb, 4..5))
}

fn report_luns(cdb: &[u8], reply: &mut Reply<'_>) -> Result<Step, Sense> {
    const LUN_LEN: usize = 8;
    const ORDINARY: u8 = 0;
    const WELL_KNOWN: u8 = 1;
    const ALL: u8 = 2;
    let list_len = match byte(cdb, 2) {
        ORDINARY | ALL => LUN_LEN,
        WELL_KNOWN => 0,
        _ => return Err(Sense::invalid_cdb_field(2)),
    };
    reply.push_number(4, list_len as u64);
    reply.append(4 + list_len);
    Ok(Step::Reply(get(cdb, 6..10)))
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
