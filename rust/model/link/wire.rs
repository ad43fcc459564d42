// SPDX-License-Identifier: GPL-2.0

//! The cable, with the jammer and the analyser on it. A port sees only what comes out.

use super::cables::{self, Passage};
use super::frame::{Frame, Label, CRC_LEN, HEADER_LEN};
use super::jammer::Fate;
use super::rewrite::Rewrite;
use crate::model::bytes;
use crate::model::env::Env;
use crate::model::fault::rule::Damage;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::settings::FrameCrc;
use crate::model::stats::{Counter, PhyError};
use crate::model::trace::{Captured, Event, Mark};

/// Longer than any legal frame of either protocol.
const OVERLONG: usize = 2176;
/// Shorter than any legal frame.
const RUNT: usize = 16;

/// What reaches the far end.
pub enum Arrival<'a> {
    Nothing,
    Frame {
        frame: Frame<'a>,
        /// How often it arrives.
        copies: u8,
        /// The cable on which its ACK or NAK will be lost.
        reply_lost: Option<u8>,
    },
    PowerCut,
}

/// The target's power failed under way.
pub struct PowerCut;

pub struct Wire<P: Platform> {
    /// A damaged copy of a frame. The sender's buffer stays as it was.
    damaged: P::Vec<u8>,
}

impl<P: Platform> Wire<P> {
    pub fn new() -> Result<Self, NoMemory> {
        Ok(Self {
            damaged: Vector::filled(OVERLONG, 0)?,
        })
    }

    /// Whether each frame needs its CRC, damaged or not.
    #[inline]
    fn needs_crcs(env: &Env<'_, P>) -> bool {
        env.tracer.is_on() || env.mode.settings.frame_crc == FrameCrc::Always
    }

    /// How many bytes can cross before one might be looked at or changed.
    #[inline]
    pub fn clear_bytes(env: &Env<'_, P>) -> usize {
        if Self::needs_crcs(env) {
            return 0;
        }
        env.faults.safe_bytes(env.identity.phys)
    }

    /// All that a clear cable does to a frame.
    #[inline]
    pub fn count(label: Label, env: &Env<'_, P>) {
        env.counters.bump(Counter::Frames);
        if label.resent {
            env.counters.bump(Counter::Retransmits);
        }
    }

    #[inline]
    pub fn carry<'a>(
        &'a mut self,
        frame: Frame<'a>,
        label: Label,
        env: &Env<'_, P>,
    ) -> Arrival<'a> {
        Self::count(label, env);
        if env.faults.jammer().is_none() && !Self::needs_crcs(env) {
            return Arrival::Frame {
                frame,
                copies: 1,
                reply_lost: None,
            };
        }
        self.carry_watched(frame, label, env)
    }

    #[inline(never)]
    fn carry_watched<'a>(
        &'a mut self,
        mut frame: Frame<'a>,
        label: Label,
        env: &Env<'_, P>,
    ) -> Arrival<'a> {
        let passage = cables::judge_frame(env, label, frame.length());
        let (fate, cable, reply_lost) = (passage.fate, passage.cable, passage.reply_lost);
        if let Fate::Rewritten(rewrite) = fate {
            return self.carry_rewritten(frame, rewrite, label, passage, env);
        }
        if fate != Fate::Intact || Self::needs_crcs(env) {
            frame.crc = Some(frame.compute_crc::<P>());
        }
        let mark = match fate {
            Fate::Intact | Fate::Rewritten(_) | Fate::Duplicated => Mark::Intact,
            Fate::Lost | Fate::PowerCut => Mark::Lost,
            Fate::Flipped(_) | Fate::Damaged(_) => Mark::Damaged,
        };
        Self::trace(&frame, label, cable, mark, env);
        if fate == Fate::Duplicated {
            let copy = Label {
                resent: true,
                ..label
            };
            Self::trace(&frame, copy, cable, mark, env);
        }
        let count = |error| cables::count_error(env, cable.unwrap_or(0), label.from, error);
        let frame = match fate {
            Fate::Intact | Fate::Rewritten(_) | Fate::Duplicated => frame,
            Fate::PowerCut => return Arrival::PowerCut,
            Fate::Lost => {
                count(PhyError::InvalidDword);
                return Arrival::Nothing;
            }
            Fate::Flipped(bit) => self.flip(frame, bit),
            Fate::Damaged(Damage::Crc) => self.flip(frame, frame.length() * 8 / 2),
            Fate::Damaged(Damage::Short) => self.resize(frame, RUNT),
            Fate::Damaged(Damage::Long) => self.resize(frame, OVERLONG),
            Fate::Damaged(Damage::NoEof) => Frame {
                has_eof: false,
                ..frame
            },
        };
        if mark == Mark::Damaged {
            count(PhyError::InvalidDword);
            count(PhyError::RunningDisparity);
        }
        Arrival::Frame {
            frame,
            copies: 1 + u8::from(fate == Fate::Duplicated),
            reply_lost,
        }
    }

    /// The trace shows the frame as it arrives, since nothing on the wire tells it from a good one.
    #[cold]
    #[inline(never)]
    fn carry_rewritten(
        &mut self,
        frame: Frame<'_>,
        rewrite: Rewrite,
        label: Label,
        passage: Passage,
        env: &Env<'_, P>,
    ) -> Arrival<'_> {
        self.copy(frame);
        let body = self.damaged.get_mut(..frame.length() - CRC_LEN);
        rewrite.apply(env.identity.protocol, label.kind, body.unwrap_or_default());
        let mut frame = self.first(frame.length());
        frame.crc = Some(frame.compute_crc::<P>());
        Self::trace(&frame, label, passage.cable, Mark::Intact, env);
        Arrival::Frame {
            frame,
            copies: 1,
            reply_lost: passage.reply_lost,
        }
    }

    #[inline(never)]
    fn trace(frame: &Frame<'_>, label: Label, cable: Option<u8>, mark: Mark, env: &Env<'_, P>) {
        if env.tracer.is_on() {
            let captured = Captured::new(env.identity.protocol, label, frame);
            env.tracer
                .record_on(cable, label.from, Event::Frame(captured), mark);
        }
    }

    fn copy(&mut self, frame: Frame<'_>) {
        self.damaged.fill(0);
        let mut len = bytes::copy(&mut self.damaged, 0, frame.header);
        len += bytes::copy(&mut self.damaged, len, frame.payload);
        bytes::copy(
            &mut self.damaged,
            len,
            &frame.crc.unwrap_or(0).to_le_bytes(),
        );
    }

    fn flip(&mut self, frame: Frame<'_>, bit: usize) -> Frame<'_> {
        self.copy(frame);
        if let Some(byte) = self.damaged.get_mut(bit / 8) {
            *byte ^= 1 << (bit % 8);
        }
        self.first(frame.length())
    }

    fn resize(&mut self, frame: Frame<'_>, length: usize) -> Frame<'_> {
        self.copy(frame);
        self.first(length)
    }

    /// The frame that a receiver makes of the copy's first `length` bytes.
    fn first(&self, length: usize) -> Frame<'_> {
        let all = bytes::within(&self.damaged, 0..length);
        let (body, crc) = all.split_last_chunk().unwrap_or((all, &[0; CRC_LEN]));
        let (header, payload) = body.split_at(HEADER_LEN.min(body.len()));
        Frame {
            header,
            payload,
            crc: Some(u32::from_le_bytes(*crc)),
            has_eof: true,
        }
    }
}
