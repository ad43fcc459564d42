// SPDX-License-Identifier: GPL-2.0

//! The surroundings of one command: settings, counters, faults and the trace.

use core::cell::Cell;
use core::fmt;

use super::fault::Injector;
use super::link::mode::{LinkControl, LinkMode};
use super::platform::Platform;
use super::scsi::pi::Field;
use super::stats::{Counters, Party, Stats};
use super::store::cache::WriteCache;
use super::store::tick::Tick;
use super::topology::identity::Identity;
use super::trace::Tracer;

pub struct Env<'a, P: Platform> {
    /// `HOST/DEVICE`, for the log. `None` behind an array, which speaks for its members.
    pub name: Option<&'a [u8]>,
    pub identity: &'a Identity,
    /// The link's mode as this command found it.
    pub mode: LinkMode,
    /// Where MODE SELECT changes the mode for later commands.
    pub control: &'a LinkControl,
    /// This queue's counters.
    pub counters: &'a Counters,
    /// All queues' counters, for log pages.
    pub stats: &'a Stats<P>,
    pub faults: &'a Injector<'a, P>,
    pub tracer: Tracer<'a>,
    /// `None` behind an array, whose controller decides what is durable.
    pub cache: Option<&'a WriteCache<P>>,
    /// When a command came that has waited since.
    pub arrived: Cell<Option<Tick>>,
}

impl<P: Platform> Env<'_, P> {
    /// Counts and logs a failed protection check.
    #[cold]
    pub fn caught(&self, party: Party, field: Field, lba: u64) {
        self.caught_with(party, field, lba, format_args!(""));
    }

    /// Like [`Self::caught`], with `detail` at the end of the line.
    #[cold]
    pub fn caught_with(&self, party: Party, field: Field, lba: u64, detail: fmt::Arguments<'_>) {
        self.counters.bump(party.errors(field));
        if let Some(name) = self.name {
            let name = name.escape_ascii();
            P::log(format_args!(
                "{name}: {party} caught a bad {field} tag at LBA {lba}{detail}"
            ));
        }
    }
}
