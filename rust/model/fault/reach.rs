// SPDX-License-Identifier: GPL-2.0

//! Which live rules can reach a command. The others cost it one look at their table.

use super::armed::Armed;
use super::rule::{Action, CommandClass, FrameKind, Rule};
use super::tables::OWNERS;
use super::{Access, RuleTables};
use crate::model::platform::{Lock, Platform};

/// The places whose rules choose among whole commands.
const BY_COMMAND: Armed = Armed(Armed::FRAME.0 | Armed::PRIMITIVE.0 | Armed::COMMAND.0);
/// Those whose rules choose among blocks.
const BY_BLOCK: Armed = Armed(Armed::AT_MEDIUM.0 | Armed::AT_HOST.0);

/// What the rules may do to one command.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) armed: Armed,
    /// Without the rules that can only lose or damage the frames of a recovery.
    armed_for_routine: Armed,
}

impl Rule {
    /// Whether frames of this kind can match it.
    pub(super) fn is_about_frames(&self, kind: FrameKind) -> bool {
        let usual = match (self.action, self.op) {
            (Action::PowerCut, Some(CommandClass::Flush)) => Some(FrameKind::Command),
            (Action::PowerCut, _) => Some(FrameKind::Data),
            _ => None,
        };
        Armed::of(self.action) == Armed::FRAME && self.frame.or(usual).is_none_or(|it| it == kind)
    }

    fn only_hampers_recovery(&self) -> bool {
        use FrameKind::{Command, Data, Response, XferRdy};
        matches!(
            self.action,
            Action::Drop | Action::Corrupt(_) | Action::DropAck | Action::DropNak
        ) && !matches!(self.frame, None | Some(Command | XferRdy | Data | Response))
    }
}

impl<P: Platform> RuleTables<'_, P> {
    /// Narrows `armed` to the places with a rule that selects the command. A sleeping rule counts,
    /// since the command itself may wake it.
    #[inline(never)]
    pub(super) fn reach(self, armed: Armed, access: &Access) -> Reach {
        let (mut reached, mut in_routine, mut rewrites) = (0, 0, false);
        for owner in OWNERS {
            let places = Armed(armed.0 & Armed::owned_by(owner).0 & (BY_COMMAND.0 | BY_BLOCK.0));
            if places.is_empty() {
                continue;
            }
            let table = self.of(owner).table.lock();
            for entry in table.entries.iter().filter(|entry| entry.is_live()) {
                let (rule, place) = (&entry.rule, Armed::of(entry.rule.action));
                // A write heals blocks, whatever the rule's `op`.
                let selects = match place.has(BY_BLOCK) {
                    true => rule.lba.is_none_or(|run| access.may_reach(run)),
                    false => access.is_selected_by(rule),
                };
                if place.has(places) && selects {
                    reached |= place.0;
                    rewrites |= matches!(rule.action, Action::Rewrite(_));
                    in_routine |= place.0 * u32::from(!rule.only_hampers_recovery());
                }
            }
        }
        // A `rewrite` can send the command to any block.
        let narrowed = match rewrites || armed.has(Armed::SHARED_CABLE) {
            true => BY_COMMAND.0,
            false => BY_COMMAND.0 | BY_BLOCK.0,
        };
        Reach {
            armed: Armed(
                (armed.0 & (reached | !narrowed)) | (u32::from(rewrites) * Armed::REWRITE.0),
            ),
            armed_for_routine: Armed(armed.0 & (in_routine | !narrowed)),
        }
    }

    /// Whether no rule can touch a command that sends `bytes`, while the others of `phys` send as
    /// much. A rule may still arrive just after it. `access` is called only if a rule is live.
    #[inline(always)]
    pub fn may_run_without_sleeping(
        self,
        access: impl FnOnce() -> Access,
        bytes: usize,
        phys: usize,
    ) -> bool {
        let armed = self.armed();
        armed.is_empty() || {
            let armed = self.reach(armed, &access()).armed_for_routine;
            armed.is_empty() || armed == Armed::BER && self.link.bytes_before_error(phys) > bytes
        }
    }
}
