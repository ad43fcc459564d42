// SPDX-License-Identifier: GPL-2.0

//! A device's files `recording`, `marks`, `events` and `blocks`.

use core::fmt;

use super::Device;
use crate::model::platform::Platform;
use crate::model::scsi::pi::{PiType, Tuple, TUPLE_SIZE};
use crate::model::store::cache::CacheState;
use crate::model::store::medium::Medium;
use crate::model::store::recording::command::{Command, RecordingError};
use crate::model::store::recording::ByteSink;
use crate::model::unit::sbc::{Batch, Failure, Geometry};
use crate::model::unit::zbc::Zones;

/// How many records of `blocks` move under one hold of the cache's lock.
const RECORDS_IN_A_BATCH: usize = 16;

/// What `lseek` looks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sought {
    Data,
    Hole,
}

fn record_bytes(geometry: &Geometry) -> usize {
    geometry.block_size.bytes() + TUPLE_SIZE
}

/// Cuts `records`, which lie at `offset` of `blocks`, into batches.
fn for_each_batch(
    geometry: &Geometry,
    offset: u64,
    records: &mut [u8],
    mut handle: impl FnMut(&mut Batch<'_>) -> Result<(), RecordingError<'static>>,
) -> Result<(), RecordingError<'static>> {
    let stride = record_bytes(geometry);
    if offset % stride as u64 != 0 || records.len() % stride != 0 {
        return Err(RecordingError::PartialRecord {
            record_bytes: stride,
        });
    }
    let mut lba = offset / stride as u64;
    for chunk in records.chunks_mut(RECORDS_IN_A_BATCH * stride) {
        let mut tuples = [[0; TUPLE_SIZE]; RECORDS_IN_A_BATCH];
        let tuples = tuples.get_mut(..chunk.len() / stride).unwrap_or_default();
        let batch = &mut Batch::new(lba, geometry.block_size, stride, chunk, tuples);
        handle(batch)?;
        lba = batch.lbas().end;
    }
    Ok(())
}

