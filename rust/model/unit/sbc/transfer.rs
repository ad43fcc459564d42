// SPDX-License-Identifier: GPL-2.0

//! READ, WRITE, VERIFY, WRITE AND VERIFY and WRITE SAME. No lock is held while a guard is computed.

use core::ops::Range;

use super::accepted::AcceptedCommand;
use super::channel::Channel;
use super::{Backend, Batch, Failure, TupleBytes};
use crate::model::bytes::{copy, is_zero, within};
use crate::model::env::Env;
use crate::model::link::CutShort;
use crate::model::platform::{Platform, PAGE_SIZE};
use crate::model::scsi::block::{Verb, LBDATA, UNMAP};
use crate::model::scsi::pi::{split_block, Tuple, TUPLE_SIZE};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::stats::Party;

const MISCOMPARE: Sense = Sense::new(SenseKey::MISCOMPARE, Asc(0x1d, 0x00));
const TUPLES_IN_A_PAGE: usize = 8;

/// Moves the blocks of one command.
pub(super) struct BlockMover<'a, P: Platform, B> {
    pub(super) channel: Channel<'a, P, B>,
    /// For the blocks in the port's buffer.
    pub(super) tuples: &'a mut [TupleBytes],
    /// For blocks that do not travel.
    pub(super) page: &'a mut [u8],
}

#[inline(always)]
fn check<P: Platform>(
    env: &Env<'_, P>,
    accepted: &AcceptedCommand,
    lba: u64,
    data: &[u8],
    tuple: TupleBytes,
) -> Result<(), Sense> {
    accepted
        .check::<P>(lba, data, Tuple::from_bytes(tuple))
        .map_err(|field| {
            env.caught(Party::Target, field, lba);
            Sense::aborted(Asc::check_failed(field))
        })
}

