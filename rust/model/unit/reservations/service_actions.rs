// SPDX-License-Identifier: GPL-2.0

//! The service actions of PERSISTENT RESERVE OUT (SPC-4, "Reservations").

use super::registry::{Registration, Registry};
use super::{transport_id, PluggedPorts, CONFLICT};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::cdb::SERVICE_ACTION;
use crate::model::scsi::reservation::list::{
    self, ALL_TG_PT, APTPL, RESERVATION_KEY, SERVICE_ACTION_KEY, SPEC_I_PT,
};
use crate::model::scsi::reservation::{
    OutAction, ReservationType, PARAMETER_LIST_LENGTH, SCOPE_AND_TYPE,
};
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::scsi::Ending;
use crate::model::unit::nexus::{Nexus, PortIndex, PortSet, MAX_PORTS};
use crate::model::unit::spc::{Attention, PrimaryState, Step};

const LENGTH_ERROR: Sense = Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR);
const INVALID_RELEASE: Sense = Sense::illegal(Asc(0x26, 0x04));

/// It follows the basic list if SPEC_I_PT is set, and the TransportIDs follow it.
const TRANSPORT_IDS_LENGTH: BitField = BitField::bytes(24..28);
const LONGEST_LIST: usize = TRANSPORT_IDS_LENGTH.end() + MAX_PORTS * transport_id::LEN;

/// What the CDB says, kept until the parameter list has come.
#[derive(Clone, Copy)]
pub struct OutRequest {
    pub(super) action: OutAction,
    /// `None` for any other scope or type, which most service actions ignore.
    reservation: Option<ReservationType>,
}

impl OutRequest {
    pub fn parse(action: OutAction, cdb: &[u8]) -> Result<(Self, Step), Sense> {
        let len = PARAMETER_LIST_LENGTH.get(cdb) as usize;
        if !(list::LEN..=LONGEST_LIST).contains(&len) {
            return Err(LENGTH_ERROR);
        }
        let reservation = ReservationType::from_code(SCOPE_AND_TYPE.get(cdb));
        Ok((
            Self {
                action,
                reservation,
            },
            Step::ParameterList(len),
        ))
    }

    fn new_reservation(self) -> Result<ReservationType, Sense> {
        self.reservation.ok_or(SCOPE_AND_TYPE.invalid_in_cdb())
    }
}

/// Whom a service action concerns, beyond the registry.
#[derive(Default)]
pub(super) struct Effects {
    reservations_preempted: PortSet,
    reservations_released: PortSet,
    registrations_preempted: PortSet,
    pub aborted: PortSet,
}

impl Effects {
    /// The sender knows what it did.
    pub(super) fn raise_attentions(&self, primary: &PrimaryState, sender: PortIndex) {
        for (ports, attention) in [
            (
                self.reservations_preempted,
                Attention::ReservationsPreempted,
            ),
            (self.reservations_released, Attention::ReservationsReleased),
            (
                self.registrations_preempted,
                Attention::RegistrationsPreempted,
            ),
        ] {
            primary.raise_on(ports.without(sender), attention);
        }
    }
}

/// One service action. After an error, the registry is half changed and must be thrown away.
pub(super) struct Transaction<'a> {
    pub registry: &'a mut Registry,
    pub plugged: &'a PluggedPorts,
    pub sender: &'a Nexus,
    pub list: &'a [u8],
    pub can_outlast_power: bool,
    pub is_lost: bool,
}

