// SPDX-License-Identifier: GPL-2.0

//! The records that say why a command went wrong: a rule fired, or a check failed.

use crate::model::fault::rule::{Blocks, Rule, Site};
use crate::model::link::Side;
use crate::model::scsi::pi::Field;
use crate::model::stats::Party;
use crate::model::text::keywords;

keywords! {
    /// Where a rule strikes. Those from `Host` on are the sites of `flip`.
    Place {
        Link = "link",
        TaskSet = "task_set",
        Host = "host",
        Hba = "hba",
        Target = "target",
        Media = "media",
        Cache = "cache",
        Backend = "backend",
    }
}

impl From<Site> for Place {
    fn from(site: Site) -> Self {
        match site {
            Site::Host => Self::Host,
            Site::Hba => Self::Hba,
            Site::Target => Self::Target,
            Site::Media => Self::Media,
            Site::Cache => Self::Cache,
            Site::Backend => Self::Backend,
        }
    }
}

impl Place {
    /// The end of the link at which it lies. The link itself counts as the target's.
    pub fn side(self) -> Side {
        match self {
            Self::Host | Self::Hba => Side::Initiator,
            _ => Side::Target,
        }
    }
}

/// One hit of a rule. On the link, the next record is the frame or primitive that it struck,
/// unless other rules struck that too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FiredRule {
    pub rule: Rule,
    pub place: Place,
    /// Those that it struck. On the link and in the task set, those of the command.
    pub blocks: Option<Blocks>,
}

keywords! {
    /// What a check compares: a field of a tuple, or a frame's CRC.
    CheckKind { Guard = "guard", App = "app", Ref = "ref", Crc = "crc" }
}

impl From<Field> for CheckKind {
    fn from(field: Field) -> Self {
        match field {
            Field::Guard => Self::Guard,
            Field::App => Self::App,
            Field::Ref => Self::Ref,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailedCheck {
    pub kind: CheckKind,
    pub party: Party,
    /// A frame with a bad CRC names no block.
    pub lba: Option<u64>,
}
