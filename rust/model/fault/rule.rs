// SPDX-License-Identifier: GPL-2.0

//! What a rule does, to what, and when.

use core::fmt;

use super::ber::Rate;
use super::chance::Chance;
use super::name::RuleName;
use super::random::Random;
use crate::model::link::primitive::Primitive;
use crate::model::link::rewrite::{FrameField, Rewrite};
use crate::model::scsi::pi::{Field, PiType, TUPLE_SIZE};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::{DeviceSettings, DeviceType, Protocol};
use crate::model::text::keywords;

/// How many rules a device holds.
pub const MAX_RULES: usize = 256;
/// The longest that rules can delay a command: one hour.
pub const MAX_DELAY_MS: u32 = 3_600_000;

keywords!(RuleVerb {
    Drop = "drop",
    Corrupt = "corrupt",
    DropAck = "drop_ack",
    DropNak = "drop_nak",
    Ber = "ber",
    Flip = "flip",
    Misdirect = "misdirect",
    LoseWrite = "lose_write",
    MediumError = "medium_error",
    Hang = "hang",
    PowerCut = "power_cut",
    WrongBuffer = "wrong_buffer",
    Delay = "delay",
    Fail = "fail",
    Rewrite = "rewrite",
    Duplicate = "duplicate",
});

keywords! {
    /// The kinds from `Rec` on exist only in FCP.
    FrameKind {
        Command = "command",
        XferRdy = "xfer_rdy",
        Data = "data",
        Response = "response",
        Task = "task",
        Rec = "rec",
        RecReply = "rec_reply",
        Srr = "srr",
        SrrReply = "srr_reply",
        Abts = "abts",
        AbtsReply = "abts_reply",
        Rrq = "rrq",
        RrqReply = "rrq_reply",
    }
}

keywords! {
    /// The way that a block goes: from the medium, or to it.
    MediumOp { Read = "read", Write = "write" }
}

keywords! {
    /// The commands that `op=` selects.
    CommandClass { Read = "read", Write = "write", Flush = "flush", Unmap = "unmap" }
}

keywords! {
    /// The statuses that have no sense data.
    FailStatus {
        Busy = "busy",
        TaskSetFull = "task_set_full",
        ReservationConflict = "reservation_conflict",
    }
}

/// How `fail` ends a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailWith {
    Sense(SenseKey, Asc),
    Status(FailStatus),
}

keywords! {
    /// How `corrupt` damages a frame.
    Damage { Crc = "crc", Short = "short", Long = "long", NoEof = "no_eof" }
}

keywords! {
    /// Where `flip` strikes.
    Site {
        Host = "host",
        Hba = "hba",
        Target = "target",
        Media = "media",
        Cache = "cache",
        Backend = "backend",
    }
}

keywords!(FlipField { Data = "data", Guard = "guard", App = "app", Ref = "ref" });

impl FlipField {
    /// Inverts the lowest bit of the first data byte, or of the field.
    pub fn flip(self, data: &mut [u8], tuple: Option<&mut [u8; TUPLE_SIZE]>) {
        let byte = match self {
            Self::Data => data.first_mut(),
            Self::Guard => tuple.map(|tuple| &mut tuple[1]),
            Self::App => tuple.map(|tuple| &mut tuple[3]),
            Self::Ref => tuple.map(|tuple| &mut tuple[7]),
        };
        if let Some(byte) = byte {
            *byte ^= 1;
        }
    }

    /// The check that notices this flip.
    pub fn caught_as(self) -> Field {
        match self {
            Self::Data | Self::Guard => Field::Guard,
            Self::App => Field::App,
            Self::Ref => Field::Ref,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Drop,
    DropPrimitive(Primitive),
    Corrupt(Damage),
    DropAck,
    DropNak,
    Rewrite(Rewrite),
    Duplicate,
    Ber {
        rate: Rate,
        seed: u64,
    },
    Flip {
        at: Site,
        field: FlipField,
    },
    Misdirect {
        to: u64,
    },
    LoseWrite,
    MediumError,
    /// `medium_error until=rewrite`.
    BadUntilRewrite,
    Hang,
    Delay {
        ms: u32,
        /// `abort=lost`.
        loses_abort: bool,
    },
    Fail(FailWith),
    PowerCut,
    WrongBuffer {
        from: u64,
    },
}

impl Action {
    pub fn verb(self) -> RuleVerb {
        match self {
            Self::Drop | Self::DropPrimitive(_) => RuleVerb::Drop,
            Self::Corrupt(_) => RuleVerb::Corrupt,
            Self::DropAck => RuleVerb::DropAck,
            Self::DropNak => RuleVerb::DropNak,
            Self::Rewrite(_) => RuleVerb::Rewrite,
            Self::Duplicate => RuleVerb::Duplicate,
            Self::Ber { .. } => RuleVerb::Ber,
            Self::Flip { .. } => RuleVerb::Flip,
            Self::Misdirect { .. } => RuleVerb::Misdirect,
            Self::LoseWrite => RuleVerb::LoseWrite,
            Self::MediumError | Self::BadUntilRewrite => RuleVerb::MediumError,
            Self::Delay { .. } => RuleVerb::Delay,
            Self::Fail(_) => RuleVerb::Fail,
            Self::Hang => RuleVerb::Hang,
            Self::PowerCut => RuleVerb::PowerCut,
            Self::WrongBuffer { .. } => RuleVerb::WrongBuffer,
        }
    }
}

/// A run of blocks with both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Blocks {
    pub first: u64,
    pub last: u64,
}

impl Blocks {
    /// `None` if `count` is zero.
    pub fn counted(first: u64, count: u64) -> Option<Self> {
        Some(Self {
            first,
            last: first.saturating_add(count.checked_sub(1)?),
        })
    }

