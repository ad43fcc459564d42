// SPDX-License-Identifier: GPL-2.0

//! The SSP link layer, the same in both ports: connections, credit, ACK and NAK,
//! the discard rules, and the connection frame counter of T10/02-323.
//!
//! Frames flow only from the port that opened the connection.

mod batch;

pub use batch::FrameBatch;

use core::ops::Range;

use super::frame::{control, HashedAddress, Header, LEGAL_LENGTHS, MAX_PAYLOAD};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::buffers::{BorrowedPayloads, RECEIVE_WINDOW};
use crate::model::link::frame::{Frame, Label, HEADER_LEN};
use crate::model::link::primitive::Primitive;
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::scsi::sense::Asc;
use crate::model::stats::Counter;
use crate::model::trace::Note;

/// The most frames that a sender may be ahead of its receiver.
pub const MAX_CREDIT: usize = RECEIVE_WINDOW / MAX_PAYLOAD;
/// All timers of the link layer run for 1 ms.
const TIMEOUT_NS: u64 = 1_000_000;

/// One interlocked frame, or a run of DATA frames that stream ahead of their ACKs.
#[derive(Clone, Copy, Debug)]
pub struct Sequence {
    pub kind: FrameKind,
    pub header: Header,
    /// Data offsets. A single frame runs from 0 to 1.
    pub next: usize,
    pub end: usize,
    pub resent_until: usize,
}

/// What the sender of a sequence knows about it when it ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransmissionStatus {
    AckReceived,
    /// All frames were answered, and the first NAK was for the one at `offset`.
    NakReceived {
        offset: usize,
    },
    AckNakTimeout,
    /// No connection or no credit came. All that was sent was acknowledged.
    NoConnectionOrCredit,
}

