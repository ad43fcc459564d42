// SPDX-License-Identifier: GPL-2.0

//! The data of a recording, and its digests, which tell the states that hold the same bytes.

use std::hash::{DefaultHasher, Hasher};

use anyhow::Result;
use vsas_model::scsi::pi::{Tuple, TUPLE_SIZE};

use super::history::{History, Write};
use super::ranges::{self, Blocks};

/// Takes the LBA of a block, and its record with those of some blocks that follow it.
pub type Visit<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

/// Where the data of a recording is. A record is a block and then its tuple.
pub trait Source {
    /// Visits, in ascending order, at least the mapped blocks of `set` as they were at the start.
    fn baseline(&self, track: usize, set: &[Blocks], visit: Visit) -> Result<()>;

    /// Visits all blocks of `write`, in ascending order.
    fn written(&self, write: &Write, visit: Visit) -> Result<()>;
}

pub type Digest = u64;

/// Of a block that holds nothing.
pub const UNMAPPED: Digest = 0;

pub fn is_zero(bytes: &[u8]) -> bool {
    // Without an early exit, the compiler takes many bytes at a time.
    bytes.iter().fold(0, |all, byte| all | byte) == 0
}

fn digest(record: &[u8]) -> Digest {
    let (data, tuple) = record.split_at(record.len() - TUPLE_SIZE);
    if tuple == Tuple::ESCAPE.to_bytes() && is_zero(data) {
        return UNMAPPED;
    }
    // No CRC, because blocks often end with their own, and all those would have one digest.
    let mut hasher = DefaultHasher::new();
    hasher.write(record);
    hasher.finish()
}

pub struct Digests {
    /// For each track, by LBA: the blocks that were mapped at the start and changed later.
    pub baselines: Vec<Vec<(u64, Digest)>>,
    /// For each write, those of its blocks. An unmap has none.
    pub writes: Vec<Vec<Digest>>,
}

impl Digests {
    pub fn read(history: &History, source: &dyn Source) -> Result<Self> {
        let (mut baselines, mut writes) = (Vec::new(), Vec::new());
        for (number, track) in history.tracks.iter().enumerate() {
            let own = history.writes.iter().filter(|write| write.track == number);
            let changed = ranges::union(own.map(|write| write.blocks.clone()));
            let mut mapped = Vec::new();
            source.baseline(number, &changed, &mut |lba, records| {
                let digests = records.chunks_exact(track.format.record_size()).map(digest);
                mapped.extend((lba..).zip(digests).filter(|block| block.1 != UNMAPPED));
                Ok(())
            })?;
            baselines.push(mapped);
        }
        for write in &history.writes {
            let size = history.tracks[write.track].format.record_size();
            let mut digests = Vec::new();
            if !write.is_unmap {
                source.written(write, &mut |_, records| {
                    digests.extend(records.chunks_exact(size).map(digest));
                    Ok(())
                })?;
            }
            writes.push(digests);
        }
        Ok(Self { baselines, writes })
    }
}
