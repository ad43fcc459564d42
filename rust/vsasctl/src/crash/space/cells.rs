// SPDX-License-Identifier: GPL-2.0

//! Divides the written blocks into runs that share their fate, so that an unmap of 16 TiB costs
//! no more than a small write.

use std::collections::{BTreeSet, HashMap};

use vsas_model::store::recording::ZoneChange;

use crate::crash::contents::{Digest, Digests, UNMAPPED};
use crate::crash::history::{Cut, Flush, History, Step, Write};
use crate::crash::ranges::Blocks;

/// Numbers the different bytes that the blocks of a cell ever hold. Those at the start are 0.
pub type Content = u32;

const NEVER: Cut = Cut::MAX;
/// Goes into the digest of a block below a write pointer, so that even a blank one tells states apart.
const BELOW_POINTER: Digest = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, PartialEq, Eq)]
pub struct Version {
    pub write: usize,
    pub content: Content,
    /// The first cut at which this version or a later one is safe.
    pub settled_at: Cut,
}

/// Blocks that the same writes and flushes cover, and whose versions repeat in the same way.
pub struct Cell {
    pub blocks: Blocks,
    /// Oldest first.
    pub versions: Vec<Version>,
}

impl Cell {
    pub fn place_of(&self, write: usize) -> usize {
        (self.versions).partition_point(|version| version.write < write)
    }

    pub fn content_before(&self, place: usize) -> Content {
        (self.versions[..place].last()).map_or(0, |version| version.content)
    }
}

/// When the writes of one track become safe.
struct Safety<'a> {
    /// The honoured flushes in the order of their beginning, with the first cut after each.
    flushes: Vec<(&'a Flush, Cut)>,
    durable_at: HashMap<usize, Cut>,
}

impl<'a> Safety<'a> {
    fn new(history: &'a History, track: usize) -> Self {
        let (mut flushes, mut durable_at) = (Vec::new(), HashMap::new());
        for (&step, cut) in history.steps.iter().zip(1..) {
            match step {
                Step::FlushEnds(flush) => flushes.push((&history.flushes[flush], cut)),
                Step::DurableWriteEnds(write) => durable_at.extend([(write, cut)]),
                Step::WriteBegins(write) if history.zone_change(step).is_some() => {
                    durable_at.extend([(write, cut)])
                }
                _ => {}
            }
        }
        flushes.retain(|(flush, _)| flush.track == track && flush.is_honoured);
        flushes.sort_by_key(|(flush, _)| flush.begin);
        Self {
            flushes,
            durable_at,
        }
    }

    fn safe_at(&self, number: usize, write: &Write, lba: u64) -> Cut {
        let mut safe_at = self.durable_at.get(&number).copied().unwrap_or(NEVER);
        let earlier = (self.flushes).partition_point(|(flush, _)| flush.begin <= write.end);
        let mut first_end = u64::MAX;
        for &(flush, cut) in &self.flushes[earlier..] {
            if flush.begin > first_end {
                break;
            }
            // No part of an atomic write can be safe without the rest.
            let shares_blocks =
                flush.blocks.start < write.blocks.end && write.blocks.start < flush.blocks.end;
            if flush.blocks.contains(&lba) || write.is_atomic && shares_blocks {
                (safe_at, first_end) = (safe_at.min(cut), first_end.min(flush.end));
            }
        }
        safe_at
    }
}

/// The cells of all tracks, in the order of track and LBA.
pub fn divide(history: &History, digests: &Digests) -> Vec<Cell> {
    let mut cells = Vec::new();
    for (track, baseline) in digests.baselines.iter().enumerate() {
        let safety = Safety::new(history, track);
        // At each edge of a write, that write starts or stops covering the blocks.
        let mut edges = Vec::new();
        for (number, write) in history.writes.iter().enumerate() {
            if write.track == track {
                edges.extend([write.blocks.start, write.blocks.end].map(|lba| (lba, Some(number))));
            }
        }
        for (flush, _) in &safety.flushes {
            edges.extend([(flush.blocks.start, None), (flush.blocks.end, None)]);
        }
        let written = &history.written_at_start[track];
        edges.extend(
            written
                .iter()
                .flat_map(|it| [(it.start, None), (it.end, None)]),
        );
        edges.sort_unstable();
        let mut covering = BTreeSet::new();
        for pair in edges.windows(2) {
            let ((start, toggled), (end, _)) = (pair[0], pair[1]);
            if let Some(write) = toggled.filter(|write| !covering.remove(write)) {
                covering.insert(write);
            }
            if start == end || covering.is_empty() {
                continue;
            }
            let (mut versions, mut settled_at) = (Vec::new(), NEVER);
            for &write in covering.iter().rev() {
                settled_at = settled_at.min(safety.safe_at(write, &history.writes[write], start));
                versions.push(Version {
                    write,
                    content: 0,
                    settled_at,
                });
            }
            versions.reverse();
            let blocks = start..end;
            let zone = written.get(written.partition_point(|it| it.end <= start));
            cells.extend(divide_by_content(
                Cell { blocks, versions },
                zone.is_some_and(|it| it.contains(&start)),
                history,
                baseline,
                &digests.writes,
            ));
        }
    }
    cells
}

fn divide_by_content(
    mut rest: Cell,
    starts_below_pointer: bool,
    history: &History,
    baseline: &[(u64, Digest)],
    written: &[Vec<Digest>],
) -> Vec<Cell> {
    let is_only_unmapped = (rest.versions.iter()).all(|v| history.writes[v.write].is_unmap);
    let (mut cells, mut contents) = (Vec::<Cell>::new(), HashMap::new());
    let marker = |is_below_pointer| if is_below_pointer { BELOW_POINTER } else { 0 };
    let moves_pointer = |write: usize| {
        history.zone_of(write).is_some()
            || history.writes[write].zone_change == Some(ZoneChange::Finish)
    };
    while !rest.blocks.is_empty() {
        let lba = rest.blocks.start;
        let (first, end) = match baseline.get(baseline.partition_point(|block| block.0 < lba)) {
            Some(&(mapped, digest)) if mapped == lba => (digest, lba + 1),
            _ if !is_only_unmapped => (UNMAPPED, lba + 1),
            Some(&(mapped, _)) => (UNMAPPED, mapped.min(rest.blocks.end)),
            None => (UNMAPPED, rest.blocks.end),
        };
        contents.clear();
        contents.insert(first ^ marker(starts_below_pointer), 0);
        for version in &mut rest.versions {
            let offset = lba - history.writes[version.write].blocks.start;
            let digest = written[version.write].get(offset as usize);
            let digest = digest.unwrap_or(&UNMAPPED) ^ marker(moves_pointer(version.write));
            let next = contents.len() as Content;
            version.content = *contents.entry(digest).or_insert(next);
        }
        match cells.last_mut() {
            Some(last) if last.versions == rest.versions => last.blocks.end = end,
            _ => cells.push(Cell {
                blocks: lba..end,
                versions: rest.versions.clone(),
            }),
        }
        rest.blocks.start = end;
    }
    cells
}
