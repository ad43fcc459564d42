// SPDX-License-Identifier: GPL-2.0

//! What a sender does when a frame or a burst did not get through.

use super::frame::{control, Header};
use super::link_layer::{Delivery, Sequence, TransmissionStatus};
use crate::model::fault::rule::FrameKind;
use crate::model::link::mode::LinkMode;
use crate::model::link::primitive::Primitive;
use crate::model::link::retry_budget::RetryBudget;
use crate::model::scsi::sense::Asc;
use crate::model::settings::Retries;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RetryDecision {
    Delivered,
    SendAgain,
    GiveUp(Asc),
}

/// The attempts to send one frame, or one burst of DATA frames.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempts {
    scheme: Retries,
    start: usize,
    end: usize,
    /// Where the next attempt begins.
    resume: usize,
    /// How far any attempt has been on the wire.
    sent: usize,
    budget: RetryBudget<usize>,
}

impl Attempts {
    #[inline]
    pub(super) fn burst(scheme: Retries, start: usize, end: usize) -> Self {
        Self {
            scheme,
            start,
            end,
            resume: start,
            sent: start,
            budget: RetryBudget::new(start),
        }
    }

    #[inline]
    pub(super) fn single(scheme: Retries) -> Self {
        Self::burst(scheme, 0, 1)
    }

    #[inline]
    pub(super) fn is_resending(&self) -> bool {
        self.resume < self.sent
    }

    /// The next attempt, marked as its scheme demands.
    #[inline]
    pub(super) fn sequence(&self, kind: FrameKind, mut header: Header) -> Sequence {
        if self.is_resending() {
            header.control |= match (kind, self.scheme) {
                (FrameKind::Command, _) => 0,
                (FrameKind::Data, Retries::Standard) => control::CHANGING_DATA_POINTER,
                _ => control::RETRANSMIT,
            };
        }
        Sequence {
            kind,
            header,
            next: self.resume,
            end: self.end,
            resent_until: self.sent,
        }
    }

    #[inline]
    pub(super) fn end_sequence(&mut self, delivery: Delivery, limit: u8) -> RetryDecision {
        match delivery.status {
            TransmissionStatus::AckReceived => RetryDecision::Delivered,
            _ => self.fail_sequence(delivery, limit),
        }
    }

    #[cold]
    fn fail_sequence(&mut self, delivery: Delivery, limit: u8) -> RetryDecision {
        self.sent = self.sent.max(delivery.unsent);
        let give_up = RetryDecision::GiveUp(delivery.status.cause());
        self.resume = match (delivery.status, self.scheme) {
            // Nothing was lost, so even a port without retries goes on in a new connection.
            (TransmissionStatus::NoConnectionOrCredit, Retries::Off) => delivery.unsent,
            // SAS-r02c 9.2.4.3 and 9.2.4.4: the command fails.
            (_, Retries::Off) => return give_up,
            (TransmissionStatus::NakReceived { offset }, Retries::Emdp) => offset,
            // ACKs name no frame, so after a timeout any frame of the burst may be the lost one
            // (T10/02-487r0, "Read DATA Frame ACK Lost").
            _ => self.start,
        };
        if !self.budget.try_spend(self.resume, limit) {
            return give_up;
        }
        RetryDecision::SendAgain
    }

    /// The DONE for a connection that has to close after `delivery`.
    #[inline]
    pub(super) fn done(&self, delivery: Delivery, next: RetryDecision) -> Primitive {
        match delivery.status {
            TransmissionStatus::NoConnectionOrCredit => Primitive::DoneCreditTimeout,
            _ if self.scheme == Retries::Emdp && next == RetryDecision::SendAgain => {
                Primitive::DoneRetransmit
            }
            TransmissionStatus::AckNakTimeout => Primitive::DoneAckNakTimeout,
            TransmissionStatus::AckReceived | TransmissionStatus::NakReceived { .. } => {
                Primitive::Done
            }
        }
    }
}

/// The TLR CONTROL field of a command. The HBA's setting follows the target's mode page.
#[inline]
pub(super) fn tlr_control(mode: &LinkMode) -> u8 {
    match (mode.settings.retries, mode.retries_enabled) {
        (Retries::Standard, true) => control::TLR_ENABLED,
        (Retries::Standard, false) => control::TLR_DISABLED,
        (Retries::Emdp | Retries::Off, _) => 0,
    }
}

/// The scheme that a target follows for the data of a command with this TLR CONTROL field.
#[inline]
pub(super) fn for_data(mode: &LinkMode, tlr_control: u8) -> Retries {
    match (mode.settings.retries, tlr_control) {
        (Retries::Standard, control::TLR_ENABLED) => Retries::Standard,
        (Retries::Standard, control::TLR_DISABLED) => Retries::Off,
        _ => mode.target_retries(),
    }
}

/// T10/02-487r0 covers XFER_RDY and DATA alone, so under it the other frames follow SAS-1.1.
#[inline]
pub(super) fn for_control_frames(scheme: Retries) -> Retries {
    match scheme {
        Retries::Off => Retries::Off,
        Retries::Standard | Retries::Emdp => Retries::Standard,
    }
}
