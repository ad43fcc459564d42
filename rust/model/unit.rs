// SPDX-License-Identifier: GPL-2.0

//! The logical units behind a target port.

pub mod array;
pub mod disk;
pub mod files;
pub mod luns;
pub mod nexus;
pub mod port_groups;
pub mod ports;
pub mod reservations;
pub mod sbc;
pub mod ses;
pub mod spc;
pub mod ssc;
pub mod task_set;
pub mod zbc;

use super::env::Env;
use super::fault::rule::FlipField;
use super::invariant;
use super::link::{DeviceServer, Reset};
use super::platform::{NoMemory, Platform};
use super::scsi::pi::PiType;
use super::scsi::sense::Sense;
use super::settings::DeviceSettings;
use super::store::boxed::on_heap;
use super::store::medium::Medium;
use super::topology::identity::Identity;
use array::Array;
use disk::Disk;
use ses::{Enclosure, Shelf};
use spc::PrimaryState;
use ssc::Tape;

/// How a unit with blocks is formatted right now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub block_size: u32,
    pub pi_type: PiType,
}

/// A medium and its device server. All queues share it, and it outlives a power cycle.
pub trait LogicalUnit<P: Platform>: Sized {
    /// What each queue keeps for itself, so that a command allocates nothing.
    type Scratch;

    fn new(settings: &DeviceSettings) -> Result<Self, NoMemory>;
    fn scratch(&self) -> Result<Self::Scratch, NoMemory>;

    /// Takes over settings that changed while the power was off. Returns false,
    /// and changes nothing, if they call for a new medium.
    fn reconfigure(&self, settings: &DeviceSettings) -> bool;

    /// Lends `run` a device server for one command or task management function.
    fn serve<R>(
        &self,
        scratch: &mut Self::Scratch,
        env: &Env<'_, P>,
        run: impl FnOnce(&mut dyn DeviceServer) -> R,
    ) -> R;

    /// Adds to a scratch what is too large to be built on the stack along with the rest.
    fn complete_scratch(&self, _: &mut Self::Scratch, _: &Identity) -> Result<(), NoMemory> {
        Ok(())
    }

    fn primary(&self) -> &PrimaryState;

    /// A reset that no frame brought.
    fn reset(&self, reset: Reset);

    /// `None` for a unit without fixed blocks.
    fn format(&self) -> Option<Format>;

    /// `None` for a unit without fixed blocks.
    fn medium(&self) -> Option<&dyn Medium> {
        None
    }

    /// Whether even its reads and writes need a caller who may sleep, and who has a fresh stack.
    fn needs_worker(&self) -> bool {
        true
    }

    /// Damages a block where it lies.
    fn flip_at_rest(&self, lba: u64, field: FlipField) -> Result<(), Sense>;
}

/// Defines [`Unit`], which passes each call on to the kind of unit that it holds.
macro_rules! any_unit {
    ($($kind:ident),+) => {
        pub enum Unit<P: Platform> {
            $($kind($kind<P>)),+
        }

        pub enum Scratch<P: Platform> {
            $($kind(<$kind<P> as LogicalUnit<P>>::Scratch)),+
        }

        impl<P: Platform> Unit<P> {
            pub fn new(settings: &DeviceSettings) -> Result<Self, NoMemory> {
                match settings.device_type {
                    $(super::settings::DeviceType::$kind => $kind::new(settings).map(Self::$kind),)+
                }
            }

            /// The vector has one item.
            pub fn scratch(&self, identity: &Identity) -> Result<P::Vec<Scratch<P>>, NoMemory> {
                match self {
                    $(Self::$kind(unit) => {
                        let mut made = on_heap::<P, _, _>(|| unit.scratch().map(Scratch::$kind))?;
                        if let Some(Scratch::$kind(scratch)) = made.first_mut() {
                            unit.complete_scratch(scratch, identity)?;
                        }
                        Ok(made)
                    })+
                }
            }

            pub fn reconfigure(&self, settings: &DeviceSettings) -> bool {
                match self {
                    $(Self::$kind(unit) => {
                        settings.device_type == super::settings::DeviceType::$kind && unit.reconfigure(settings)
                    })+
                }
            }

            /// `None` if `scratch` was made for another kind of unit.
            #[inline(always)]
            pub fn serve<R>(
                &self,
                scratch: &mut Scratch<P>,
                env: &Env<'_, P>,
                run: impl FnOnce(&mut dyn DeviceServer) -> R,
            ) -> Option<R> {
                match (self, scratch) {
                    $((Self::$kind(unit), Scratch::$kind(scratch)) => Some(unit.serve(scratch, env, run)),)+
                    _ => {
                        invariant::broken("a queue has the scratch of another kind of unit");
                        None
                    }
                }
            }

            pub fn primary(&self) -> &PrimaryState {
                match self {
                    $(Self::$kind(unit) => unit.primary()),+
                }
            }

            pub fn reset(&self, reset: Reset) {
                match self {
                    $(Self::$kind(unit) => unit.reset(reset)),+
                }
            }

            pub fn format(&self) -> Option<Format> {
                match self {
                    $(Self::$kind(unit) => unit.format()),+
                }
            }

            pub fn medium(&self) -> Option<&dyn Medium> {
                match self {
                    $(Self::$kind(unit) => unit.medium()),+
                }
            }

            #[inline]
            pub fn needs_worker(&self) -> bool {
                match self {
                    $(Self::$kind(unit) => unit.needs_worker()),+
                }
            }

            pub fn flip_at_rest(&self, lba: u64, field: FlipField) -> Result<(), Sense> {
                match self {
                    $(Self::$kind(unit) => unit.flip_at_rest(lba, field)),+
                }
            }
        }
    };
}

any_unit!(Disk, Tape, Array, Enclosure);

impl<P: Platform> Unit<P> {
    pub fn shelf(&self) -> Option<&P::Shared<Shelf<P>>> {
        match self {
            Self::Enclosure(enclosure) => Some(&enclosure.shelf),
            _ => None,
        }
    }
}