impl<P: Platform> Device<P> {
    /// The power stays on while `run` has the medium.
    fn with_medium<'a, R>(
        &self,
        run: impl FnOnce(&dyn Medium) -> Result<R, RecordingError<'a>>,
    ) -> Result<R, RecordingError<'a>> {
        let target = self.target();
        let state = target.state();
        let unit = target.unit();
        let unit = unit.filter(|_| state.is_powered() && !target.power_was_cut());
        let unit = unit.ok_or(RecordingError::NoPower)?;
        run(unit.medium().ok_or(RecordingError::NoBlocks)?)
    }

    /// No command runs on a zoned disk while `run` has its zones.
    fn with_zones<R>(&self, run: impl FnOnce(&mut CacheState<P>, Option<&mut Zones<P>>) -> R) -> R {
        let target = self.target();
        let unit = target.unit();
        let mut zones = unit
            .as_ref()
            .and_then(|unit| unit.lock_zones(&target.cache));
        (target.cache).with_state(|state| run(state, zones.as_deref_mut()))
    }

    pub fn show_recording(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let geometry = self.with_medium(|medium| Ok(medium.geometry()?)).ok();
        self.with_zones(|state, zones| {
            let zones = zones.filter(|_| geometry.is_some());
            state.recording.show(geometry, zones.as_deref(), out)
        })
    }

    /// Obeys each line in turn, up to the first that it refuses.
    pub fn store_recording<'a>(&self, text: &'a [u8]) -> Result<(), RecordingError<'a>> {
        let cache = &self.target().cache;
        for line in text.split(|&byte| byte == b'\n') {
            if line.trim_ascii().is_empty() {
                continue;
            }
            match Command::parse(line)? {
                // A device that has lost its power has lost its recording too.
                Command::Discard => self.with_zones(|state, _| state.recording.discard()),
                command => self.with_medium(|medium| {
                    if matches!(command, Command::Start { .. }) && !cache.is_present() {
                        return Err(RecordingError::NoCache);
                    }
                    self.with_zones(|state, zones| state.obey(medium, zones, command))
                })?,
            }
        }
        Ok(())
    }

    pub fn show_events(&self, out: &mut dyn ByteSink) -> fmt::Result {
        let cache = &self.target().cache;
        cache.with_state(|state| state.recording.show_events(out))
    }

    pub fn show_marks(&self, out: &mut dyn ByteSink) -> fmt::Result {
        let cache = &self.target().cache;
        cache.with_state(|state| state.recording.show_marks(out))
    }

    pub fn store_marks(&self, bytes: &[u8]) -> Result<(), RecordingError<'static>> {
        let cache = &self.target().cache;
        cache.with_state(|state| state.recording.mark(bytes))
    }

    /// The length of `blocks`.
    pub fn blocks_size(&self) -> Result<u64, RecordingError<'static>> {
        let geometry = self.with_medium(|medium| Ok(medium.geometry()?))?;
        Ok(geometry.blocks() * record_bytes(&geometry) as u64)
    }

    /// Fills `buffer` with as many whole records as it and the medium have. Returns their bytes.
    pub fn read_blocks(
        &self,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<usize, RecordingError<'static>> {
        self.with_medium(|medium| {
            let geometry = medium.geometry()?;
            let stride = record_bytes(&geometry);
            let left = (geometry.blocks() * stride as u64).saturating_sub(offset);
            // A buffer that is too short for one record stays as it is, and is refused below.
            let whole = (buffer.len() - buffer.len() % stride).max(buffer.len().min(stride));
            let len = left.min(whole as u64) as usize;
            let records = buffer.get_mut(..len).unwrap_or_default();
            for_each_batch(&geometry, offset, records, |batch| {
                self.target().cache.load(medium, batch)?;
                let _: Result<(), Failure> = batch.try_for_each(|_, _, tuple, inline| {
                    if let Some(inline) = inline {
                        let has_tuples = geometry.pi_type != PiType::Type0;
                        *inline = if has_tuples {
                            *tuple
                        } else {
                            Tuple::ESCAPE.to_bytes()
                        };
                    }
                    Ok(())
                });
                Ok(())
            })?;
            Ok(len)
        })
    }

    /// `is_whole` is false if more records follow these, and the last of these may be cut off.
    /// Returns the bytes that it took.
    pub fn write_blocks(
        &self,
        offset: u64,
        records: &mut [u8],
        is_whole: bool,
    ) -> Result<usize, RecordingError<'static>> {
        self.with_medium(|medium| {
            let geometry = medium.geometry()?;
            let (stride, blocks) = (record_bytes(&geometry), geometry.blocks());
            let len = records.len() - if is_whole { 0 } else { records.len() % stride };
            if offset.saturating_add(len as u64) > blocks * stride as u64 {
                return Err(RecordingError::PastLastBlock { blocks });
            }
            let records = records.get_mut(..len).unwrap_or_default();
            for_each_batch(&geometry, offset, records, |batch| {
                let _: Result<(), Failure> = batch.try_for_each(|_, _, tuple, inline| {
                    *tuple = inline.map_or(*tuple, |inline| *inline);
                    Ok(())
                });
                self.with_zones(|state, zones| state.store_for_user(medium, zones, batch))
            })?;
            Ok(len)
        })
    }

    /// The first offset from `offset` on that is of the kind sought. The end counts as a hole.
    pub fn seek_blocks(
        &self,
        offset: u64,
        sought: Sought,
    ) -> Result<Option<u64>, RecordingError<'static>> {
        self.with_medium(|medium| {
            let geometry = medium.geometry()?;
            let (stride, blocks) = (record_bytes(&geometry) as u64, geometry.blocks());
            let mut lba = offset / stride;
            if lba >= blocks {
                return Ok(None);
            }
            while lba < blocks {
                let cache = &self.target().cache;
                let extent = cache.extent(medium, geometry.block_size, lba..blocks)?;
                if extent.mapped == (sought == Sought::Data) {
                    break;
                }
                lba += extent.blocks;
                P::relax();
            }
            Ok((lba < blocks || sought == Sought::Hole).then_some(offset.max(lba * stride)))
        })
    }
}
