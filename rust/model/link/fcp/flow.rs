// SPDX-License-Identifier: GPL-2.0

//! The two ends of a command's FCP_DATA frames.
//!
//! SEQ_CNT starts at zero after each FCP_XFER_RDY and each SRR. It runs on from one
//! sequence of read data to the next, so that the loss of a whole one shows too.

use super::batch::{self, FrameBatch};
use super::frame::{control, Exchange, Header, Routing, MAX_PAYLOAD};
use super::port::{Outgoing, Sequencer};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::{Burst, Reassembly, RECEIVE_WINDOW};
use crate::model::link::{Side, Transfer};
use crate::model::platform::Platform;
use crate::model::settings::LinkSettings;
use crate::model::stats::Counter;
use crate::model::trace::Note;

pub(super) struct DataSender {
    /// The offset of the next frame.
    pub(super) next: usize,
    /// Where the present sequence ends.
    pub(super) end: usize,
    count: u16,
    /// How far any attempt has been on the wire.
    furthest: usize,
}

impl DataSender {
    pub(super) const NEW: Self = Self {
        next: 0,
        end: 0,
        count: 0,
        furthest: 0,
    };

    #[inline]
    pub(super) fn restart(&mut self, offset: usize) {
        (self.next, self.end, self.count) = (offset, offset, 0);
    }

    #[inline]
    pub(super) fn in_sequence(&self) -> bool {
        self.next < self.end
    }

    /// `ending` is the F_CTL of the sequence's last frame.
    #[inline]
    pub(super) fn frame<'a, P: Platform>(
        &mut self,
        burst: &'a Burst<P>,
        sequencer: &mut Sequencer,
        exchange: Exchange,
        ending: u32,
    ) -> Outgoing<'a> {
        let (offset, sequence_count) = (self.next, self.count);
        let len = self.end.saturating_sub(offset).min(MAX_PAYLOAD);
        let (payload, fill) = burst.payload(offset, len);
        let resent = offset < self.furthest;
        self.next += len;
        self.count = self.count.wrapping_add(1);
        self.furthest = self.furthest.max(self.next);
        let ending = if self.in_sequence() { 0 } else { ending };
        let bits = control::RELATIVE_OFFSET | ending | fill as u32;
        Outgoing {
            header: Header {
                sequence_count,
                offset: offset as u32,
                ..sequencer.header(Routing::DATA, exchange, bits)
            },
            payload,
            kind: FrameKind::Data,
            resent,
        }
    }

    /// Like [`Self::frame`], for several. `None` if they are resent, or must be watched.
    #[inline]
    pub(super) fn batch<'a, P: Platform>(
        &mut self,
        burst: &'a mut Burst<P>,
        sequencer: &mut Sequencer,
        (exchange, ending): (Exchange, u32),
        env: &Env<'_, P>,
    ) -> Option<FrameBatch<'a>> {
        let (offset, sequence_count) = (self.next, self.count);
        let length = batch::length_of(self.end.saturating_sub(offset))?;
        if offset < self.furthest || !batch::may_cross(length, env) {
            return None;
        }
        self.next += length;
        self.count = self.count.wrapping_add(length.div_ceil(MAX_PAYLOAD) as u16);
        self.furthest = self.next;
        let ending = if self.in_sequence() { 0 } else { ending };
        Some(FrameBatch {
            first: Header {
                sequence_count,
                offset: offset as u32,
                ..sequencer.header(Routing::DATA, exchange, control::RELATIVE_OFFSET | ending)
            },
            borrowed: burst.borrow_payloads(offset..self.next),
        })
    }
}

pub(super) struct DataReceiver<'a, P: Platform> {
    reassembly: &'a mut Reassembly<P>,
    env: &'a Env<'a, P>,
    side: Side,
    /// The SEQ_CNT that comes next. `None` after a gap, until the data starts again.
    expected: Option<u16>,
    /// Where the data last started.
    restart_offset: usize,
    undrained: usize,
}

