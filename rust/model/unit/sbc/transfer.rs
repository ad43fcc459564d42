// SPDX-License-Identifier: GPL-2.0

//! READ, WRITE, VERIFY, WRITE AND VERIFY and WRITE SAME. No lock is held while a guard is computed.

use core::ops::Range;

use super::channel::Channel;
use super::task::Task;
use super::{Backend, Batch, Failure, TupleBytes};
use crate::model::bytes::{copy, within};
use crate::model::env::Env;
use crate::model::link::CutShort;
use crate::model::platform::{Platform, PAGE_SIZE};
use crate::model::scsi::block::{Verb, LBDATA, UNMAP};
use crate::model::scsi::pi::{split_block, Tuple, TUPLE_SIZE};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::stats::Party;

const MISCOMPARE: Sense = Sense::new(SenseKey::MISCOMPARE, Asc(0x1d, 0x00));
const TUPLES_IN_A_PAGE: usize = 8;

/// Moves the blocks of one task.
pub(super) struct Mover<'a, P: Platform, B> {
    pub(super) channel: Channel<'a, P, B>,
    /// For the blocks in the port's buffer.
    pub(super) tuples: &'a mut [TupleBytes],
    /// For blocks that do not travel.
    pub(super) page: &'a mut [u8],
}

#[inline(always)]
fn check<P: Platform>(
    env: &Env<'_, P>,
    task: &Task,
    lba: u64,
    data: &[u8],
    tuple: TupleBytes,
) -> Result<(), Sense> {
    task.check::<P>(lba, data, Tuple::from_bytes(tuple))
        .map_err(|field| {
            env.caught(Party::Target, field, lba);
            Sense::aborted(Asc::check_failed(field))
        })
}

