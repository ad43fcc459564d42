// SPDX-License-Identifier: GPL-2.0

//! Whether a rule can work on a device.

use super::rule::{
    Action, CommandClass, FailWith, FlipField, FrameKind, Rule, RuleDevice, RuleVerb, Site,
};
use crate::model::link::rewrite::{FrameField, Rewrite};
use crate::model::link::ssp;
use crate::model::scsi::sense::SenseKey;
use crate::model::settings::{DeviceType, Protocol};
use crate::model::text::Keyword;

/// The word of a rule that makes no sense on a device.
pub(super) struct Conflict {
    pub(super) word: &'static str,
    /// It follows the word in a message.
    pub(super) reason: &'static str,
}

fn conflict_of_rewrite(
    rewrite: Rewrite,
    kind: FrameKind,
    subject: &RuleDevice,
) -> Option<Conflict> {
    let (field, fcp) = (rewrite.field.word(), subject.protocol == Protocol::Fcp);
    let (word, reason) = match (rewrite.largest_value(subject.protocol, kind), rewrite.field) {
        (None, _) if fcp => (field, "is no field of that frame on fcp"),
        (None, _) => (field, "is no field of that frame on ssp"),
        (Some(largest), _) if rewrite.value > largest => ("value", "is too large for the field"),
        (_, FrameField::Payload)
            if !fcp && usize::from(rewrite.byte) >= ssp::frame::MAX_PAYLOAD =>
        {
            ("byte", "lies past the longest payload of ssp")
        }
        (_, FrameField::Lba | FrameField::Blocks) if subject.device_type == DeviceType::Tape => {
            (field, "needs a disk or an array")
        }
        _ => return None,
    };
    Some(Conflict { word, reason })
}

impl Rule {
    pub(super) fn conflict_with(&self, subject: &RuleDevice) -> Option<Conflict> {
        use Action as A;
        let verb = self.action.verb().word();
        let fcp = subject.protocol == Protocol::Fcp;
        let tape = subject.device_type == DeviceType::Tape;
        let array = subject.device_type == DeviceType::Array;
        let enclosure = subject.device_type == DeviceType::Enclosure;
        // The rules of an enclosure's link meet the commands of all its drives.
        let beyond = |lba: u64| subject.device_type.has_blocks() && lba >= subject.blocks;
        let first = self.lba.map_or(0, |run| run.first);
        let run_from_is_beyond =
            |start: u64| beyond(start.saturating_add(self.lba.map_or(0, |run| run.last - first)));
        let fcp_frame = self
            .frame
            .filter(|&kind| kind as u8 >= FrameKind::Rec as u8);
        const PAST_THE_END: &str = "lies past the last block of the device";
        let (word, reason) = match self.action {
            A::DropAck | A::DropNak if fcp => {
                (verb, "needs ssp: Class 3 frames are not acknowledged")
            }
            A::DropPrimitive(_) if fcp => ("primitive", "needs ssp: fcp has no connections"),
            _ if !fcp && fcp_frame.is_some() => (fcp_frame?.word(), "is a frame of protocol fcp"),
            A::Flip { .. } | A::Misdirect { .. } | A::LoseWrite if tape || enclosure => {
                (verb, "needs a disk or an array")
            }
            A::MediumError | A::BadUntilRewrite if enclosure => (verb, "needs a medium"),
            _ if tape && self.op == Some(CommandClass::Flush) => (
                "flush",
                "needs a disk or an array; a tape's WRITE FILEMARKS is opcode=0x10",
            ),
            _ if tape && self.op == Some(CommandClass::Unmap) => {
                ("unmap", "needs a disk or an array")
            }
            A::Fail(FailWith::Sense(SenseKey::NO_SENSE, _))
                if !tape && self.schedule.never_pauses() =>
            {
                (
                    "sense",
                    "with key 0 needs an end or gaps: sd sends such a command again for ever",
                )
            }
            A::WrongBuffer { .. } if !array => (verb, "needs an array"),
            A::Flip {
                at: at @ (Site::Cache | Site::Backend),
                ..
            } if !array => (at.word(), "is a part of an array"),
            A::Flip {
                at: Site::Target | Site::Media | Site::Cache | Site::Backend,
                field,
            } if field != FlipField::Data && !subject.has_tuples => {
                (field.word(), "does not exist on a device with pi_type 0")
            }
            A::Misdirect { to } if to == first => ("to", "is the block itself"),
            A::Misdirect { to } if run_from_is_beyond(to) => ("to", PAST_THE_END),
            A::WrongBuffer { from } if beyond(from) => ("from", PAST_THE_END),
            _ if self.lba.is_some_and(|blocks| beyond(blocks.first)) => ("lba", PAST_THE_END),
            action if tape && self.lba.is_some() && action.verb() != RuleVerb::MediumError => (
                "lba",
                "works on a tape only with medium_error: its commands name no block",
            ),
            A::Rewrite(rewrite) => return conflict_of_rewrite(rewrite, self.frame?, subject),
            _ => return None,
        };
        Some(Conflict { word, reason })
    }
}
