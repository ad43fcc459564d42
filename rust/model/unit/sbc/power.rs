// SPDX-License-Identifier: GPL-2.0

//! Power conditions, and START STOP UNIT. There are no timers: only a command lowers the condition.

use core::sync::atomic::{AtomicU32, AtomicU8, Ordering::Relaxed};

use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense, SenseKey};

const NEEDS_START: Sense = Sense::new(SenseKey::NOT_READY, Asc(0x04, 0x02));
const MEDIUM_NOT_PRESENT: Sense = Sense::new(SenseKey::NOT_READY, Asc(0x3a, 0x00));
const LOW_POWER_CONDITION: u8 = 0x5e;

/// A low power condition is kept as the qualifier of its "activated by command" sense code.
const ACTIVE: u8 = 0x00;
const IDLE_A: u8 = 0x03;
const STANDBY_Z: u8 = 0x04;
const IDLE_B: u8 = 0x06;
const IDLE_C: u8 = 0x08;
const STANDBY_Y: u8 = 0x0a;
const EJECTED: u8 = 0xfe;
const STOPPED: u8 = 0xff;

/// In the CDB.
const POWER_CONDITION_MODIFIER: BitField = BitField::bits(3, 3, 0);
const POWER_CONDITION: BitField = BitField::bits(4, 7, 4);
const NO_FLUSH: BitField = BitField::bit(4, 2);
const LOEJ: BitField = BitField::bit(4, 1);
const START: BitField = BitField::bit(4, 0);
const START_VALID: u64 = 0;

pub(super) fn only_starts(cdb: &[u8]) -> bool {
    POWER_CONDITION.get(cdb) == START_VALID && START.is_set(cdb)
}

/// What a START STOP UNIT asks of a removable medium.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum MediumMove {
    Load,
    Eject { flushes: bool },
}

impl MediumMove {
    pub(super) fn of(cdb: &[u8]) -> Option<Self> {
        let has_condition = POWER_CONDITION.is_set(cdb) || POWER_CONDITION_MODIFIER.is_set(cdb);
        (LOEJ.is_set(cdb) && !has_condition).then(|| match START.is_set(cdb) {
            true => Self::Load,
            false => Self::Eject {
                flushes: !NO_FLUSH.is_set(cdb),
            },
        })
    }
}

/// It starts as active.
#[derive(Default)]
pub(super) struct PowerCondition {
    condition: AtomicU8,
    starts: AtomicU32,
}

fn is_at_rest(condition: u8) -> bool {
    matches!(condition, STOPPED | EJECTED | STANDBY_Y | STANDBY_Z)
}

impl PowerCondition {
    pub(super) fn power_on(&self) {
        self.condition.store(ACTIVE, Relaxed);
        self.starts.fetch_add(1, Relaxed);
    }

    /// How often the power has come on, or the drive has left standby or a stop.
    pub(super) fn starts(&self) -> u32 {
        self.starts.load(Relaxed)
    }

    pub(super) fn is_spinning(&self) -> bool {
        !is_at_rest(self.condition.load(Relaxed))
    }

    fn note_change(&self, old: u8, new: u8) {
        if is_at_rest(old) && !is_at_rest(new) {
            self.starts.fetch_add(1, Relaxed);
        }
    }

    /// `flush` comes before a condition in which the drive could not write its cache out.
    pub(super) fn start_stop_unit(
        &self,
        cdb: &[u8],
        flush: impl FnOnce() -> Result<(), Sense>,
    ) -> Result<(), Sense> {
        const TO_ACTIVE: u64 = 1;
        const TO_IDLE: u64 = 2;
        const TO_STANDBY: u64 = 3;
        const LU_CONTROL: u64 = 7;
        let condition = match (POWER_CONDITION.get(cdb), POWER_CONDITION_MODIFIER.get(cdb)) {
            (START_VALID, 0) if LOEJ.is_set(cdb) => return Err(LOEJ.invalid_in_cdb()),
            (START_VALID, 0) if !START.is_set(cdb) => STOPPED,
            (START_VALID | TO_ACTIVE, 0) => ACTIVE,
            (TO_IDLE, 0) => IDLE_A,
            (TO_IDLE, 1) => IDLE_B,
            (TO_IDLE, 2) => IDLE_C,
            (TO_STANDBY, 0) => STANDBY_Z,
            (TO_STANDBY, 1) => STANDBY_Y,
            (LU_CONTROL, 0) => return Ok(()),
            (START_VALID..=TO_STANDBY | LU_CONTROL, _) => {
                return Err(POWER_CONDITION_MODIFIER.invalid_in_cdb())
            }
            // FORCE_IDLE_0 and FORCE_STANDBY_0 need a timer that is enabled.
            _ => return Err(POWER_CONDITION.invalid_in_cdb()),
        };
        if is_at_rest(condition) && !NO_FLUSH.is_set(cdb) {
            flush()?;
        }
        let change = |old| (old != EJECTED).then_some(condition);
        match self.condition.fetch_update(Relaxed, Relaxed, change) {
            Ok(old) => self.note_change(old, condition),
            Err(_) if condition == ACTIVE => return Err(MEDIUM_NOT_PRESENT),
            Err(_) => {}
        }
        Ok(())
    }

    pub(super) fn load(&self) {
        self.note_change(self.condition.swap(ACTIVE, Relaxed), ACTIVE);
    }

    pub(super) fn eject(&self) {
        self.condition.store(EJECTED, Relaxed);
    }

    pub(super) fn check_loaded(&self) -> Result<(), Sense> {
        match self.condition.load(Relaxed) {
            EJECTED => Err(MEDIUM_NOT_PRESENT),
            _ => Ok(()),
        }
    }

    /// Leaves an idle or standby unit as it is.
    pub(super) fn check_started(&self) -> Result<(), Sense> {
        match self.condition.load(Relaxed) {
            STOPPED => Err(NEEDS_START),
            EJECTED => Err(MEDIUM_NOT_PRESENT),
            _ => Ok(()),
        }
    }

    /// For a command that needs the medium.
    #[inline]
    pub(super) fn wake(&self) -> Result<(), Sense> {
        match self.condition.load(Relaxed) {
            ACTIVE => Ok(()),
            STOPPED => Err(NEEDS_START),
            EJECTED => Err(MEDIUM_NOT_PRESENT),
            low => {
                // If this fails, another queue's command has changed the condition since.
                if self
                    .condition
                    .compare_exchange(low, ACTIVE, Relaxed, Relaxed)
                    .is_ok()
                {
                    self.note_change(low, ACTIVE);
                }
                Ok(())
            }
        }
    }

    /// What REQUEST SENSE says of a unit that is not stopped.
    pub(super) fn additional_sense(&self) -> Asc {
        match self.condition.load(Relaxed) {
            ACTIVE | STOPPED | EJECTED => Asc::NONE,
            low => Asc(LOW_POWER_CONDITION, low),
        }
    }
}
