// SPDX-License-Identifier: GPL-2.0

//! What each block of a medium may hold, from nothing but the answers that its hosts got.
//!
//! A block has a list of versions, from the oldest that a cut could bring back. A read may return
//! the last one that is known to have landed, or any later one. What it returns narrows the list.

use std::collections::HashMap;
use std::ops::Range;

/// The rules that damage data in silence strike only these blocks, which may hold anything.
pub const SCRAP: Range<u64> = 0..8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Content {
    Zeros,
    /// It reads as zeros.
    AbovePointer,
    /// The data of the write with this number, which differs from block to block.
    Write(u32),
    /// That of a WRITE SAME.
    Repeated(u32),
}

impl Content {
    fn words(self, lba: u64) -> impl Iterator<Item = [u8; 8]> {
        let first = match self {
            Self::Zeros | Self::AbovePointer => 0,
            Self::Write(number) => (u64::from(number) << 32) | lba,
            Self::Repeated(number) => (u64::from(number) << 32) | u64::from(u32::MAX),
        };
        let step = first.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (0..).map(move |index| first.wrapping_add(step.wrapping_mul(index)).to_le_bytes())
    }

    pub fn fill(self, lba: u64, block: &mut [u8]) {
        for (place, word) in block.chunks_exact_mut(8).zip(self.words(lba)) {
            place.copy_from_slice(&word);
        }
    }

    /// `None` for a block that is torn, damaged or another's.
    pub fn of(lba: u64, block: &[u8]) -> Option<Self> {
        let half = |at: usize| u32::from_le_bytes(block[at..at + 4].try_into().unwrap());
        let content = match (half(4), half(0)) {
            (0, _) => return (*block == [0; 4096][..block.len()]).then_some(Self::Zeros),
            (number, u32::MAX) => Self::Repeated(number),
            (number, _) => Self::Write(number),
        };
        let mut words = block.chunks_exact(8).zip(content.words(lba));
        words.all(|(found, word)| found == word).then_some(content)
    }

