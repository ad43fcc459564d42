// SPDX-License-Identifier: GPL-2.0

//! A disk that knows no command yet.

use core::marker::PhantomData;

use super::{Format, LogicalUnit};
use crate::model::env::Env;
use crate::model::fault::rule::FlipField;
use crate::model::platform::{NoMemory, Platform};
use crate::model::port::Identity;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::settings::DeviceSettings;
use crate::model::transport::{CutShort, DeviceServer, Phase, Reset};

pub struct Disk<P>(Format, PhantomData<fn() -> P>);

struct Server;

impl DeviceServer for Server {
    fn begin(&mut self, _: &[u8]) -> Result<Phase, Sense> {
        Err(Sense::illegal(Asc::INVALID_OPCODE))
    }
    fn produce(&mut self, _: usize, _: &mut [u8]) -> Result<(), CutShort> {
        Ok(())
    }
    fn consume(&mut self, _: usize, _: &mut [u8]) -> Result<(), Sense> {
        Ok(())
    }
    fn finish(&mut self) -> Result<(), Sense> {
        Ok(())
    }
    fn reset(&mut self, _: Reset) {}
}

impl<P: Platform> LogicalUnit<P> for Disk<P> {
    type Scratch = ();
    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
        Ok(Self(
            Format {
                block_size: settings.block_size,
                pi_type: settings.pi_type,
            },
            PhantomData,
        ))
    }
    fn scratch(&self, _: &Identity) -> Result<(), NoMemory> {
        Ok(())
    }
    fn reconfigure(&self, _: &DeviceSettings) -> bool {
        false
    }
    fn serve<R>(
        &self,
        _: &mut (),
        _: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R {
        run(&mut Server)
    }
    fn reset(&self, _: Reset) {}
    fn format(&self) -> Option<Format> {
        Some(self.0)
    }
    fn flip_at_rest(&self, _: u64, _: FlipField) -> Result<(), NoMemory> {
        Ok(())
    }
}
