// SPDX-License-Identifier: GPL-2.0

//! What can be done to the frames and primitives on a cable.

use super::frame::Label;
use super::primitive::Primitive;
use super::rewrite::Rewrite;
use super::Side;
use crate::model::fault::rule::Damage;

/// What happens to a frame on its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Intact,
    /// Its SOF is not recognised.
    Lost,
    /// One bit changes, counted from the start of the header.
    Flipped(usize),
    Damaged(Damage),
    /// A field changes, and the CRC with it.
    Rewritten(Rewrite),
    /// It arrives twice in a row.
    Duplicated,
    /// The target's power fails as the frame arrives.
    PowerCut,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub fate: Fate,
    /// The ACK or NAK that answers the frame is lost.
    pub reply_lost: bool,
}

impl From<Fate> for Verdict {
    fn from(fate: Fate) -> Self {
        Self {
            fate,
            reply_lost: false,
        }
    }
}

/// Decides the fate of all that crosses a link.
pub trait Jammer {
    /// `length` is that of [`super::frame::Frame::length`].
    fn judge_frame(&self, label: Label, length: usize) -> Verdict;
    fn loses_primitive(&self, from: Side, primitive: Primitive) -> bool;
}
