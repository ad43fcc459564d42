// SPDX-License-Identifier: GPL-2.0

//! The signals that cross a cable besides frames. Only SSP sends any.

use crate::model::text::keywords;

keywords! {
    /// OPEN is really an address frame; here it is one more signal that can be lost.
    Primitive {
        Open = "OPEN",
        OpenAccept = "OPEN_ACCEPT",
        /// From an expander.
        OpenReject = "OPEN_REJECT(NO_DESTINATION)",
        Rrdy = "RRDY",
        Ack = "ACK",
        Nak = "NAK",
        Done = "DONE",
        DoneAckNakTimeout = "DONE(ACK/NAK_TIMEOUT)",
        DoneCreditTimeout = "DONE(CREDIT_TIMEOUT)",
        DoneRetransmit = "DONE(RETRANSMIT)",
        Close = "CLOSE",
        Break = "BREAK",
    }
}

impl Primitive {
    /// The primitive without its reason.
    #[inline]
    pub fn family(self) -> Self {
        match self {
            Self::DoneAckNakTimeout | Self::DoneCreditTimeout | Self::DoneRetransmit => Self::Done,
            other => other,
        }
    }
}