impl TransmissionStatus {
    pub fn cause(self) -> Asc {
        match self {
            Self::NakReceived { .. } => Asc::NAK_RECEIVED,
            _ => Asc::ACK_NAK_TIMEOUT,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub status: TransmissionStatus,
    /// The first offset that was not sent.
    pub unsent: usize,
}

impl Delivery {
    /// Nothing is left to send, so `unsent` means nothing.
    const ACKED: Self = Self {
        status: TransmissionStatus::AckReceived,
        unsent: 0,
    };
}

/// What the link layer asks of the initiator or the target above it.
pub trait TransportLayer {
    const SIDE: Side;

    fn has_frames(&self) -> bool;
    fn next_sequence(&mut self) -> Option<Sequence>;
    /// The information unit at `offset` of the current sequence, and how many fill bytes end it.
    fn payload(&self, kind: FrameKind, offset: usize) -> (&[u8], usize);
    /// The payloads of DATA frames, for the receiver to use in place. A `flip` rule may change them.
    fn borrow_payloads(&mut self, offsets: Range<usize>) -> BorrowedPayloads<'_>;
    /// Ends the current sequence. Returns the DONE to use if the connection must close.
    fn end_sequence(&mut self, delivery: Delivery) -> Primitive;
    /// The peer answered DONE (RETRANSMIT) with DONE (ACK/NAK TIMEOUT).
    fn retransmit_declined(&mut self) {}

    /// How many bytes of data it awaits. Credit follows that.
    fn expected_bytes(&self) -> usize;
    /// Whether it follows T10/02-487.
    fn uses_emdp(&self) -> bool;
    /// Whether `header` starts the retransmission that follows a NAK.
    fn resumes_data(&self, header: &Header) -> bool;
    /// Returns false if it discarded the frame.
    fn receive(&mut self, header: &Header, iu: &[u8]) -> bool;
    /// The header of a DATA frame that would simply follow on, and the most bytes that may come.
    fn awaited_data(&self) -> Option<(Header, usize)>;
    /// Takes the payloads of such frames, and passes them on at once.
    fn receive_awaited(&mut self, borrowed: BorrowedPayloads<'_>);
    /// Passes the received data on, which frees the buffers behind the credit.
    fn drain(&mut self);
    /// The inbound stream may have a gap from here on: a NAK went out, or the connection ended.
    fn stream_broken(&mut self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Idle,
    Opening,
    Sending,
    DoneSent,
    CloseSent,
    BreakSent,
    Receiving,
    DoneReceived,
}

#[derive(Default)]
struct Transmitter {
    sequence: Option<Sequence>,
    credit: usize,
    unanswered: usize,
    /// The offset of the oldest frame that has no answer yet.
    oldest: usize,
    first_nak: Option<usize>,
    counter: u8,
}

#[derive(Default)]
struct Receiver {
    credit: usize,
    counter: u8,
    /// After a counter mismatch, the rest of the connection is discarded.
    had_counter_mismatch: bool,
    /// After a NAK, the frames that follow get one too (T10/02-487r0, "Read DATA Frame NAK").
    naks_until_resent: bool,
}

pub enum Signal<'a> {
    Frame(Frame<'a>, Label),
    Primitive(Primitive),
}

pub struct LinkLayer<'a, P: Platform, T> {
    pub transport: T,
    env: &'a Env<'a, P>,
    own: HashedAddress,
    peer: HashedAddress,
    state: State,
    /// A primitive that waits to go out.
    queued: Option<Primitive>,
    tx: Transmitter,
    rx: Receiver,
    header: [u8; HEADER_LEN],
}

impl<'a, P: Platform, T: TransportLayer> LinkLayer<'a, P, T> {
    #[inline(always)]
    pub fn new(transport: T, own: HashedAddress, peer: HashedAddress, env: &'a Env<'a, P>) -> Self {
        Self {
            transport,
            env,
            own,
            peer,
            state: State::Idle,
            queued: None,
            tx: Transmitter::default(),
            rx: Receiver::default(),
            header: [0; HEADER_LEN],
        }
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.state == State::Idle
    }

    #[inline]
    pub fn open(&mut self) {
        self.tx = Transmitter::default();
        self.enter(State::Opening, Primitive::Open);
    }

    #[inline]
    fn enter(&mut self, state: State, announce: Primitive) {
        self.state = state;
        self.queued = Some(announce);
    }

    /// What the port that opened the connection sends next. `None` while it waits.
    #[inline(always)]
    pub fn transmit(&mut self) -> Option<Signal<'_>> {
        while self.state == State::Sending {
            if self.tx.sequence.is_none() {
                self.load_sequence();
            } else if self.has_unsent() {
                let (frame, label) = self.next_frame()?;
                return Some(Signal::Frame(frame, label));
            } else if !self.end_sequence_if_answered() {
                return None;
            }
        }
        self.next_primitive().map(Signal::Primitive)
    }

    #[inline(always)]
    pub fn next_primitive(&mut self) -> Option<Primitive> {
        self.queued.take()
    }

    /// Takes the transport layer's next sequence. With none, DONE is next.
    #[inline(always)]
    pub fn load_sequence(&mut self) -> Option<FrameKind> {
        let kind = self.transport.has_frames().then(|| self.take_sequence());
        let kind = kind.flatten();
        if kind.is_none() {
            self.enter(State::DoneSent, Primitive::Done);
        }
        kind
    }

    // Its temporaries stay out of the frames that the device server runs on.
    #[inline(never)]
    fn take_sequence(&mut self) -> Option<FrameKind> {
        let sequence = self.tx.sequence.insert(self.transport.next_sequence()?);
        (sequence.header.source, sequence.header.destination) = (self.own, self.peer);
        self.tx.oldest = sequence.next;
        self.tx.first_nak = None;
        Some(sequence.kind)
    }

    #[inline(always)]
    pub fn has_credit(&self) -> bool {
        self.tx.credit > 0
    }

    /// A NAK stops the sequence.
    #[inline(always)]
    pub fn has_unsent(&self) -> bool {
        let unsent = |sequence: &Sequence| sequence.next < sequence.end;
        self.tx.sequence.as_ref().is_some_and(unsent) && self.tx.first_nak.is_none()
    }

    /// Ends the sequence if it has nothing left to send or to wait for.
    #[inline(always)]
    pub fn end_sequence_if_answered(&mut self) -> bool {
        if self.has_unsent() || self.tx.unanswered > 0 {
            return false;
        }
        match self.tx.first_nak {
            None => {
                self.tx.sequence = None;
                self.transport.end_sequence(Delivery::ACKED);
            }
            Some(offset) => self.fail_sequence(TransmissionStatus::NakReceived { offset }),
        }
        true
    }

    /// What the frame that follows number `last` carries.
    #[inline(always)]
    fn counter_after(&self, last: u8) -> Option<u8> {
        let counts = self.env.mode.settings.frame_counter;
        counts.then_some(last.wrapping_add(1))
    }

    /// The next of the unsent frames. `None` without credit.
    #[inline(always)]
    pub fn next_frame(&mut self) -> Option<(Frame<'_>, Label)> {
        let counter = self.counter_after(self.tx.counter);
        let sequence = self.tx.sequence.as_mut()?;
        let (payload, fill) = self.transport.payload(sequence.kind, sequence.next);
        self.tx.credit = self.tx.credit.checked_sub(1)?;
        self.tx.unanswered += 1;
        self.tx.counter = self.tx.counter.wrapping_add(1);
        self.header = Header {
            fill: fill as u8,
            counter,
            offset: sequence.next as u32,
            ..sequence.header
        }
        .encode();
        let label = Label {
            from: T::SIDE,
            kind: sequence.kind,
            resent: sequence.next < sequence.resent_until,
        };
        sequence.header.control &= !control::CHANGING_DATA_POINTER;
        sequence.next = sequence.end.min(sequence.next + MAX_PAYLOAD);
        Some((Frame::new(&self.header, payload), label))
    }

    #[cold]
    fn fail_sequence(&mut self, status: TransmissionStatus) {
        let unsent = self.tx.sequence.take().map_or(0, |sequence| sequence.next);
        let done = self.transport.end_sequence(Delivery { status, unsent });
        // The receiver did not count a frame that it NAKed, so it would discard all that follows.
        if !matches!(status, TransmissionStatus::NakReceived { .. })
            || self.env.mode.settings.frame_counter
        {
            self.enter(State::DoneSent, done);
        }
    }

    /// Takes the answers to so many frames, and so many RRDYs.
    #[inline(always)]
    pub fn receive_answers(&mut self, frames: usize, credit: usize) {
        if self.state == State::Sending {
            let frames = frames.min(self.tx.unanswered);
            self.tx.unanswered -= frames;
            self.tx.oldest = self
                .tx
                .oldest
                .wrapping_add(frames.wrapping_mul(MAX_PAYLOAD));
            self.tx.credit = self.tx.credit.wrapping_add(credit);
        }
    }

    /// Takes a primitive from the port that this one opened the connection to.
    #[inline(always)]
    pub fn receive_answer(&mut self, primitive: Primitive) {
        match (self.state, primitive) {
            (_, Primitive::Rrdy) => self.receive_answers(0, 1),
            (_, Primitive::Ack) => self.receive_answers(1, 0),
            (State::Sending, Primitive::Nak) if self.tx.unanswered > 0 => {
                self.tx.first_nak.get_or_insert(self.tx.oldest);
                self.receive_answers(1, 0);
            }
            (State::Opening, Primitive::OpenAccept) => {
                self.env.counters.bump(Counter::Connections);
                self.state = State::Sending;
            }
            (State::DoneSent, Primitive::Done) => self.enter(State::CloseSent, Primitive::Close),
            (State::DoneSent, Primitive::DoneAckNakTimeout) => {
                self.transport.retransmit_declined();
                self.enter(State::CloseSent, Primitive::Close);
            }
            (State::CloseSent, Primitive::Close) | (State::BreakSent, Primitive::Break) => {
                self.state = State::Idle
            }
            _ => {}
        }
    }

    /// Takes a primitive from the port that opened the connection, and returns the answer.
    #[inline(always)]
    pub fn receive_request(&mut self, primitive: Primitive) -> Option<Primitive> {
        let (state, answer) = match (self.state, primitive.family()) {
            (State::Idle, Primitive::Open) => {
                self.rx = Receiver::default();
                (State::Receiving, Primitive::OpenAccept)
            }
            (State::Receiving, Primitive::Done) => {
                let declines =
                    primitive == Primitive::DoneRetransmit && !self.transport.uses_emdp();
                (
                    State::DoneReceived,
                    if declines {
                        Primitive::DoneAckNakTimeout
                    } else {
                        Primitive::Done
                    },
                )
            }
            (State::DoneReceived, Primitive::Close) => (State::Idle, Primitive::Close),
            (_, Primitive::Break) => (State::Idle, Primitive::Break),
            _ => return None,
        };
        self.state = state;
        if state == State::Idle {
            self.transport.stream_broken();
        }
        Some(answer)
    }

    /// Returns the ACK or NAK. A frame that the link layer discards (SAS-r02c 7.16.7.9) gets neither.
    #[inline(always)]
    pub fn receive_frame(&mut self, frame: &Frame<'_>) -> Option<Primitive> {
        // Without its EOF, a frame runs into the next SOF, which discards it.
        let well_formed = frame.has_eof && LEGAL_LENGTHS.contains(&frame.length());
        let expected = self.state == State::Receiving && self.rx.credit > 0;
        let Some(header) = Header::parse(frame.header).filter(|_| well_formed && expected) else {
            self.discard(Note::Discarded);
            return None;
        };
        self.rx.credit -= 1;
        let has_bad_crc = !frame.crc_is_good::<P>();
        if has_bad_crc || self.rx.naks_until_resent && !self.transport.resumes_data(&header) {
            if has_bad_crc {
                self.env.tracer.bad_crc(T::SIDE);
            }
            self.env.counters.bump(Counter::Naks);
            self.rx.naks_until_resent =
                self.transport.uses_emdp() && self.transport.expected_bytes() > 0;
            if !self.rx.naks_until_resent {
                self.transport.stream_broken();
            }
            return Some(Primitive::Nak);
        }
        self.rx.naks_until_resent = false;
        self.pass_up(&header, frame.payload);
        Some(Primitive::Ack)
    }

    #[inline(always)]
    fn pass_up(&mut self, header: &Header, payload: &[u8]) {
        if let (Some(counter), false) = (header.counter, self.rx.had_counter_mismatch) {
            self.rx.counter = self.rx.counter.wrapping_add(1);
            if counter != self.rx.counter && self.env.mode.settings.frame_counter {
                self.rx.had_counter_mismatch = true;
                self.env.counters.bump(Counter::CounterMismatches);
                return self.discard(Note::CounterMismatch);
            }
        }
        let addressed_right = header.destination == self.own && header.source == self.peer;
        let iu = &payload[..payload.len().saturating_sub(header.fill.into())];
        if self.rx.had_counter_mismatch || !addressed_right || !self.transport.receive(header, iu) {
            self.discard(Note::Discarded);
        }
    }

    #[cold]
    fn discard(&self, why: Note) {
        self.env.counters.bump(Counter::DiscardedFrames);
        self.env.tracer.note(T::SIDE, why);
    }

    /// Empties the receive buffers, and returns how many RRDYs to send for them.
    #[inline(always)]
    pub fn grant_credit(&mut self) -> usize {
        if self.state != State::Receiving {
            return 0;
        }
        self.transport.drain();
        let wanted = self
            .transport
            .expected_bytes()
            .div_ceil(MAX_PAYLOAD)
            .clamp(1, MAX_CREDIT);
        let more = wanted.saturating_sub(self.rx.credit);
        self.rx.credit += more;
        more
    }

    /// The timer of the present state ran out.
    #[cold]
    pub fn time_out(&mut self) {
        let note = match self.state {
            State::Idle => return,
            State::Sending if self.tx.unanswered > 0 => {
                self.env.counters.bump(Counter::AckNakTimeouts);
                self.fail_sequence(TransmissionStatus::AckNakTimeout);
                Note::AckNakTimeout
            }
            State::Sending => {
                self.fail_sequence(TransmissionStatus::NoConnectionOrCredit);
                Note::CreditTimeout
            }
            State::Opening | State::DoneSent | State::CloseSent => {
                if self.state == State::Opening {
                    self.load_sequence();
                    self.fail_sequence(TransmissionStatus::NoConnectionOrCredit);
                }
                self.enter(State::BreakSent, Primitive::Break);
                Note::ConnectionTimeout
            }
            State::BreakSent | State::Receiving | State::DoneReceived => {
                self.transport.stream_broken();
                self.state = State::Idle;
                Note::ConnectionTimeout
            }
        };
        self.env.tracer.timeout(T::SIDE, note, TIMEOUT_NS);
    }
}