/// Runs the second step on the blocks that passed the first. The earliest failure counts.
#[inline(always)]
fn pass_on(
    batch: &mut Batch<'_>,
    first: Result<(), Failure>,
    second: impl FnOnce(&mut Batch<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let end = first.map_or_else(|failure| failure.lba, |()| u64::MAX);
    second(&mut batch.before(end)).and(first)
}

/// Cuts the bytes at `offset` of the transfer into as few batches as `tuples` allows.
#[inline(always)]
fn for_each_batch<E>(
    accepted: &AcceptedCommand,
    offset: usize,
    bytes: &mut [u8],
    tuples: &mut [TupleBytes],
    mut handle: impl FnMut(&mut Batch<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let first = accepted.layout.blocks_in(offset);
    let count = accepted
        .layout
        .blocks_in(bytes.len())
        .min((accepted.command.blocks as usize).saturating_sub(first));
    let mut done = 0;
    while done < count && !tuples.is_empty() {
        let now = tuples.len().min(count - done);
        handle(&mut Batch::new(
            accepted.command.lba + (first + done) as u64,
            accepted.geometry.block_size,
            accepted.layout.stride(),
            bytes
                .get_mut(done * accepted.layout.stride()..)
                .unwrap_or_default(),
            &mut tuples[..now],
        ))?;
        done += now;
    }
    Ok(())
}

/// Cuts `run` into batches that fit `page`.
fn for_each_page<P: Platform>(
    accepted: &AcceptedCommand,
    mut run: Range<u64>,
    page: &mut [u8],
    mut handle: impl FnMut(&mut Batch<'_>) -> Result<(), Sense>,
) -> Result<(), Sense> {
    let size = accepted.geometry.block_size;
    let mut tuples = [[0; TUPLE_SIZE]; TUPLES_IN_A_PAGE];
    while !run.is_empty() {
        let count = size.blocks_in(PAGE_SIZE as u64).min(run.end - run.start);
        let tuples = tuples.get_mut(..count as usize).unwrap_or_default();
        handle(&mut Batch::new(run.start, size, size.bytes(), page, tuples))?;
        run.start += count;
        P::relax();
    }
    Ok(())
}

impl<P: Platform, B: Backend> Channel<'_, P, B> {
    /// Loads and checks. Where the buffer has room for tuples, they go there.
    #[inline(always)]
    fn read(&mut self, accepted: &AcceptedCommand, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let loaded = self.load(&accepted.geometry, batch);
        if !accepted.is_protected() {
            return loaded;
        }
        pass_on(batch, loaded, |batch| {
            batch.try_for_each(|lba, data, tuple, inline| {
                if let Some(inline) = inline {
                    *inline = *tuple;
                }
                check(self.env, accepted, lba, data, *tuple)
            })
        })
    }

    /// Checks the tuples that came with the blocks, or makes some.
    #[inline]
    pub(super) fn admit(
        &self,
        accepted: &AcceptedCommand,
        batch: &mut Batch<'_>,
    ) -> Result<(), Failure> {
        if !accepted.is_protected() {
            return Ok(());
        }
        batch.try_for_each(|lba, data, tuple, inline| {
            let Some(inline) = inline else {
                *tuple = accepted.generate(lba, P::crc_t10dif(data)).to_bytes();
                return Ok(());
            };
            *tuple = *inline;
            check(self.env, accepted, lba, data, *tuple)
        })
    }

    #[inline(always)]
    fn write(&mut self, accepted: &AcceptedCommand, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let admitted = self.admit(accepted, batch);
        pass_on(batch, admitted, |batch| {
            self.store(&accepted.geometry, batch)
        })
    }

    /// Compares the blocks from the initiator with those that are stored.
    pub(super) fn compare(
        &mut self,
        accepted: &AcceptedCommand,
        given: &Batch<'_>,
        page: &mut [u8],
    ) -> Result<(), Sense> {
        for_each_page::<P>(accepted, given.lbas(), page, |stored| {
            // Tuples that are compared are not checked as well.
            if accepted.carries_tuples() {
                self.load(&accepted.geometry, stored)?;
            } else {
                self.read(accepted, stored)?;
            }
            for (at, (lba, &tuple)) in stored.lbas().zip(stored.tuples()).enumerate() {
                let index = (lba - given.lbas().start) as usize;
                let (ours, theirs) = (stored.data(at), given.data(index));
                if ours != theirs {
                    let same = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
                    let blocks_before = if accepted.command.repeats_one_block() {
                        0
                    } else {
                        accepted.index(lba) as usize
                    };
                    let offset = blocks_before * accepted.layout.stride() + same;
                    return Err(MISCOMPARE.with_information(offset as u64));
                }
                if let (true, Some(&sent)) = (accepted.carries_tuples(), given.tuples().get(index))
                {
                    accepted
                        .compare(Tuple::from_bytes(sent), Tuple::from_bytes(tuple))
                        .map_err(|sense| sense.with_information(lba))?;
                }
            }
            Ok(())
        })
    }

    /// Reads `run` without sending it anywhere.
    fn verify(
        &mut self,
        accepted: &AcceptedCommand,
        run: Range<u64>,
        page: &mut [u8],
    ) -> Result<(), Sense> {
        for_each_page::<P>(accepted, run, page, |batch| Ok(self.read(accepted, batch)?))
    }

    #[inline(never)]
    fn take_and_verify(
        &mut self,
        accepted: &AcceptedCommand,
        batch: &mut Batch<'_>,
        page: &mut [u8],
    ) -> Result<(), Sense> {
        match accepted.command.verb {
            Verb::WriteAndVerify => self.write(accepted, batch)?,
            _ => self.admit(accepted, batch)?,
        }
        if accepted.compares()? {
            self.compare(accepted, batch, page)
        } else {
            self.verify(accepted, batch.lbas(), page)
        }
    }
}

impl<P: Platform, B: Backend> BlockMover<'_, P, B> {
    #[inline]
    pub(super) fn produce(
        &mut self,
        accepted: &AcceptedCommand,
        offset: usize,
        burst: &mut [u8],
    ) -> Result<(), CutShort> {
        for_each_batch(accepted, offset, burst, self.tuples, |batch| {
            self.channel.read(accepted, batch)
        })
        .map_err(|failure| CutShort {
            good: (accepted.index(failure.lba) as usize * accepted.layout.stride())
                .saturating_sub(offset),
            sense: failure.into(),
        })
    }

    #[inline]
    pub(super) fn consume(
        &mut self,
        accepted: &AcceptedCommand,
        offset: usize,
        data: &mut [u8],
    ) -> Result<(), Sense> {
        for_each_batch(
            accepted,
            offset,
            data,
            self.tuples,
            |batch| match accepted.command.verb {
                Verb::Write => Ok(self.channel.write(accepted, batch)?),
                _ => self.channel.take_and_verify(accepted, batch, self.page),
            },
        )
    }

    pub(super) fn verify(&mut self, accepted: &AcceptedCommand) -> Result<(), Sense> {
        self.channel.verify(accepted, accepted.lbas(), self.page)
    }

    /// The tuple that came with the one block of `accepted`, once it is checked.
    fn given_tuple(
        &self,
        accepted: &AcceptedCommand,
        block: &mut [u8],
    ) -> Result<Option<Tuple>, Sense> {
        let first = accepted.command.lba;
        let (data, Some(&mut given)) = split_block(block, accepted.geometry.block_size.bytes())
        else {
            return Ok(None);
        };
        check(self.channel.env, accepted, first, data, given)
            .map_err(|sense| sense.with_information(first))?;
        Ok(Some(Tuple::from_bytes(given)))
    }

    /// Compares one block with each block of `accepted`.
    pub(super) fn verify_same(
        &mut self,
        accepted: &AcceptedCommand,
        block: &mut [u8],
    ) -> Result<(), Sense> {
        let given = self.given_tuple(accepted, block)?;
        accepted.lbas().try_for_each(|lba| {
            let tuple = given.map_or(Tuple::ESCAPE, |first| accepted.repeated_tuple(first, lba));
            let (size, tuples) = (accepted.geometry.block_size, &mut [tuple.to_bytes()]);
            let expected = Batch::new(lba, size, accepted.layout.stride(), block, tuples);
            self.channel.compare(accepted, &expected, self.page)
        })
    }

    /// An empty `block` stands for zeros.
    pub(super) fn write_same(
        &mut self,
        accepted: &AcceptedCommand,
        block: &mut [u8],
    ) -> Result<(), Sense> {
        let size = accepted.geometry.block_size;
        let given = self.given_tuple(accepted, block)?;
        let data = within(block, 0..size.bytes());
        // Unmapping must not change what a later read returns, nor spare a block its fault.
        if accepted.command.flags & (UNMAP | LBDATA) == UNMAP
            && is_zero(data)
            && given.is_none_or(|tuple| tuple == Tuple::ESCAPE)
            && !self.channel.env.faults.awaits_blocks()
        {
            return Ok(self.channel.unmap(size, accepted.lbas())?);
        }
        self.page.fill(0);
        for index in 0..size.blocks_in(PAGE_SIZE as u64) as usize {
            copy(self.page, index * size.bytes(), data);
        }
        let guard = P::crc_t10dif(within(self.page, 0..size.bytes()));
        for_each_page::<P>(accepted, accepted.lbas(), self.page, |batch| {
            batch.try_for_each(|lba, data, tuple, _| {
                let made = match given {
                    // The one guard would not fit the stamped blocks, so SBC-2 has them unchecked.
                    _ if accepted.command.flags & LBDATA != 0 => {
                        copy(data, 0, &(lba as u32).to_be_bytes());
                        Tuple::ESCAPE
                    }
                    Some(first) => accepted.repeated_tuple(first, lba),
                    None => accepted.generate(lba, guard),
                };
                *tuple = made.to_bytes();
                Ok(())
            })?;
            Ok(self.channel.store(&accepted.geometry, batch)?)
        })
    }
}
