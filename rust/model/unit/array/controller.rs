// SPDX-License-Identifier: GPL-2.0

//! The controller's data path: blocks pass through the cache, a piece of a strip at a time.
//!
//! A block and its tuple always travel in one member command, so they change together.

use core::ops::Range;

use super::backplane::Backplane;
use super::interface::{flip_blocks, DriveSideInterface, Exposure};
use super::stripes::Place;
use super::Array;
use crate::model::bytes::copy;
use crate::model::env::Env;
use crate::model::fault::rule::Site;
use crate::model::invariant;
use crate::model::link::layout::BlockLayout;
use crate::model::link::Direction;
use crate::model::platform::Platform;
use crate::model::scsi::block::{BlockCommand, ExpectedTags, Verb};
use crate::model::scsi::pi::{split_block, AppTag, Field, PiType, Tuple};
use crate::model::scsi::sense::Sense;
use crate::model::scsi::MAX_CDB;
use crate::model::stats::Party;
use crate::model::unit::sbc::{protect, Backend, Batch, BlockSize, Extent, Failure, FMTPINFO};
use crate::model::unit::Format;

/// Nobody knows what application tag a read will find.
const ANY_APP_TAG: AppTag = AppTag { tag: 0, mask: 0 };

/// The controller during one command of the host.
pub(super) struct Controller<'a, P: Platform> {
    array: &'a Array<P>,
    backplane: Backplane<'a, P>,
    cache: &'a mut [u8],
    env: &'a Env<'a, P>,
    /// The protect field of the members' commands.
    protect: u8,
}

/// The blocks of one member command. They lie at the start of the cache.
#[derive(Clone, Copy)]
struct Piece {
    layout: BlockLayout,
    lba: u64,
    blocks: usize,
}

/// The room of the blocks at `indices` of the cache. They lie there as they cross a member's link.
#[inline]
fn slots(cache: &mut [u8], layout: BlockLayout, indices: Range<usize>) -> &mut [u8] {
    let room = cache.get_mut(indices.start * layout.stride()..indices.end * layout.stride());
    room.unwrap_or_else(|| {
        invariant::broken("a piece is larger than the array's cache");
        &mut []
    })
}

#[inline]
fn slot(cache: &mut [u8], layout: BlockLayout, index: usize) -> &mut [u8] {
    slots(cache, layout, index..index + 1)
}

impl<'a, P: Platform> Controller<'a, P> {
    #[inline]
    pub(super) fn new(
        array: &'a Array<P>,
        backplane: Backplane<'a, P>,
        cache: &'a mut [u8],
        env: &'a Env<'a, P>,
    ) -> Self {
        Self {
            array,
            backplane,
            cache,
            env,
            protect: protect::NONE,
        }
    }

    #[inline]
    fn moves_tuples(&self) -> bool {
        self.protect != protect::NONE
    }

    /// As much of `batch`, from its block `first` on, as one strip and the cache hold.
    #[inline]
    fn piece(&self, batch: &Batch<'_>, first: usize) -> Option<Piece> {
        let layout = BlockLayout::new(batch.block_size().bytes(), self.moves_tuples());
        let lba = batch.lbas().start + first as u64;
        let blocks = (batch.count() - first)
            .min(self.array.stripes.rest_of_strip(lba) as usize)
            .min(layout.blocks_in(self.cache.len()));
        (blocks > 0).then_some(Piece {
            layout,
            lba,
            blocks,
        })
    }

    /// The member's command for `piece`. Its reference tags are the host's LBAs.
    #[inline]
    fn command(&self, verb: Verb, piece: Piece, app: AppTag) -> (Place, BlockCommand) {
        let place = self.array.stripes.locate(piece.lba);
        let tags = ExpectedTags {
            first_reference: piece.lba as u32,
            app,
        };
        let command = BlockCommand {
            protect: self.protect,
            tags: self.moves_tuples().then_some(tags),
            ..BlockCommand::new(verb, place.lba, piece.blocks as u32)
        };
        (place, command)
    }

    /// Moves `piece` between the cache and its member.
    fn transfer(&mut self, verb: Verb, piece: Piece, app: AppTag) -> Result<(), Failure> {
        let (place, command) = self.command(verb, piece, app);
        let direction = match verb {
            Verb::Read => Direction::In,
            _ => Direction::Out,
        };
        if direction == Direction::Out {
            self.backplane
                .prepare_write(place.member, place.lba, piece.blocks);
        }
        let exposure = Exposure {
            faults: self.env.faults,
            layout: piece.layout,
            host_lba: piece.lba,
        };
        let staged = slots(self.cache, piece.layout, 0..piece.blocks);
        let mut interface = DriveSideInterface::new(direction, staged, Some(exposure));
        self.backplane
            .send(
                place.member,
                command.encode(&mut [0; MAX_CDB]),
                &mut interface,
            )
            .map_err(|sense| self.translate(sense, piece, place))
    }

    /// Puts a member's complaint in the host's terms.
    #[cold]
    fn translate(&self, sense: Sense, piece: Piece, start: Place) -> Failure {
        let index = sense.information.and_then(|lba| lba.checked_sub(start.lba));
        let lba = piece.lba
            + index
                .filter(|&index| index < piece.blocks as u64)
                .unwrap_or(0);
        if let Some(field) = sense.asc.failed_field() {
            self.report(field, lba);
        }
        Failure::new(lba, Sense::new(sense.key, sense.asc))
    }

    fn report(&self, field: Field, lba: u64) {
        let place = self.array.stripes.locate(lba);
        let (member, own_lba) = (place.member + 1, place.lba);
        self.env.caught_with(
            Party::Drive,
            field,
            lba,
            format_args!(" (member {member}, its LBA {own_lba})"),
        );
    }

