// SPDX-License-Identifier: GPL-2.0

//! Sets of blocks, as ascending ranges that do not touch.

use std::ops::Range;

pub type Blocks = Range<u64>;

pub fn length(set: &[Blocks]) -> u64 {
    set.iter().map(|range| range.end - range.start).sum()
}

pub fn single(range: Blocks) -> Vec<Blocks> {
    union([range])
}

/// Adds a range that starts no earlier than the set's last.
pub fn push(set: &mut Vec<Blocks>, range: Blocks) {
    match set.last_mut() {
        _ if range.is_empty() => {}
        Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
        _ => set.push(range),
    }
}

pub fn union(ranges: impl IntoIterator<Item = Blocks>) -> Vec<Blocks> {
    let mut ranges: Vec<_> = ranges.into_iter().collect();
    ranges.sort_by_key(|range| range.start);
    let mut set = Vec::new();
    for range in ranges {
        push(&mut set, range);
    }
    set
}

pub fn intersection(first: &[Blocks], second: &[Blocks]) -> Vec<Blocks> {
    let mut set = Vec::new();
    for range in first {
        let skipped = second.partition_point(|other| other.end <= range.start);
        let overlapping = second[skipped..].iter();
        for other in overlapping.take_while(|other| other.start < range.end) {
            set.push(range.start.max(other.start)..range.end.min(other.end));
        }
    }
    set
}

pub fn difference(set: &[Blocks], removed: &[Blocks]) -> Vec<Blocks> {
    let starts = [0].into_iter().chain(removed.iter().map(|range| range.end));
    let ends = removed.iter().map(|range| range.start).chain([u64::MAX]);
    intersection(set, &union(starts.zip(ends).map(|(start, end)| start..end)))
}

/// The first `count` blocks of the set, and the rest.
pub fn split(set: &[Blocks], mut count: u64) -> [Vec<Blocks>; 2] {
    let [mut head, mut tail] = [Vec::new(), Vec::new()];
    for range in set {
        let middle = range.start + count.min(range.end - range.start);
        count -= middle - range.start;
        push(&mut head, range.start..middle);
        push(&mut tail, middle..range.end);
    }
    [head, tail]
}
