// SPDX-License-Identifier: GPL-2.0

//! Which zones are open, and the limit on their number (ZBC-2, "Open zone resources").

use crate::model::invariant;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};

const NO_RESOURCES: Sense = Sense::new(SenseKey::DATA_PROTECT, Asc::INSUFFICIENT_ZONE_RESOURCES);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Opening {
    Implicit,
    Explicit,
}

pub(super) struct OpenZones<P: Platform> {
    by_zone: P::Vec<Option<Opening>>,
    /// Zero sets none.
    limit: usize,
    explicit: usize,
    /// Only under a limit. The zone that was written longest ago is first.
    implicit: P::Vec<usize>,
}

impl<P: Platform> OpenZones<P> {
    pub(super) fn new(zones: usize, limit: u16) -> Result<Self, NoMemory> {
        let mut implicit: P::Vec<usize> = Vector::new();
        implicit.reserve(usize::from(limit) + 1)?;
        Ok(Self {
            by_zone: Vector::filled(zones, None)?,
            limit: limit.into(),
            explicit: 0,
            implicit,
        })
    }

    pub(super) fn get(&self, zone: usize) -> Option<Opening> {
        self.by_zone.get(zone).copied().flatten()
    }

    /// Whether so many more can be opened. The drive closes implicitly opened ones for that.
    pub(super) fn check_room(&self, zones: usize) -> Result<(), Sense> {
        let has_room = self.limit == 0 || self.explicit + zones <= self.limit;
        has_room.then_some(()).ok_or(NO_RESOURCES)
    }

    /// There is room for it.
    pub(super) fn open(&mut self, zone: usize, opening: Opening) {
        self.open_over_limit(zone, opening);
        self.close_excess();
    }

    /// [`Self::close_excess`] must follow.
    pub(super) fn open_over_limit(&mut self, zone: usize, opening: Opening) {
        self.close(zone);
        let Some(place) = self.by_zone.get_mut(zone) else {
            return invariant::broken("a zone that does not exist was opened");
        };
        *place = Some(opening);
        if opening == Opening::Explicit {
            self.explicit += 1;
        } else if self.limit > 0 && self.implicit.push(zone).is_err() {
            invariant::broken("more zones are open than the limit allows");
        }
    }

    pub(super) fn close_excess(&mut self) {
        while let Some(&oldest) = self.implicit.first() {
            if self.explicit + self.implicit.len() <= self.limit {
                break;
            }
            self.close(oldest);
        }
    }

    pub(super) fn close(&mut self, zone: usize) {
        match self.by_zone.get_mut(zone).and_then(Option::take) {
            None => {}
            Some(Opening::Explicit) => self.explicit -= 1,
            Some(Opening::Implicit) => {
                let place = self.implicit.iter().rposition(|&open| open == zone);
                if let Some(from_it) = place.and_then(|place| self.implicit.get_mut(place..)) {
                    from_it.rotate_left(1);
                    self.implicit.pop();
                }
            }
        }
    }

    pub(super) fn close_all(&mut self) {
        self.by_zone.fill(None);
        self.explicit = 0;
        self.implicit.truncate(0);
    }
}
