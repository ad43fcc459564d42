// SPDX-License-Identifier: GPL-2.0

//! Which recorded writes a state has.

use core::ops::Range;

use super::command::{Loss, Losses, RecordingError};
use super::events::Events;
use crate::model::platform::{Map, NoMemory, Platform, Vector};
use crate::model::store::span::Span;
use crate::model::unit::zbc::WritePointers;

pub(super) struct Selection<P: Platform> {
    /// How many had begun when the power failed.
    writes: u32,
    /// The lost blocks of each write that has any.
    lost: P::Map<P::Vec<Range<u64>>>,
}

impl<P: Platform> Default for Selection<P> {
    fn default() -> Self {
        Self {
            writes: 0,
            lost: Map::new(),
        }
    }
}

impl<P: Platform> Selection<P> {
    pub(super) fn first(events: &Events<P>, writes: u64) -> Result<Self, RecordingError<'static>> {
        let recorded = events.writes();
        if writes > recorded.into() {
            return Err(RecordingError::TooManyWrites { writes, recorded });
        }
        Ok(Self {
            writes: writes as u32,
            lost: Map::new(),
        })
    }

    /// Takes none of `losses` if one is wrong.
    pub(super) fn lose<'a>(
        &mut self,
        events: &Events<P>,
        losses: Losses<'a>,
    ) -> Result<(), RecordingError<'a>> {
        for loss in losses.clone() {
            self.blocks_of(events, &loss?)?;
        }
        for loss in losses.flatten() {
            let run = self.blocks_of(events, &loss)?;
            if self.lost.get(loss.write).is_none() {
                self.lost.insert(loss.write, Vector::new())?;
            }
            self.lost.get_mut(loss.write).ok_or(NoMemory)?.push(run)?;
        }
        Ok(())
    }

    fn written(&self, events: &Events<P>, write: u64) -> Option<Range<u64>> {
        let index = u32::try_from(write)
            .ok()
            .filter(|&index| index < self.writes)?;
        events.blocks_of(index).cloned()
    }

    fn blocks_of<'a>(
        &self,
        events: &Events<P>,
        loss: &Loss<'a>,
    ) -> Result<Range<u64>, RecordingError<'a>> {
        let (write, writes) = (loss.write, self.writes);
        let whole = self.written(events, write);
        let whole = whole.ok_or(RecordingError::WriteNotInState { write, writes })?;
        let run = loss.run.as_ref().unwrap_or(&whole);
        if run.start < whole.start || run.end > whole.end {
            return Err(RecordingError::BlocksNotInWrite {
                loss: loss.text,
                lba: whole.start,
                count: whole.end - whole.start,
            });
        }
        Ok(run.clone())
    }

    /// Takes the pointers from the start to the state. Each stops at the first block that is lost.
    pub(super) fn move_pointers(&self, events: &Events<P>, pointers: &mut WritePointers<P>) {
        for write in 0..self.writes {
            let lost = self.lost.get(write.into()).map_or(&[][..], |runs| runs);
            let lost = lost.iter().filter(|run| !run.is_empty());
            let kept_end = lost.map(|run| run.start).min().unwrap_or(u64::MAX);
            events.move_pointers(write, kept_end, pointers);
            P::relax();
        }
    }

    /// The mask of the blocks of `span` that the state has from `write`.
    pub(super) fn kept_blocks(&self, events: &Events<P>, write: u32, span: &Span) -> u8 {
        let written = self.written(events, write.into());
        let written = written.map_or(0, |run| span.mask_of(&run));
        let lost = self.lost.get(write.into()).map_or(&[][..], |runs| runs);
        lost.iter()
            .fold(written, |kept, run| kept & !span.mask_of(run))
    }
}
