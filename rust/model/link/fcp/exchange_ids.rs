// SPDX-License-Identifier: GPL-2.0

//! The initiator's choice of OX_IDs.
//!
//! A target keeps an exchange until it receives the next command (T10/97-189r4, "Proposed
//! Solution"). If a lost command had the OX_ID of that exchange, REC would find it complete,
//! and SRR would fetch the status of the command before. So the low byte of an OX_ID is the
//! command's tag, and the high byte counts the exchanges of that tag.

use crate::model::link::tags::{Tag, MAX_PENDING};

/// The tag of every reset. No command has it.
pub(super) const RESET_TAG: Tag = Tag(Tag::COMMAND_BITS);
/// The OX_IDs of each tag. Those from 8000h up belong to link services.
const IDS_PER_TAG: u8 = 128;

#[derive(Clone, Copy)]
struct Rotation {
    next: u8,
    /// The exchanges opened since the last one that the target is known to have received.
    unanswered: u8,
}

pub(super) struct NewExchange {
    pub(super) ox_id: u16,
    /// The target may still keep an earlier exchange with this OX_ID, so ABTS must go first.
    pub(super) may_be_in_use: bool,
}

/// One rotation for each command tag, and the last for [`RESET_TAG`].
pub(super) struct ExchangeIds([Rotation; MAX_PENDING + 1]);

impl ExchangeIds {
    pub(super) const NEW: Self = Self(
        [Rotation {
            next: 0,
            unanswered: 0,
        }; MAX_PENDING + 1],
    );

    #[inline]
    fn rotation(&mut self, tag: Tag) -> &mut Rotation {
        &mut self.0[tag.index().min(MAX_PENDING)]
    }

    #[inline]
    pub(super) fn open(&mut self, tag: Tag) -> NewExchange {
        let rotation = self.rotation(tag);
        let ox_id = u16::from_be_bytes([rotation.next, tag.0 as u8]);
        rotation.next = rotation.next.wrapping_add(1) % IDS_PER_TAG;
        rotation.unanswered = rotation.unanswered.saturating_add(1);
        NewExchange {
            ox_id,
            may_be_in_use: rotation.unanswered >= IDS_PER_TAG,
        }
    }

    /// The target has received the newest exchange of `tag`, and so keeps no older one.
    #[inline]
    pub(super) fn note_answered(&mut self, tag: Tag) {
        self.rotation(tag).unanswered = 0;
    }
}
