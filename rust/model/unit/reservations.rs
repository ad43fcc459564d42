// SPDX-License-Identifier: GPL-2.0

//! A logical unit's reservations: the persistent ones of SPC-4, and RESERVE and RELEASE of SPC-2.
//!
//! The [`Registry`] is what can outlast the power. Each change of it, or of the ports, ends with
//! a new [`Restrictions`], which is all that other commands look at.

mod file;
mod record;
mod registry;
mod reports;
mod restrictions;
mod service_actions;
mod transport_id;

pub use file::{MediumCondition, ReservationFile};
pub use registry::MAX_REGISTRATIONS;
pub use restrictions::{AccessKind, Restrictions};
pub use service_actions::OutRequest;

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::nexus::{Nexus, PortIndex, PortSet, MAX_PORTS};
use super::spc::{ParameterData, PrimaryState, Step};
use crate::model::platform::{Lock, LockClass, NoMemory, Platform};
use crate::model::scsi::reservation::{InAction, OutAction, ALLOCATION_LENGTH};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::scsi::{Ending, Status};
use file::SaveError;
use registry::Registry;
use service_actions::Transaction;

pub const CONFLICT: Ending = Ending::Status(Status::RESERVATION_CONFLICT);
pub const INFORMATION_LOST: Sense = Sense::new(SenseKey::DATA_PROTECT, Asc(0x44, 0x01));

/// The nexus of each port that is plugged in.
#[derive(Default)]
struct PluggedPorts([Option<Nexus>; MAX_PORTS]);

impl PluggedPorts {
    fn iter(&self) -> impl Iterator<Item = &Nexus> + Clone {
        self.0.iter().flatten()
    }

    fn set(&mut self, port: PortIndex, nexus: Option<Nexus>) {
        if let Some(place) = self.0.get_mut(port.index()) {
            *place = nexus;
        }
    }

    fn select(&self, is_chosen: impl Fn(&Nexus) -> bool) -> PortSet {
        let chosen = self.iter().filter(|nexus| is_chosen(nexus));
        chosen.fold(PortSet::default(), |ports, nexus| ports.with(nexus.port))
    }
}

struct ReservationState<P: Platform> {
    registry: Registry,
    generation: u32,
    /// Who has sent RESERVE(6) or RESERVE(10).
    reserved_by: Option<PortIndex>,
    /// The file may differ from the registry. SPC-4 calls this a recoverable lost reservation.
    is_lost: bool,
    plugged: PluggedPorts,
    /// `None` for a medium in RAM, whose registry simply stays.
    file: Option<ReservationFile<P>>,
}

/// All but [`Self::restrictions`] may sleep.
pub struct Reservations<P: Platform> {
    /// The bits of a [`Restrictions`]. They change under the lock.
    restrictions: AtomicU32,
    state: P::Lock<ReservationState<P>>,
}

impl<P: Platform> Reservations<P> {
    #[inline(never)]
    pub fn new() -> Result<Self, NoMemory> {
        let state = ReservationState {
            registry: Registry::default(),
            generation: 0,
            reserved_by: None,
            is_lost: false,
            plugged: PluggedPorts::default(),
            file: None,
        };
        Ok(Self {
            restrictions: AtomicU32::new(0),
            state: Lock::new(state, LockClass::Reservations)?,
        })
    }

    /// `None` while no command can conflict.
    #[inline]
    pub fn restrictions(&self) -> Option<Restrictions> {
        Restrictions::from_bits(self.restrictions.load(Relaxed))
    }

    fn change<R>(&self, change: impl FnOnce(&mut ReservationState<P>) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        self.restrictions
            .store(Restrictions::bits_for(&state), Relaxed);
        result
    }

    /// The nexus finds the registration that it had, whichever port it had then.
    pub fn plug(&self, nexus: Nexus) {
        self.change(|state| {
            state.plugged.set(nexus.port, Some(nexus));
            state.registry.note_port(&nexus);
        });
    }

    pub fn unplug(&self, port: PortIndex) {
        self.change(|state| {
            state.plugged.set(port, None);
            state.reserved_by.take_if(|holder| *holder == port);
        });
    }

    pub fn lose_nexus(&self, port: PortIndex) {
        self.change(|state| state.reserved_by.take_if(|holder| *holder == port));
    }

    /// A reset of the unit, of its target or of a host.
    pub fn reset(&self) {
        self.change(|state| state.reserved_by = None);
    }

    /// What is kept with APTPL belongs to the medium, and so goes with it.
    pub fn forget_medium(&self) {
        self.change(|state| state.registry.reset());
    }