    pub fn contains(self, lba: u64) -> bool {
        (self.first..=self.last).contains(&lba)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

/// Which matches fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub nth: u64,
    pub every: u64,
    /// Zero is no end.
    pub count: u64,
    /// Thins out the matches that `nth` and `every` choose.
    pub chance: Option<Chance>,
}

impl Schedule {
    /// Whether `nth` and `every` choose the `matches`th match, counting from 1.
    #[inline]
    pub fn chooses(&self, matches: u64) -> bool {
        let since_first = matches.checked_sub(self.nth);
        since_first.and_then(|since| since.checked_rem(self.every)) == Some(0)
    }

    #[inline]
    pub(super) fn fires_on(&self, matches: u64, random: &mut Random) -> bool {
        self.chooses(matches) && self.chance.is_none_or(|chance| chance.occurs(random))
    }

    /// Whether every match fires from the `nth` on.
    pub(super) fn never_pauses(&self) -> bool {
        self.count == 0 && self.every == 1 && self.chance.is_none_or(Chance::is_certain)
    }

    pub fn is_spent(self, hits: u64) -> bool {
        self.count != 0 && hits >= self.count
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub action: Action,
    pub frame: Option<FrameKind>,
    pub op: Option<CommandClass>,
    pub opcode: Option<u8>,
    pub lba: Option<Blocks>,
    pub schedule: Schedule,
    pub name: Option<RuleName>,
    /// It has no match until a rule of this name has fired.
    pub after: Option<RuleName>,
}

impl Rule {
    /// It fires on its first match, in any command.
    pub(super) fn once(action: Action, frame: Option<FrameKind>) -> Self {
        Self {
            action,
            frame,
            op: None,
            opcode: None,
            lba: None,
            schedule: Schedule {
                nth: 1,
                every: 1,
                count: 1,
                chance: None,
            },
            name: None,
            after: None,
        }
    }

    /// The `count` of a rule that gives none: no end if it is meant to recur, and else 1.
    pub(super) fn default_count(&self, has_every: bool) -> u64 {
        let recurs = has_every
            || self.schedule.chance.is_some()
            || matches!(self.action, Action::Ber { .. } | Action::BadUntilRewrite);
        (!recurs).into()
    }

    /// What `flip at=media` damages. That rule acts once, when it is added.
    pub fn flip_at_rest(&self) -> Option<(Blocks, FlipField)> {
        match self.action {
            Action::Flip {
                at: Site::Media,
                field,
            } => Some((self.lba?, field)),
            _ => None,
        }
    }
}

/// The device that a rule is meant for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RuleDevice {
    pub device_type: DeviceType,
    pub protocol: Protocol,
    pub blocks: u64,
    pub has_tuples: bool,
}

impl RuleDevice {
    pub fn of(settings: &DeviceSettings, protocol: Protocol) -> Self {
        let block_size = settings.block_size.into();
        Self {
            device_type: settings.device_type,
            protocol,
            blocks: settings.size_bytes().checked_div(block_size).unwrap_or(0),
            has_tuples: settings.pi_type != PiType::Type0,
        }
    }
}

/// Writes a line that parses to the same rule.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.action.verb())?;
        if let Some(frame) = self.frame {
            write!(f, " frame={frame}")?;
        }
        match self.action {
            Action::DropPrimitive(primitive) => write!(f, " primitive={primitive}")?,
            Action::Corrupt(how) if how != Damage::Crc => write!(f, " how={how}")?,
            Action::Rewrite(Rewrite { field, byte, value }) => {
                write!(f, " field={field}")?;
                if matches!(field, FrameField::Header | FrameField::Payload) {
                    write!(f, " byte={byte}")?;
                }
                write!(f, " value={value}")?
            }
            Action::Ber { rate, seed } => write!(f, " rate={rate} seed={seed}")?,
            Action::Flip { at, .. } => write!(f, " at={at}")?,
            Action::Misdirect { .. } => write!(f, " at={}", Site::Target)?,
            Action::Delay { ms, loses_abort } => {
                let abort = if loses_abort { " abort=lost" } else { "" };
                write!(f, " ms={ms}{abort}")?
            }
            Action::Fail(FailWith::Sense(key, asc)) => {
                write!(f, " sense={}", Sense::new(key, asc))?
            }
            Action::Fail(FailWith::Status(status)) => write!(f, " status={status}")?,
            _ => {}
        }
        if let Some(op) = self.op {
            write!(f, " op={op}")?;
        }
        if let Some(opcode) = self.opcode {
            write!(f, " opcode={opcode:#04x}")?;
        }
        match self.lba {
            Some(Blocks { first, last }) if first == last => write!(f, " lba={first}")?,
            Some(Blocks { first, last }) => write!(f, " lba={first}-{last}")?,
            None => {}
        }
        match self.action {
            Action::Flip { field, .. } if field != FlipField::Data => write!(f, " field={field}")?,
            Action::Misdirect { to } => write!(f, " to={to}")?,
            Action::WrongBuffer { from } => write!(f, " from={from}")?,
            Action::BadUntilRewrite => f.write_str(" until=rewrite")?,
            _ => {}
        }
        let Schedule {
            nth,
            every,
            count,
            chance,
        } = self.schedule;
        if nth != 1 {
            write!(f, " nth={nth}")?;
        }
        if every != 1 {
            write!(f, " every={every}")?;
        }
        if let Some(chance) = chance {
            write!(f, " chance={chance}")?;
        }
        if count != self.default_count(every != 1) {
            write!(f, " count={count}")?;
        }
        if let Some(name) = self.name {
            write!(f, " name={name}")?;
        }
        if let Some(after) = self.after {
            write!(f, " after={after}")?;
        }
        Ok(())
    }
}