impl<'a, P: Platform> DataReceiver<'a, P> {
    #[inline]
    pub(super) fn new(side: Side, reassembly: &'a mut Reassembly<P>, env: &'a Env<'a, P>) -> Self {
        Self {
            reassembly,
            env,
            side,
            expected: None,
            restart_offset: 0,
            undrained: 0,
        }
    }

    #[inline]
    pub(super) fn begin(&mut self, transfer: Transfer) {
        self.reassembly.begin(transfer);
        self.resume();
    }

    #[inline]
    pub(super) fn received(&self) -> usize {
        self.reassembly.position()
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.expected.is_some()
    }

    /// Where the data is right up to, given that some is missing. A port that checks
    /// neither the count nor the offset cannot tell where the gap was.
    pub(super) fn verified_offset(&self) -> usize {
        let LinkSettings {
            frame_counter,
            offset_check,
            ..
        } = self.env.mode.settings;
        if frame_counter || offset_check {
            self.received()
        } else {
            self.restart_offset
        }
    }

    /// Gives up the data behind [`Self::verified_offset`], and takes nothing more until [`Self::resume`].
    pub(super) fn discard_unverified(&mut self) {
        self.reassembly.rewind(self.verified_offset());
        self.expected = None;
    }

    #[inline]
    pub(super) fn resume(&mut self) {
        self.restart_offset = self.received();
        self.expected = Some(0);
    }

    /// Takes a frame that follows on and ends by `limit`, and discards any other.
    /// Returns whether it is time to drain.
    #[inline]
    pub(super) fn take(&mut self, header: &Header, data: &[u8], limit: usize) -> bool {
        let (settings, at) = (&self.env.mode.settings, self.received());
        match self.expected {
            None => self.discard(None),
            Some(count) if settings.frame_counter && header.sequence_count != count => {
                self.discard(Some((Counter::CounterMismatches, Note::CounterMismatch)))
            }
            _ if settings.offset_check && header.offset as usize != at
                || at + data.len() > limit =>
            {
                self.discard(Some((Counter::OffsetErrors, Note::OffsetError)))
            }
            Some(count) => {
                self.expected = Some(count.wrapping_add(1));
                self.reassembly.append(data);
                self.undrained += data.len();
            }
        }
        self.undrained + MAX_PAYLOAD > RECEIVE_WINDOW
    }

    /// Whether [`Self::take`] would take all its frames, with no drain in between.
    #[inline]
    pub(super) fn awaits(&self, batch: &FrameBatch<'_>, limit: usize) -> bool {
        self.undrained == 0
            && self.expected == Some(batch.first.sequence_count)
            && batch.first.offset as usize == self.received()
            && self.received() + batch.borrowed.payloads().len() <= limit
    }

    /// Takes frames that it [awaits](Self::awaits), and drains.
    #[inline]
    pub(super) fn pass_through<R>(
        &mut self,
        batch: FrameBatch<'_>,
        sink: impl FnOnce(usize, &mut [u8]) -> R,
    ) -> Option<R> {
        let count = batch.borrowed.payloads().len().div_ceil(MAX_PAYLOAD);
        self.expected = self.expected.map(|first| first.wrapping_add(count as u16));
        self.reassembly.pass_through(batch.borrowed, sink)
    }

    #[cold]
    fn discard(&mut self, finding: Option<(Counter, Note)>) {
        self.expected = None;
        self.env.counters.bump(Counter::DiscardedFrames);
        if let Some((counter, note)) = finding {
            self.env.counters.bump(counter);
            self.env.tracer.note(self.side, note);
        }
    }

    #[inline]
    pub(super) fn drain<R>(&mut self, sink: impl FnOnce(usize, &mut [u8]) -> R) -> Option<R> {
        self.undrained = 0;
        self.reassembly.drain(sink)
    }
}