    /// A medium in files has come into the unit.
    #[inline(never)]
    pub fn attach(&self, file: ReservationFile<P>) {
        self.change(|state| {
            state.registry = *file.saved();
            state.file = Some(file);
            for nexus in state.plugged.iter() {
                state.registry.note_port(nexus);
            }
        });
    }

    /// Closes the file, if there is one.
    pub fn power_off(&self) {
        self.change(|state| {
            if state.file.take().is_some() || !state.registry.outlasts_power {
                state.registry.reset();
            }
            (state.generation, state.reserved_by, state.is_lost) = (0, None, false);
        });
    }

    /// RESERVE(6) and RESERVE(10).
    #[inline(never)]
    pub fn reserve_unit(&self, sender: &Nexus) -> Result<(), Ending> {
        self.change(|state| {
            if !state.registry.is_empty() {
                return state.tolerate_among_registrations(sender);
            }
            let holder = *state.reserved_by.get_or_insert(sender.port);
            (holder == sender.port).then_some(()).ok_or(CONFLICT)
        })
    }

    /// RELEASE(6) and RELEASE(10).
    #[inline(never)]
    pub fn release_unit(&self, sender: &Nexus) -> Result<(), Ending> {
        self.change(|state| {
            if !state.registry.is_empty() {
                return state.tolerate_among_registrations(sender);
            }
            state.reserved_by.take_if(|holder| *holder == sender.port);
            Ok(())
        })
    }

    /// PERSISTENT RESERVE IN.
    #[inline(never)]
    pub fn report(&self, action: InAction, cdb: &[u8], reply: &mut ParameterData<'_>) -> Step {
        let state = self.state.lock();
        let (registry, generation) = (&state.registry, state.generation);
        match action {
            InAction::ReadKeys => reports::keys(registry, generation, reply),
            InAction::ReadReservation => reports::reservation(registry, generation, reply),
            InAction::ReportCapabilities => {
                reports::capabilities(registry, state.can_outlast_power(), reply);
            }
            InAction::ReadFullStatus => reports::full_status(registry, generation, reply),
        }
        Step::ParameterData(ALLOCATION_LENGTH.get(cdb))
    }

    /// Ends a PERSISTENT RESERVE OUT, and returns the ports whose commands it aborts.
    /// One that fails changes no registration and raises no unit attention.
    #[inline(never)]
    pub fn carry_out(
        &self,
        request: OutRequest,
        list: &[u8],
        sender: &Nexus,
        primary: &PrimaryState,
    ) -> Result<PortSet, Ending> {
        self.change(|state| {
            // These two may have come about since the command began.
            if state.reserved_by.is_some() {
                return Err(CONFLICT);
            }
            if state.is_lost && request.action != OutAction::ReplaceLostReservation {
                return Err(INFORMATION_LOST.into());
            }
            let mut registry = state.registry;
            let transaction = Transaction {
                registry: &mut registry,
                plugged: &state.plugged,
                sender,
                list,
                can_outlast_power: state.can_outlast_power(),
                is_lost: state.is_lost,
            };
            let effects = transaction.run(request)?;
            if registry != state.registry || state.is_lost {
                state.save(&registry)?;
            }
            state.registry = registry;
            state.generation = match request.action {
                OutAction::Reserve | OutAction::Release => state.generation,
                OutAction::ReplaceLostReservation => 0,
                _ => state.generation.wrapping_add(1),
            };
            effects.raise_attentions(primary, sender.port);
            Ok(effects.aborted)
        })
    }
}

impl<P: Platform> ReservationState<P> {
    fn can_outlast_power(&self) -> bool {
        self.file.as_ref().is_none_or(ReservationFile::is_writable)
    }

    /// SPC-4, "Exceptions to SPC-2 RESERVE and RELEASE behavior": the command does nothing.
    fn tolerate_among_registrations(&self, sender: &Nexus) -> Result<(), Ending> {
        let is_admitted = self.registry.is_admitted_by_reservation(sender);
        is_admitted.then_some(()).ok_or(CONFLICT)
    }

    fn save(&mut self, registry: &Registry) -> Result<(), Sense> {
        let Some(file) = &mut self.file else {
            return Ok(());
        };
        match file.save(registry, self.is_lost) {
            Ok(()) => self.is_lost = false,
            Err(SaveError::Unchanged(sense)) => return Err(sense),
            // Without APTPL, nothing was promised that could be lost.
            Err(SaveError::InDoubt(sense)) if !self.registry.outlasts_power => return Err(sense),
            Err(SaveError::InDoubt(_)) => {
                self.is_lost = true;
                return Err(INFORMATION_LOST);
            }
        }
        Ok(())
    }
}