impl Transaction<'_> {
    pub(super) fn run(mut self, request: OutRequest) -> Result<Effects, Ending> {
        self.check_form(request.action)?;
        self.check_key(request.action)?;
        match request.action {
            OutAction::Register => self.register(true),
            OutAction::RegisterAndIgnoreExistingKey => self.register(false),
            OutAction::Reserve => self.reserve(request.new_reservation()?),
            OutAction::Release => self.release(request.reservation),
            OutAction::Clear => Ok(self.clear()),
            OutAction::Preempt | OutAction::PreemptAndAbort => self.preempt(request),
            OutAction::RegisterAndMove => self.register_and_move(),
            OutAction::ReplaceLostReservation => self.replace_lost(request),
        }
    }

    fn check_form(&self, action: OutAction) -> Result<(), Sense> {
        match (action, SPEC_I_PT.is_set(self.list)) {
            (OutAction::RegisterAndMove, _) | (OutAction::Register, true) => Ok(()),
            (_, true) => Err(SPEC_I_PT.invalid_in_list()),
            (_, false) if self.list.len() == list::LEN => Ok(()),
            (_, false) => Err(LENGTH_ERROR),
        }
    }

    fn check_key(&self, action: OutAction) -> Result<(), Ending> {
        let given = RESERVATION_KEY.get(self.list);
        let registered = self.registry.key_of(self.sender);
        let is_right = match action {
            OutAction::RegisterAndIgnoreExistingKey => true,
            OutAction::Register => given == registered,
            // It has rules of its own.
            OutAction::ReplaceLostReservation => true,
            _ => given == registered && registered != 0,
        };
        is_right.then_some(()).ok_or(CONFLICT)
    }

    fn registered_ports(&self, is_chosen: impl Fn(&Registration) -> bool) -> PortSet {
        self.plugged
            .select(|nexus| self.registry.find(nexus).is_some_and(&is_chosen))
    }

    fn held_by_sender(&self) -> Option<ReservationType> {
        self.registry.held_by(self.registry.find(self.sender)?)
    }

    fn new_key(&self) -> Result<u64, Sense> {
        let key = Some(SERVICE_ACTION_KEY.get(self.list)).filter(|&key| key != 0);
        key.ok_or(SERVICE_ACTION_KEY.invalid_in_list())
    }

    fn take_aptpl(&mut self, bit: BitField) -> Result<(), Sense> {
        if bit.is_set(self.list) && !self.can_outlast_power {
            return Err(bit.invalid_in_list());
        }
        self.registry.outlasts_power = bit.is_set(self.list);
        Ok(())
    }

    /// The TransportIDs that follow `length`, which must end with the list or before it.
    fn transport_ids(&self, length: BitField) -> Result<&[u8], Sense> {
        let end = length.end().saturating_add(length.get(self.list) as usize);
        let ids = self.list.get(length.end()..end).ok_or(LENGTH_ERROR)?;
        match ids.len() % transport_id::LEN {
            0 => Ok(ids),
            _ => Err(length.invalid_in_list()),
        }
    }

    fn register(&mut self, checks_key: bool) -> Result<Effects, Ending> {
        let new_key = SERVICE_ACTION_KEY.get(self.list);
        let (plugged, sender, list) = (self.plugged, self.sender, self.list);
        let is_in_reach = |nexus: &Nexus| nexus.port == sender.port || ALL_TG_PT.is_set(list);
        let own = plugged
            .iter()
            .filter(|nexus| nexus.initiator == sender.initiator && is_in_reach(nexus));
        let mut old_keys = own.clone().map(|nexus| self.registry.key_of(nexus));
        if checks_key && old_keys.clone().any(|key| key != RESERVATION_KEY.get(list)) {
            return Err(CONFLICT);
        }
        let was_registered = old_keys.any(|key| key != 0);
        if !was_registered && new_key == 0 {
            return Ok(Effects::default());
        }
        let mut named = PortSet::default();
        if SPEC_I_PT.is_set(list) {
            if was_registered {
                return Err(SPEC_I_PT.invalid_in_list().into());
            }
            named = self.named_ports(is_in_reach)?;
        }
        self.take_aptpl(APTPL)?;
        if new_key == 0 {
            return Ok(self.unregister(|it| own.clone().any(|nexus| it.belongs_to(nexus))));
        }
        for nexus in own.chain(plugged.iter().filter(|nexus| named.contains(nexus.port))) {
            self.registry.register(nexus, new_key)?;
        }
        Ok(Effects::default())
    }

    /// Each TransportID of SPEC_I_PT must name a nexus, and none that is registered.
    fn named_ports(&self, is_in_reach: impl Fn(&Nexus) -> bool) -> Result<PortSet, Sense> {
        let mut named = PortSet::default();
        let ids = self.transport_ids(TRANSPORT_IDS_LENGTH)?;
        for (index, id) in ids.chunks(transport_id::LEN).enumerate() {
            let nexuses = self
                .plugged
                .iter()
                .filter(|nexus| is_in_reach(nexus) && transport_id::names_initiator_of(id, nexus));
            let is_registered = |nexus| self.registry.find(nexus).is_some();
            if nexuses.clone().next().is_none() || nexuses.clone().any(is_registered) {
                let at = TRANSPORT_IDS_LENGTH.end() + index * transport_id::LEN;
                return Err(Sense::invalid_parameter(at as u16));
            }
            named = nexuses.fold(named, |ports, nexus| ports.with(nexus.port));
        }
        Ok(named)
    }

    fn unregister(&mut self, is_removed: impl Fn(&Registration) -> bool) -> Effects {
        let before = self.registry.reservation;
        self.registry.remove(is_removed);
        self.tell_of_release(before.filter(|_| self.registry.reservation.is_none()))
    }

    /// Registrants hear of it if the reservation was what admitted them.
    fn tell_of_release(&self, released: Option<ReservationType>) -> Effects {
        let is_told = released.is_some_and(ReservationType::admits_registrants);
        Effects {
            reservations_released: self.registered_ports(|_| is_told),
            ..Effects::default()
        }
    }

    fn reserve(&mut self, wanted: ReservationType) -> Result<Effects, Ending> {
        if self.registry.reservation.is_some() && self.held_by_sender() != Some(wanted) {
            return Err(CONFLICT);
        }
        self.registry.reserve(self.sender, wanted);
        Ok(Effects::default())
    }

    fn release(&mut self, given: Option<ReservationType>) -> Result<Effects, Ending> {
        let held = self.held_by_sender();
        if held.is_some() {
            if held != given {
                return Err(INVALID_RELEASE.into());
            }
            self.registry.release();
        }
        Ok(self.tell_of_release(held))
    }

    fn clear(&mut self) -> Effects {
        let reservations_preempted = self.registered_ports(|_| true);
        self.registry.remove(|_| true);
        Effects {
            reservations_preempted,
            ..Effects::default()
        }
    }

    fn preempt(&mut self, request: OutRequest) -> Result<Effects, Ending> {
        let (victim, sender) = (SERVICE_ACTION_KEY.get(self.list), self.sender);
        // The key of an All Registrants reservation is zero, and stands for them all.
        let taken = self
            .registry
            .reservation
            .filter(|_| victim == self.registry.holder_key());
        let is_victim = |it: &Registration| victim == 0 || it.key == victim;
        let victims = self.registered_ports(is_victim);
        let mut effects = Effects {
            registrations_preempted: victims,
            ..Effects::default()
        };
        if request.action == OutAction::PreemptAndAbort {
            effects.aborted = victims;
        }
        match taken {
            Some(old) => {
                let new = request.new_reservation()?;
                self.registry
                    .remove(|it| is_victim(it) && !it.belongs_to(sender));
                self.registry.reserve(sender, new);
                effects.reservations_released = self.registered_ports(|_| new != old);
            }
            None if victim == 0 => return Err(SERVICE_ACTION_KEY.invalid_in_list().into()),
            None if !self.registry.iter().any(is_victim) => return Err(CONFLICT),
            None => self.registry.remove(is_victim),
        }
        Ok(effects)
    }

    fn register_and_move(&mut self) -> Result<Effects, Ending> {
        const UNREG: BitField = BitField::bit(17, 1);
        const APTPL: BitField = BitField::bit(17, 0);
        const RELATIVE_TARGET_PORT: BitField = BitField::bytes(18..20);
        const TRANSPORT_ID_LENGTH: BitField = BitField::bytes(20..24);
        if self.registry.reservation.is_none() {
            return Err(SERVICE_ACTION.invalid_in_cdb().into());
        }
        let held = self
            .held_by_sender()
            .filter(|it| !it.is_held_by_all_registrants());
        let (reservation, key) = (held.ok_or(CONFLICT)?, self.new_key()?);
        let (plugged, sender) = (self.plugged, self.sender);
        let id = self.transport_ids(TRANSPORT_ID_LENGTH)?;
        if id.len() != transport_id::LEN {
            return Err(TRANSPORT_ID_LENGTH.invalid_in_list().into());
        }
        let port = RELATIVE_TARGET_PORT.get(self.list);
        let heir = plugged
            .iter()
            .find(|nexus| u64::from(nexus.port.relative_identifier()) == port)
            .ok_or(RELATIVE_TARGET_PORT.invalid_in_list())?;
        if !transport_id::names_initiator_of(id, heir) || heir.initiator == sender.initiator {
            return Err(Sense::invalid_parameter(TRANSPORT_ID_LENGTH.end() as u16).into());
        }
        self.take_aptpl(APTPL)?;
        self.registry.register(heir, key)?;
        self.registry.reserve(heir, reservation);
        if UNREG.is_set(self.list) {
            self.registry.remove(|it| it.belongs_to(sender));
        }
        Ok(Effects::default())
    }

    fn replace_lost(&mut self, request: OutRequest) -> Result<Effects, Ending> {
        if !self.is_lost {
            let is_stranger = self.registry.find(self.sender).is_none();
            return Err(match self.registry.reservation {
                Some(_) if is_stranger => CONFLICT,
                _ => INVALID_RELEASE.into(),
            });
        }
        for field in [RESERVATION_KEY, ALL_TG_PT] {
            if field.is_set(self.list) {
                return Err(field.invalid_in_list().into());
            }
        }
        let (reservation, key) = (request.new_reservation()?, self.new_key()?);
        self.registry.reset();
        self.take_aptpl(APTPL)?;
        self.registry.register(self.sender, key)?;
        self.registry.reserve(self.sender, reservation);
        Ok(Effects::default())
    }
}