    pub fn reads_as(self, other: Self) -> bool {
        self == other || (self, other) == (Self::AbovePointer, Self::Zeros)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Version {
    pub content: Content,
    /// When its command ended.
    pub time: u64,
    pub has_landed: bool,
    /// If it has landed, no cut takes it back.
    pub is_durable: bool,
}

/// The first has landed, and is durable.
#[derive(Clone)]
struct Versions(Vec<Version>);

impl Versions {
    fn first_readable(&self) -> usize {
        self.0.iter().rposition(|it| it.has_landed).unwrap()
    }

    fn drop_unreachable(&mut self) {
        let floor = self.0.iter().rposition(|it| it.has_landed && it.is_durable);
        self.0.drain(..floor.unwrap());
    }
}

#[derive(Default)]
pub struct Shadow {
    blocks: Vec<Versions>,
    atomic_writes: HashMap<Content, Range<u64>>,
    /// The writes that were acknowledged, and then lost to a cut.
    pub lost_writes: u64,
    acknowledged: Vec<Content>,
}

impl Shadow {
    pub fn len(&self) -> u64 {
        self.blocks.len() as u64
    }

    pub fn extend_to(&mut self, blocks: u64, content: Content) {
        let version = Version {
            content,
            time: 0,
            has_landed: true,
            is_durable: true,
        };
        self.blocks.resize(blocks as usize, Versions(vec![version]));
        self.acknowledged.resize(blocks as usize, content);
    }

    fn tracked(lbas: Range<u64>) -> Range<usize> {
        lbas.start.max(SCRAP.end) as usize..lbas.end.max(SCRAP.end) as usize
    }

    /// What a read may return, from the oldest on.
    pub fn readable(&self, lba: u64) -> impl DoubleEndedIterator<Item = Content> + '_ {
        let versions = &self.blocks[lba as usize];
        let readable = &versions.0[versions.first_readable()..];
        readable.iter().map(|it| it.content)
    }

    pub fn write(&mut self, lbas: Range<u64>, version: Version) {
        for lba in Self::tracked(lbas) {
            self.blocks[lba].0.push(version);
            self.blocks[lba].drop_unreachable();
            if version.has_landed {
                self.acknowledged[lba] = version.content;
            }
        }
    }

    pub fn note_atomic(&mut self, content: Content, lbas: Range<u64>) {
        self.atomic_writes.insert(content, lbas);
    }

    /// Makes the writes durable that ended before `time`.
    pub fn flush(&mut self, lbas: Range<u64>, time: u64) {
        let blocks = self.blocks[Self::tracked(lbas)].iter_mut();
        for versions in blocks.filter(|it| it.0.len() > 1) {
            (versions.0.iter_mut()).for_each(|it| it.is_durable |= it.time < time);
            versions.drop_unreachable();
        }
    }

    pub fn flush_all(&mut self) {
        self.flush(0..self.len(), u64::MAX);
    }

    /// Each block may go back to any of its versions, and then stays so.
    pub fn cut(&mut self) {
        for version in self.blocks.iter_mut().flat_map(|it| &mut it.0[1..]) {
            (version.has_landed, version.is_durable) = (false, true);
        }
    }

    /// The drive has said that the block holds something that `fits`. Panics if it cannot.
    pub fn observe(&mut self, lba: u64, what: &dyn Fn() -> String, fits: impl Fn(Content) -> bool) {
        if SCRAP.contains(&lba) {
            return;
        }
        let versions = &mut self.blocks[lba as usize];
        let first = versions.first_readable();
        let Some(last) = versions.0[first..].iter().rposition(|it| fits(it.content)) else {
            let all = &versions.0;
            panic!("block {lba} {}, but its shadow is {all:?}", what());
        };
        if first + 1 == versions.0.len() {
            return;
        }
        let missing = versions.0.split_off(first + last + 1);
        let candidates = versions.0.split_off(first).into_iter();
        let (mut fitting, covered): (Vec<_>, Vec<_>) = candidates.partition(|it| fits(it.content));
        // Any one of them is the one that landed.
        let landed = Version {
            content: fitting[0].content,
            time: fitting[fitting.len() - 1].time,
            has_landed: true,
            is_durable: fitting.iter().all(|it| it.is_durable),
        };
        let is_sure = fitting.len() == 1;
        if fitting[0].has_landed {
            // What it has covered came before it.
            versions.0.push(fitting[0]);
        }
        fitting[0] = landed;
        versions.0.extend(covered.into_iter().chain(fitting));
        versions.drop_unreachable();

        let acknowledged = &mut self.acknowledged[lba as usize];
        if missing.iter().any(|it| it.content == *acknowledged) {
            (*acknowledged, self.lost_writes) = (landed.content, self.lost_writes + 1);
        }
        for version in missing {
            self.settle_atomic(version.content, false);
        }
        if is_sure {
            self.settle_atomic(landed.content, true);
        }
    }

    /// What holds for one block of an atomic write holds for all.
    fn settle_atomic(&mut self, content: Content, has_landed: bool) {
        let lbas = self.atomic_writes.get(&content).cloned();
        for versions in &mut self.blocks[Self::tracked(lbas.unwrap_or(0..0))] {
            let Some(index) = versions.0.iter().position(|it| it.content == content) else {
                continue;
            };
            if has_landed {
                versions.0[index].has_landed = true;
                versions.drop_unreachable();
            } else if !versions.0[index].has_landed {
                versions.0.remove(index);
            }
        }
    }

    pub fn observe_pointer(&mut self, zone: Range<u64>, pointer: u64) {
        let what = || format!("lies in a zone whose pointer is {pointer}");
        assert!(
            (zone.start..=zone.end).contains(&pointer),
            "{zone:?} {}",
            what()
        );
        for lba in zone {
            self.observe(lba, &what, |it| {
                (it == Content::AbovePointer) == (lba >= pointer)
            });
        }
    }
}
