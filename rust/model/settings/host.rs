// SPDX-License-Identifier: GPL-2.0

//! The attributes of a host.

use core::fmt;

use super::error::{read_value, SettingError};
use crate::model::scsi::pi::GuardKind;
use crate::model::text::{keywords, Accepts, Keyword};

pub const MAX_QUEUES: usize = 64;

keywords!(Frontend { Scsi = "scsi", Block = "block" });
keywords!(Protocol { Ssp = "ssp" | "sas", Fcp = "fcp" | "fc" });
keywords!(Dix { Ip = "ip", Crc = "crc", Off = "off" | "none" });

keywords!(HostAttribute {
    Frontend = "frontend",
    Protocol = "protocol",
    Dix = "dix",
    Dif = "dif",
    Queues = "queues",
    PollQueues = "poll_queues",
});

impl Dix {
    pub fn guard(self) -> Option<GuardKind> {
        match self {
            Self::Ip => Some(GuardKind::Ip),
            Self::Crc => Some(GuardKind::Crc),
            Self::Off => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostSettings {
    pub frontend: Frontend,
    pub protocol: Protocol,
    pub dix: Dix,
    pub dif: bool,
    pub queues: usize,
    /// Further queues, whose completions raise no interrupt.
    pub poll_queues: usize,
}

impl HostSettings {
    pub fn new(cpus: usize) -> Self {
        Self {
            frontend: Frontend::Scsi,
            protocol: Protocol::Ssp,
            dix: Dix::Ip,
            dif: true,
            queues: cpus.clamp(1, MAX_QUEUES),
            poll_queues: 0,
        }
    }

    /// The polled queues follow the others.
    pub fn all_queues(&self) -> usize {
        self.queues + self.poll_queues
    }

    /// Every host attribute needs the power off; the caller sees to that.
    pub fn set<'a>(
        &mut self,
        attribute: HostAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        read_value(attribute.word(), text, |word| {
            match attribute {
                HostAttribute::Frontend => self.frontend = Accepts::keyword(word)?,
                HostAttribute::Protocol => self.protocol = Accepts::keyword(word)?,
                HostAttribute::Dix => self.dix = Accepts::keyword(word)?,
                HostAttribute::Dif => self.dif = Accepts::boolean(word)?,
                HostAttribute::Queues => {
                    let most = MAX_QUEUES - self.poll_queues;
                    self.queues = Accepts::number(word, 1, most as u64)? as usize;
                }
                HostAttribute::PollQueues => {
                    let most = MAX_QUEUES - self.queues;
                    self.poll_queues = Accepts::number(word, 0, most as u64)? as usize;
                }
            }
            Ok(())
        })
    }

    pub fn show(&self, attribute: HostAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        match attribute {
            HostAttribute::Frontend => writeln!(out, "{}", self.frontend),
            HostAttribute::Protocol => writeln!(out, "{}", self.protocol),
            HostAttribute::Dix => writeln!(out, "{}", self.dix),
            HostAttribute::Dif => writeln!(out, "{}", u8::from(self.dif)),
            HostAttribute::Queues => writeln!(out, "{}", self.queues),
            HostAttribute::PollQueues => writeln!(out, "{}", self.poll_queues),
        }
    }
}
