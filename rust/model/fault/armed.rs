// SPDX-License-Identifier: GPL-2.0

//! Which places have a live rule.

use super::rule::{Action, Site};
use crate::model::settings::Owner;
use crate::model::trace::Place;

/// The places where live rules wait, so that all other places take no lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Armed(pub(super) u32);

impl Action {
    /// Where the trace shows a hit.
    pub fn place(self) -> Place {
        match self {
            Self::Flip { at, .. } => at.into(),
            Self::WrongBuffer { .. } => Place::Cache,
            Self::MediumError | Self::BadUntilRewrite => Place::Media,
            _ if Armed::of(self).has(Armed::LINK) => Place::Link,
            _ if Armed::of(self).has(Armed::COMMAND) => Place::TaskSet,
            _ => Place::Target,
        }
    }
}

impl Armed {
    pub(super) const FRAME: Self = Self(1 << 0);
    pub(super) const PRIMITIVE: Self = Self(1 << 1);
    pub(super) const BER: Self = Self(1 << 2);
    pub(super) const LINK: Self = Self(Self::FRAME.0 | Self::PRIMITIVE.0 | Self::BER.0);
    pub(super) const COMMAND: Self = Self(1 << 3);
    /// Rules that move, lose or fail blocks.
    pub(super) const PLACEMENT: Self = Self(1 << 4);

    /// No place of the device's own: a cable that it shares has a live rule.
    pub(super) const SHARED_CABLE: Self = Self(1 << 5);

    /// Nor this: the log of matches is on.
    pub(super) const LOGGED: Self = Self(1 << 6);

    /// Nor this: a `rewrite` can reach the command.
    pub(super) const REWRITE: Self = Self(1 << 7);

    pub(super) const AT_MEDIUM: Self = Self(
        Self::PLACEMENT.0
            | Self::flip(Site::Target).0
            | Self::flip(Site::Cache).0
            | Self::flip(Site::Backend).0,
    );

    pub(super) const AT_HOST: Self = Self(Self::flip(Site::Host).0 | Self::flip(Site::Hba).0);

    pub(super) const fn flip(site: Site) -> Self {
        Self(1 << (8 + site as u32))
    }

    pub(super) fn of(action: Action) -> Self {
        match action {
            Action::Drop
            | Action::Corrupt(_)
            | Action::DropAck
            | Action::DropNak
            | Action::Rewrite(_)
            | Action::Duplicate
            | Action::PowerCut => Self::FRAME,
            Action::DropPrimitive(_) => Self::PRIMITIVE,
            Action::Ber { .. } => Self::BER,
            Action::Hang | Action::Delay { .. } | Action::Fail(_) => Self::COMMAND,
            Action::Flip { at, .. } => Self::flip(at),
            Action::Misdirect { .. }
            | Action::LoseWrite
            | Action::MediumError
            | Action::BadUntilRewrite
            | Action::WrongBuffer { .. } => Self::PLACEMENT,
        }
    }

    /// The places whose rules belong to `owner`.
    #[inline]
    pub(super) const fn owned_by(owner: Owner) -> Self {
        const UNIT: u32 = Armed::AT_MEDIUM.0 | Armed::flip(Site::Media).0;
        Self(match owner {
            Owner::Link => Self::LINK.0,
            Owner::Unit => UNIT,
            Owner::Device => !(Self::LINK.0 | UNIT),
        })
    }

    #[inline]
    pub(super) fn has(self, any_of: Self) -> bool {
        self.0 & any_of.0 != 0
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }
}
