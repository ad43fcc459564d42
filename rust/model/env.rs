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
use super::text::Escaped;
use super::topology::expander::Hop;
use super::topology::identity::Identity;
use super::trace::Tracer;
use super::unit::luns::LunInventory;
use super::unit::nexus::PortSet;
use super::unit::port_groups::PortGroups;
use super::unit::ports::Ports;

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
    /// The unit's ports, and the units behind this one. `None` behind an array.
    pub ports: Option<&'a Ports<P>>,
    pub luns: Option<&'a LunInventory>,
    /// `None` unless the link passes an expander.
    pub hop: Option<&'a Hop<P>>,
    /// What [`Self::abort_tasks_of`] was given.
    pub aborted_ports: &'a Cell<PortSet>,
}

impl<P: Platform> Env<'_, P> {
    /// `None` unless the unit has asymmetric access.
    pub fn port_groups(&self) -> Option<&PortGroups> {
        Some(&self.ports?.groups).filter(|groups| groups.is_asymmetric())
    }

    /// Has the path abort the waiting commands of `ports`, and wait for their running ones, before
    /// the host hears of this command. A device server cannot wait itself: it holds a lane.
    pub fn abort_tasks_of(&self, ports: PortSet) {
        self.aborted_ports
            .set(self.aborted_ports.get().union(ports));
    }

    /// Counts, logs and traces a failed protection check.
    #[cold]
    pub fn caught(&self, party: Party, field: Field, lba: u64) {
        self.caught_with(party, field, lba, format_args!(""));
    }

    /// Like [`Self::caught`], with `detail` at the end of the line.
    #[cold]
    pub fn caught_with(&self, party: Party, field: Field, lba: u64, detail: fmt::Arguments<'_>) {
        self.counters.bump(party.errors(field));
        if let Some(name) = self.name {
            self.tracer.failed_check(party, field.into(), Some(lba));
            let name = Escaped(name);
            P::log(format_args!(
                "{name}: {party} caught a bad {field} tag at LBA {lba}{detail}"
            ));
        }
    }
}
