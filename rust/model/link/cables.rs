// SPDX-License-Identifier: GPL-2.0

//! The cables of a link: one, or one more for each expander. Each has its own rules, and a phy at
//! either end that counts its errors.

use super::frame::Label;
use super::jammer::{Fate, Jammer};
use super::primitive::Primitive;
use super::Side;
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::stats::PhyError;
use crate::model::trace::Mark;

/// What the cables do to a frame.
pub(super) struct Passage {
    pub(super) fate: Fate,
    /// Where the frame meets a fate other than intact.
    pub(super) cable: Option<u8>,
    /// The cable on which its ACK or NAK will be lost.
    pub(super) reply_lost: Option<u8>,
}

/// Shows a signal to the jammer of each cable in turn, and returns the first cable that `strikes` it.
#[inline]
fn first_strike<P: Platform>(
    env: &Env<'_, P>,
    sender: Side,
    mut strikes: impl FnMut(u8, &dyn Jammer) -> bool,
) -> Option<u8> {
    let own = env.faults.jammer()?;
    let Some(hop) = env.hop else {
        return strikes(0, own).then_some(0);
    };
    hop.cables(sender).find(|&cable| match hop.rules_of(cable) {
        None => strikes(cable, own),
        Some(rules) => strikes(cable, &env.faults.on_shared_cable(rules)),
    })
}

/// A frame that one cable has damaged is safe from the others.
#[inline(never)]
pub(super) fn judge_frame<P: Platform>(env: &Env<'_, P>, label: Label, length: usize) -> Passage {
    let (mut fate, mut reply_lost) = (Fate::Intact, None);
    let cable = first_strike(env, label.from, |cable, jammer| {
        let verdict = jammer.judge_frame(label, length);
        reply_lost = reply_lost.or(verdict.reply_lost.then_some(cable));
        fate = verdict.fate;
        fate != Fate::Intact
    });
    Passage {
        fate,
        cable,
        reply_lost,
    }
}

/// The cable that loses a primitive.
#[inline(never)]
pub(super) fn loser_of<P: Platform>(
    env: &Env<'_, P>,
    from: Side,
    primitive: Primitive,
) -> Option<u8> {
    first_strike(env, from, |_, jammer| {
        jammer.loses_primitive(from, primitive)
    })
}

#[cold]
pub(super) fn count_error<P: Platform>(env: &Env<'_, P>, cable: u8, sender: Side, error: PhyError) {
    if !env
        .hop
        .is_some_and(|hop| hop.count_error(cable, sender, error))
    {
        env.counters.phy_error(sender.peer(), error);
    }
}

/// Traces the initiator's OPEN for a device that no expander has a route to.
#[cold]
#[inline(never)]
pub(super) fn reject_open<P: Platform>(env: &Env<'_, P>) {
    let Some(cable) = env.hop.and_then(|hop| hop.rejecting_cable()) else {
        return;
    };
    for (from, primitive) in [
        (Side::Initiator, Primitive::Open),
        (Side::Target, Primitive::OpenReject),
    ] {
        env.tracer
            .primitive(Some(cable), from, primitive, Mark::Intact);
    }
}
