// SPDX-License-Identifier: GPL-2.0

//! FC-2: what both ports do to send a sequence and to let a frame in.

use super::batch::{self, FrameBatch};
use super::decode::FcpContent;
use super::frame::{control, Exchange, Header, PortId, Routing, LEGAL_LENGTHS};
use crate::model::env::Env;
use crate::model::fault::rule::FrameKind;
use crate::model::link::frame::{Frame, Label, DWORD};
use crate::model::link::wire::{Arrival, PowerCut, Wire};
use crate::model::link::Side;
use crate::model::platform::Platform;
use crate::model::stats::{Counter, Counters, PortCount};
use crate::model::trace::Note;

#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    pub(super) source: PortId,
    pub(super) destination: PortId,
}

impl Route {
    #[inline]
    pub(super) fn reversed(self) -> Self {
        Self {
            source: self.destination,
            destination: self.source,
        }
    }

    #[inline]
    pub(super) fn is_that_of(self, header: &Header) -> bool {
        header.destination == self.destination && header.source == self.source
    }
}

/// Addresses and numbers a port's sequences.
pub(super) struct Sequencer {
    pub(super) route: Route,
    next_id: u8,
    /// The F_CTL bits of all its frames.
    context: u32,
}

impl Sequencer {
    #[inline]
    pub(super) fn new(side: Side, route: Route) -> Self {
        Self {
            route,
            next_id: 0,
            context: match side {
                Side::Initiator => 0,
                Side::Target => control::FROM_RESPONDER,
            },
        }
    }

    #[inline]
    pub(super) fn header(&mut self, routing: Routing, exchange: Exchange, bits: u32) -> Header {
        let header = Header {
            routing,
            destination: self.route.destination,
            source: self.route.source,
            control: self.context | bits,
            sequence_id: self.next_id,
            sequence_count: 0,
            exchange,
            offset: 0,
        };
        if header.has(control::END_SEQUENCE) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        header
    }
}

pub(super) struct Outgoing<'a> {
    pub(super) header: Header,
    /// With its fill.
    pub(super) payload: &'a [u8],
    pub(super) kind: FrameKind,
    pub(super) resent: bool,
}

pub(super) trait NPort {
    const SIDE: Side;

    fn id(&self) -> PortId;
    fn has_frames(&self) -> bool;
    fn transmit(&mut self) -> Option<Outgoing<'_>>;
    /// The next FCP_DATA frames, if they may cross in a batch.
    fn transmit_batch(&mut self) -> Option<FrameBatch<'_>>;
    fn receive(&mut self, header: &Header, content: FcpContent<'_>);
    /// Whether its frames simply follow on.
    fn awaits(&self, batch: &FrameBatch<'_>) -> bool;
    /// Takes such frames, and hands their whole blocks on at once.
    fn receive_awaited(&mut self, batch: FrameBatch<'_>);
    /// Hands on the whole blocks that have arrived. It is called at the end of each sequence.
    fn drain(&mut self);
}

#[inline]
pub(super) fn send_sequence<P: Platform, S: NPort, R: NPort>(
    sender: &mut S,
    receiver: &mut R,
    wire: &mut Wire<P>,
    env: &Env<'_, P>,
) -> Result<(), PowerCut> {
    let route = Route {
        source: sender.id(),
        destination: receiver.id(),
    };
    loop {
        if let Some(batch) = sender.transmit_batch() {
            if batch::carry(batch, route, receiver, env) {
                break;
            }
            continue;
        }
        let Some(outgoing) = sender.transmit() else {
            break;
        };
        let label = Label {
            from: S::SIDE,
            kind: outgoing.kind,
            resent: outgoing.resent,
        };
        let header = outgoing.header.encode();
        let frame = Frame::new(&header, outgoing.payload);
        if S::SIDE == Side::Initiator {
            count_sent(env.counters, &frame, &outgoing.header);
        }
        match wire.carry(frame, label, env) {
            Arrival::Nothing => {}
            Arrival::PowerCut => return Err(PowerCut),
            Arrival::Frame { frame, copies, .. } => {
                (0..copies).for_each(|_| receive_frame(&frame, route, receiver, env))
            }
        }
        if outgoing.header.has(control::END_SEQUENCE) {
            break;
        }
    }
    receiver.drain();
    Ok(())
}

#[inline(always)]
pub(super) fn receive_frame<P: Platform, R: NPort>(
    frame: &Frame<'_>,
    route: Route,
    receiver: &mut R,
    env: &Env<'_, P>,
) {
    if R::SIDE == Side::Initiator {
        env.counters.add_to_port(PortCount::FramesReceived, 1);
        env.counters
            .add_to_port(PortCount::WordsReceived, words(frame));
    }
    match admit::<P>(frame, route) {
        Some((header, content)) => receiver.receive(&header, content),
        None => discard(R::SIDE, frame, env),
    }
}

/// With SOF and EOF.
#[inline]
fn words(frame: &Frame<'_>) -> u64 {
    (frame.length() / DWORD + 2) as u64
}

#[inline]
pub(super) fn count_sent(counters: &Counters, frame: &Frame<'_>, header: &Header) {
    counters.add_to_port(PortCount::FramesSent, 1);
    counters.add_to_port(PortCount::WordsSent, words(frame));
    if header.routing == Routing::DATA {
        let bytes = frame.payload.len().saturating_sub(header.fill());
        counters.add_to_port(PortCount::OutputBytes, bytes as u64);
    }
}

#[cold]
fn discard<P: Platform>(receiver: Side, frame: &Frame<'_>, env: &Env<'_, P>) {
    env.counters.bump(Counter::DiscardedFrames);
    env.tracer.note(receiver, Note::Discarded);
    let has_bad_crc = is_delimited(frame) && !frame.crc_is_good::<P>();
    if has_bad_crc {
        env.tracer.bad_crc(receiver);
    }
    if receiver == Side::Initiator {
        env.counters.add_to_port(PortCount::ErrorFrames, 1);
        env.counters
            .add_to_port(PortCount::InvalidCrcs, has_bad_crc.into());
    }
}

#[inline]
fn is_delimited(frame: &Frame<'_>) -> bool {
    frame.has_eof && LEGAL_LENGTHS.contains(&frame.length())
}

/// `None` for a bad frame. Class 3 discards it, and does not tell the sender.
#[inline]
fn admit<'a, P: Platform>(frame: &Frame<'a>, route: Route) -> Option<(Header, FcpContent<'a>)> {
    if !is_delimited(frame) || !frame.crc_is_good::<P>() {
        return None;
    }
    let header = Header::parse(frame.header).filter(|it| route.is_that_of(it))?;
    let unfilled = frame.payload.len().checked_sub(header.fill())?;
    let content = FcpContent::parse(&header, frame.payload.get(..unfilled)?)?;
    Some((header, content))
}