    /// What the rules do to blocks while they lie in the cache.
    #[inline]
    fn apply_cache_faults(&mut self, piece: Piece) -> Result<(), Failure> {
        if self.env.faults.has_block_rules() {
            for (index, lba) in (0..piece.blocks).zip(piece.lba..) {
                if let Some(from) = self.env.faults.wrong_buffer(lba) {
                    self.reuse_buffer(piece.layout, index, from)
                        .map_err(|sense| Failure::new(piece.lba, sense))?;
                }
            }
        }
        let staged = slots(self.cache, piece.layout, 0..piece.blocks);
        flip_blocks(
            self.env.faults,
            Site::Cache,
            piece.layout,
            piece.lba,
            staged,
        );
        Ok(())
    }

    /// Reads the host's block `from` into a slot of the cache that is already taken.
    #[cold]
    #[inline(never)]
    fn reuse_buffer(&mut self, layout: BlockLayout, index: usize, from: u64) -> Result<(), Sense> {
        let lba = from.min(self.array.drive.geometry().blocks().saturating_sub(1));
        let (place, mut command) = self.command(
            Verb::Read,
            Piece {
                layout,
                lba,
                blocks: 1,
            },
            ANY_APP_TAG,
        );
        if self.moves_tuples() {
            command.protect = protect::UNCHECKED;
        }
        let slot = slot(self.cache, layout, index);
        let replaced = split_block(slot, layout.block_size())
            .1
            .map(|tuple| Tuple::from_bytes(*tuple));
        let mut interface = DriveSideInterface::<P>::new(Direction::In, slot, None);
        self.backplane.send(
            place.member,
            command.encode(&mut [0; MAX_CDB]),
            &mut interface,
        )?;
        // A block that was never written stands for a write of zeros. Its escape
        // tuple would turn off the very check that the rule is there to try.
        if let ((data, Some(tuple)), Some(replaced)) =
            (split_block(slot, layout.block_size()), replaced)
        {
            if Tuple::from_bytes(*tuple) == Tuple::ESCAPE {
                let made = Tuple {
                    guard: P::crc_t10dif(data),
                    app: replaced.app,
                    reference: lba as u32,
                };
                *tuple = made.to_bytes();
            }
        }
        Ok(())
    }
}

impl<P: Platform> Backend for Controller<'_, P> {
    const ONLY_TYPE_1: bool = true;

    #[inline]
    fn relay(&mut self, protect: u8) {
        self.protect = protect;
    }

    fn load(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let mut done = 0;
        while let Some(mut piece) = self.piece(batch, done) {
            let result = self.transfer(Verb::Read, piece, ANY_APP_TAG);
            if let Err(failure) = result {
                piece.blocks = (failure.lba - piece.lba) as usize;
            }
            self.apply_cache_faults(piece)?;
            let layout = piece.layout;
            batch
                .part(done..done + piece.blocks)
                .try_for_each(|lba, data, tuple, _| {
                    let slot = slot(self.cache, layout, (lba - piece.lba) as usize);
                    let (staged, staged_tuple) = split_block(slot, layout.block_size());
                    copy(data, 0, staged);
                    *tuple = staged_tuple.map_or(Tuple::ESCAPE.to_bytes(), |tuple| *tuple);
                    Ok(())
                })?;
            result?;
            done += piece.blocks;
        }
        Ok(())
    }

    fn store(&mut self, batch: &mut Batch<'_>) -> Result<(), Failure> {
        let mut done = 0;
        while let Some(mut piece) = self.piece(batch, done) {
            // A CDB names one application tag, so a piece ends where the host's changes.
            let tuples = batch.tuples().iter().skip(done).take(piece.blocks);
            let mut tags = tuples.map(|&tuple| Tuple::from_bytes(tuple).app);
            let tag = tags.next().unwrap_or(0);
            let layout = piece.layout;
            if self.moves_tuples() {
                piece.blocks = 1 + tags.take_while(|&next| next == tag).count();
            }
            batch
                .part(done..done + piece.blocks)
                .try_for_each(|lba, data, tuple, _| {
                    let slot = slot(self.cache, layout, (lba - piece.lba) as usize);
                    copy(slot, 0, data);
                    copy(slot, data.len(), tuple);
                    Ok(())
                })?;
            self.apply_cache_faults(piece)?;
            self.transfer(
                Verb::Write,
                piece,
                AppTag {
                    tag,
                    mask: u16::MAX,
                },
            )?;
            done += piece.blocks;
        }
        Ok(())
    }

    fn unmap(&mut self, _: BlockSize, run: Range<u64>) -> Result<(), Failure> {
        let stripes = self.array.stripes;
        let shares = stripes
            .members()
            .map(|member| (member, stripes.share(member, &run)));
        shares
            .filter(|(_, share)| !share.is_empty())
            .try_for_each(|(member, share)| self.backplane.unmap(member, share))
            .map_err(|sense| Failure::new(run.start, sense))
    }

    fn extent(&mut self, _: BlockSize, run: Range<u64>) -> Result<Extent, Sense> {
        self.array.stripes.extent(run, |member, share| {
            let lba = share.start;
            self.backplane.lba_status(Place { member, lba })
        })
    }

    fn format(&mut self, format: Format) -> Result<(), Sense> {
        match format.pi_type {
            PiType::Type0 | PiType::Type1 => self.backplane.format(format),
            PiType::Type2 | PiType::Type3 => Err(FMTPINFO.invalid_in_cdb()),
        }
    }
}
