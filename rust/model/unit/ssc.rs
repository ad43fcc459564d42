// SPDX-License-Identifier: GPL-2.0

//! A tape drive (SSC-4) with one medium.

mod blocks;
mod commands;
mod conditions;
mod drive;
mod flush;
mod medium;
mod mode_pages;
mod motion;
mod pages;
mod partitions;
mod read;
mod reports;
mod verify;
mod write;

use super::reservations::MediumCondition;
use super::spc::mode::Mode;
use super::spc::{ParameterBuffer, PrimaryState, UnitServer};
use super::{Format, LogicalUnit};
use crate::model::env::Env;
use crate::model::fault::rule::FlipField;
use crate::model::link::{DeviceServer, Reset};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::scsi::sense::Sense;
use crate::model::settings::DeviceSettings;
use crate::model::store::backing::{Backing, MediumError};
use crate::model::store::fitting::Fitting;
use crate::model::store::tape::TapeFile;
use commands::StreamCommands;
use drive::TapeDrive;
use medium::TapeMedium;

pub struct Tape<P: Platform> {
    primary: P::Shared<PrimaryState>,
    /// Held for a whole command. A tape has one queue, so no other command waits for it.
    drive: P::Lock<TapeDrive<P>>,
}

/// A tape in a file, on its way into a drive.
pub struct Cartridge<P: Platform>(TapeMedium<P>);

impl<P: Platform> Cartridge<P> {
    pub fn abandon(self) {
        self.0.abandon();
    }

    pub fn condition(&self) -> MediumCondition {
        let file = self.0.file();
        MediumCondition {
            is_new: file.is_some_and(|it| it.is_new),
            is_write_protected: file.is_some_and(TapeFile::is_write_protected),
        }
    }
}

impl<P: Platform> Tape<P> {
    pub fn open_files(
        backing: Backing<'_>,
        fitting: &mut Fitting<'_>,
    ) -> Result<Cartridge<P>, MediumError> {
        TapeMedium::open(backing, fitting).map(Cartridge)
    }

    pub fn attach(&self, Cartridge(medium): Cartridge<P>) {
        let is_protected = medium.file().is_some_and(TapeFile::is_write_protected);
        self.primary.set_write_protected(is_protected);
        self.drive.lock().change_medium(medium);
    }

    pub fn detach(&self) {
        let mut drive = self.drive.lock();
        if drive.medium.file().is_some() {
            // No host is left to hear of a failure, which is in the log.
            let _ = drive.flush();
            let blank = TapeMedium::new(drive.medium.capacity());
            drive.change_medium(blank);
            self.primary.set_write_protected(false);
        }
    }
}

impl<P: Platform> LogicalUnit<P> for Tape<P> {
    type Scratch = ParameterBuffer<P>;

    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        let primary = PrimaryState::new::<P>()?;
        primary.modes.set_default(Mode::BufferedMode, 1);
        Ok(Self {
            primary,
            drive: Lock::new(TapeDrive::new(settings), LockClass::Unit)?,
        })
    }

    fn scratch(&self) -> Result<ParameterBuffer<P>, NoMemory> {
        ParameterBuffer::new()
    }

    fn reconfigure(&self, settings: &DeviceSettings) -> bool {
        self.drive.lock().reconfigure(settings)
    }

    fn serve<R>(
        &self,
        buffer: &mut ParameterBuffer<P>,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        let mut drive = self.drive.lock();
        let commands = StreamCommands::new(&self.primary, &mut drive, env);
        run(&mut UnitServer::new(&self.primary, buffer, env, commands))
    }

    fn primary(&self) -> &PrimaryState {
        &self.primary
    }

    fn reset(&self, reset: Reset) {
        self.primary.reset(reset);
        self.drive.lock().reset(reset, &self.primary.modes);
    }

    fn format(&self) -> Option<Format> {
        None
    }

    /// A `flip` rule is refused for a tape before it gets here.
    fn flip_at_rest(&self, _: u64, _: FlipField) -> Result<(), Sense> {
        Ok(())
    }
}