/// Runs the second step on the blocks that passed the first. The earliest failure counts.
#[inline]
fn pass_on(
    batch: &mut Batch<'_>,
    first: Result<(), Failure>,
    second: impl FnOnce(&mut Batch<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let end = first.map_or_else(|failure| failure.lba, |()| u64::MAX);
    second(&mut batch.before(end)).and(first)
}

/// Cuts the bytes at `offset` of the transfer into as few batches as `tuples` allows.
#[inline]
fn for_each_batch<E>(
    task: &Task,
    offset: usize,
    bytes: &mut [u8],
    tuples: &mut [TupleBytes],
    mut handle: impl FnMut(&mut Batch<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let blocks_in = |len: usize| len.checked_div(task.stride).unwrap_or(0);
    let first = blocks_in(offset);
    let count = blocks_in(bytes.len()).min((task.command.blocks as usize).saturating_sub(first));
    let mut done = 0;
    while done < count && !tuples.is_empty() {
        let now = tuples.len().min(count - done);
        handle(&mut Batch::new(
            task.command.lba + (first + done) as u64,
            task.geometry.block_size,
            task.stride,
            bytes.get_mut(done * task.stride..).unwrap_or_default(),
            &mut tuples[..now],
        ))?;
        done += now;
    }
    Ok(())
}

/// Cuts `run` into batches that fit `page`.
fn for_each_page<P: Platform>(
    task: &Task,
    mut run: Range<u64>,
    page: &mut [u8],
    mut handle: impl FnMut(&mut Batch<'_>) -> Result<(), Sense>,
) -> Result<(), Sense> {
    let size = task.geometry.block_size;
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
    #[inline]
    fn read(&mut self, task: &Task, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let loaded = self.load(&task.geometry, batch);
        if !task.is_protected() {
            return loaded;
        }
        pass_on(batch, loaded, |batch| {
            batch.try_for_each(|lba, data, tuple, inline| {
                if let Some(inline) = inline {
                    *inline = *tuple;
                }
                check(self.env, task, lba, data, *tuple)
            })
        })
    }

    /// Checks the tuples that came with the blocks, or makes some.
    #[inline]
    fn admit(&self, task: &Task, batch: &mut Batch<'_>) -> Result<(), Failure> {
        if !task.is_protected() {
            return Ok(());
        }
        batch.try_for_each(|lba, data, tuple, inline| {
            let Some(inline) = inline else {
                *tuple = task.generate(lba, P::crc_t10dif(data)).to_bytes();
                return Ok(());
            };
            *tuple = *inline;
            check(self.env, task, lba, data, *tuple)
        })
    }

    #[inline]
    fn write(&mut self, task: &Task, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let admitted = self.admit(task, batch);
        pass_on(batch, admitted, |batch| self.store(&task.geometry, batch))
    }

    /// Compares the blocks from the initiator with those that are stored.
    fn compare(&mut self, task: &Task, given: &Batch<'_>, page: &mut [u8]) -> Result<(), Sense> {
        for_each_page::<P>(task, given.lbas(), page, |stored| {
            // Tuples that are compared are not checked as well.
            if task.carries_tuples() {
                self.load(&task.geometry, stored)?;
            } else {
                self.read(task, stored)?;
            }
            for (at, (lba, &tuple)) in stored.lbas().zip(stored.tuples()).enumerate() {
                let index = (lba - given.lbas().start) as usize;
                let (ours, theirs) = (stored.data(at), given.data(index));
                if ours != theirs {
                    let same = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
                    let blocks_before = if task.command.repeats_one_block() {
                        0
                    } else {
                        task.index(lba) as usize
                    };
                    let offset = blocks_before * task.stride + same;
                    return Err(MISCOMPARE.with_information(offset as u64));
                }
                if let (true, Some(&sent)) = (task.carries_tuples(), given.tuples().get(index)) {
                    task.compare(Tuple::from_bytes(sent), Tuple::from_bytes(tuple))
                        .map_err(|sense| sense.with_information(lba))?;
                }
            }
            Ok(())
        })
    }

    /// Reads `run` without sending it anywhere.
    fn verify(&mut self, task: &Task, run: Range<u64>, page: &mut [u8]) -> Result<(), Sense> {
        for_each_page::<P>(task, run, page, |batch| Ok(self.read(task, batch)?))
    }

    #[inline(never)]
    fn take_and_verify(
        &mut self,
        task: &Task,
        batch: &mut Batch<'_>,
        page: &mut [u8],
    ) -> Result<(), Sense> {
        match task.command.verb {
            Verb::WriteAndVerify => self.write(task, batch)?,
            _ => self.admit(task, batch)?,
        }
        if task.compares()? {
            self.compare(task, batch, page)
        } else {
            self.verify(task, batch.lbas(), page)
        }
    }
}

impl<P: Platform, B: Backend> Mover<'_, P, B> {
    #[inline]
    pub(super) fn produce(
        &mut self,
        task: &Task,
        offset: usize,
        burst: &mut [u8],
    ) -> Result<(), CutShort> {
        for_each_batch(task, offset, burst, self.tuples, |batch| {
            self.channel.read(task, batch)
        })
        .map_err(|failure| CutShort {
            good: (task.index(failure.lba) as usize * task.stride).saturating_sub(offset),
            sense: failure.into(),
        })
    }

    #[inline]
    pub(super) fn consume(
        &mut self,
        task: &Task,
        offset: usize,
        data: &mut [u8],
    ) -> Result<(), Sense> {
        for_each_batch(task, offset, data, self.tuples, |batch| {
            match task.command.verb {
                Verb::Write => Ok(self.channel.write(task, batch)?),
                _ => self.channel.take_and_verify(task, batch, self.page),
            }
        })
    }

    pub(super) fn verify(&mut self, task: &Task) -> Result<(), Sense> {
        self.channel.verify(task, task.lbas(), self.page)
    }

    /// The tuple that came with the one block of `task`, once it is checked.
    fn given_tuple(&self, task: &Task, block: &mut [u8]) -> Result<Option<Tuple>, Sense> {
        let first = task.command.lba;
        let (data, Some(&mut given)) = split_block(block, task.geometry.block_size.bytes()) else {
            return Ok(None);
        };
        check(self.channel.env, task, first, data, given)
            .map_err(|sense| sense.with_information(first))?;
        Ok(Some(Tuple::from_bytes(given)))
    }

    /// Compares one block with each block of `task`.
    pub(super) fn verify_same(&mut self, task: &Task, block: &mut [u8]) -> Result<(), Sense> {
        let given = self.given_tuple(task, block)?;
        task.lbas().try_for_each(|lba| {
            let tuple = given.map_or(Tuple::ESCAPE, |first| task.repeated_tuple(first, lba));
            let (size, tuples) = (task.geometry.block_size, &mut [tuple.to_bytes()]);
            let expected = Batch::new(lba, size, task.stride, block, tuples);
            self.channel.compare(task, &expected, self.page)
        })
    }

    /// An empty `block` stands for zeros.
    pub(super) fn write_same(&mut self, task: &Task, block: &mut [u8]) -> Result<(), Sense> {
        let size = task.geometry.block_size;
        let given = self.given_tuple(task, block)?;
        let data = within(block, 0..size.bytes());
        // Unmapping must not change what a later read returns, nor spare a block its fault.
        if task.command.flags & (UNMAP | LBDATA) == UNMAP
            && data.iter().all(|&byte| byte == 0)
            && given.is_none_or(|tuple| tuple == Tuple::ESCAPE)
            && !self.channel.env.faults.awaits_blocks()
        {
            return Ok(self.channel.unmap(size, task.lbas())?);
        }
        self.page.fill(0);
        for index in 0..size.blocks_in(PAGE_SIZE as u64) as usize {
            copy(self.page, index * size.bytes(), data);
        }
        let guard = P::crc_t10dif(within(self.page, 0..size.bytes()));
        for_each_page::<P>(task, task.lbas(), self.page, |batch| {
            batch.try_for_each(|lba, data, tuple, _| {
                let made = match given {
                    // The one guard would not fit the stamped blocks, so SBC-2 has them unchecked.
                    _ if task.command.flags & LBDATA != 0 => {
                        copy(data, 0, &(lba as u32).to_be_bytes());
                        Tuple::ESCAPE
                    }
                    Some(first) => task.repeated_tuple(first, lba),
                    None => task.generate(lba, guard),
                };
                *tuple = made.to_bytes();
                Ok(())
            })?;
            Ok(self.channel.store(&task.geometry, batch)?)
        })
    }
}
