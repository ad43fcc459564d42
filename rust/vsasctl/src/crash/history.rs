// SPDX-License-Identifier: GPL-2.0

//! The recorded writes, flushes and marks of several devices, in one order.

mod zones;

use std::fmt;
use std::str::SplitAsciiWhitespace;

use anyhow::{bail, ensure, Context, Result};
use vsas_model::scsi::pi::TUPLE_SIZE;
use vsas_model::store::recording::ZoneChange;
use vsas_model::text::Keyword;
use vsas_model::unit::zbc::ZoneLayout;

use super::ranges::Blocks;
use crate::report::printable;
use zones::Pointers;

/// How many steps of a history had happened when the power failed.
pub type Cut = usize;

/// What must be the same for a recording to fit a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub blocks: u64,
    pub block_size: u32,
    pub pi_type: u8,
    pub zones: Option<ZoneLayout>,
}

impl Format {
    /// The bytes of a block and its tuple.
    pub fn record_size(self) -> usize {
        self.block_size as usize + TUPLE_SIZE
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = |blocks: u64| u128::from(blocks) * u128::from(self.block_size);
        let megabytes = bytes(self.blocks) >> 20;
        let (size, pi_type) = (self.block_size, self.pi_type);
        write!(f, "size_mb={megabytes} block_size={size} pi_type={pi_type}")?;
        if let Some(zones) = self.zones {
            write!(f, " zone_size_mb={}", bytes(zones.size()) >> 20)?;
            write!(f, " zone_capacity_mb={}", bytes(zones.capacity()) >> 20)?;
            write!(f, " conventional_zones={}", zones.conventional())?;
            write!(f, " physical_block_size={}", bytes(zones.granularity()))?;
        }
        write!(f, " ({} blocks)", self.blocks)
    }
}

/// One device's part of a recording.
#[derive(Clone, Debug)]
pub struct Track {
    pub name: String,
    pub format: Format,
    /// The module's `events` file.
    pub listing: Vec<u8>,
}

/// A write or an unmap. Its place in [`History::writes`] is its number.
#[derive(Clone, Debug)]
pub struct Write {
    pub track: usize,
    /// Its place among the writes of its own device.
    pub index: usize,
    pub begin: u64,
    pub end: u64,
    pub blocks: Blocks,
    pub is_unmap: bool,
    pub is_durable: bool,
    /// It reaches the medium wholly or not at all.
    pub is_atomic: bool,
    /// Such an unmap is safe from the moment that it begins.
    pub zone_change: Option<ZoneChange>,
}

impl Write {
    /// As the module lists it.
    pub fn verb(&self) -> &'static str {
        let plain = ["write", "unmap"][usize::from(self.is_unmap)];
        self.zone_change.map_or(plain, ZoneChange::word)
    }
}

/// A sequential zone of one of the devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ZoneId {
    track: usize,
    index: usize,
    /// The blocks in a physical block.
    pub granularity: u64,
}

#[derive(Clone, Debug)]
pub struct Flush {
    pub track: usize,
    pub begin: u64,
    pub end: u64,
    pub blocks: Blocks,
    pub is_honoured: bool,
}

#[derive(Clone, Debug)]
pub struct Mark {
    pub time: u64,
    pub text: Vec<u8>,
}

impl Mark {
    pub fn to_text(&self) -> String {
        String::from_utf8_lossy(&self.text).into_owned()
    }
}

enum Event {
    Write(Write),
    Flush(Flush),
    Mark(Mark),
    /// What lay below a write pointer at the start.
    Pointer(Blocks),
}

struct Fields<'a>(SplitAsciiWhitespace<'a>);

impl Fields<'_> {
    fn number(&mut self) -> Result<u64> {
        Ok(self.0.next().context("a field is missing")?.parse()?)
    }

    fn times(&mut self) -> Result<(u64, u64)> {
        let (begin, end) = (self.number()?, self.number()?);
        ensure!(begin <= end, "it ends before it begins");
        Ok((begin, end))
    }

    fn blocks(&mut self, format: Format) -> Result<Blocks> {
        let (lba, count) = (self.number()?, self.number()?);
        let end = lba.checked_add(count).filter(|&end| end <= format.blocks);
        Ok(lba..end.context("it goes past the last block")?)
    }

    fn either(&mut self, yes: &str, no: &str) -> Result<bool> {
        let word = self.0.next().filter(|word| [yes, no].contains(word));
        Ok(word.with_context(|| format!("it is neither {yes} nor {no}"))? == yes)
    }
}

impl Event {
    fn parse(line: &[u8], track: usize, format: Format) -> Result<Self> {
        let text = String::from_utf8_lossy(line);
        let mut fields = Fields(text.split_ascii_whitespace());
        match fields.0.next() {
            Some(verb @ ("write" | "unmap" | "reset" | "finish")) => {
                let (index, (begin, end)) = (fields.number()?.try_into()?, fields.times()?);
                Ok(Self::Write(Write {
                    track,
                    index,
                    begin,
                    end,
                    blocks: fields.blocks(format)?,
                    is_unmap: verb != "write",
                    zone_change: ZoneChange::from_word(verb),
                    is_durable: fields.either("durable", "volatile")?,
                    is_atomic: fields.0.next() == Some("atomic"),
                }))
            }
            Some("flush") => {
                let (begin, end) = fields.times()?;
                Ok(Self::Flush(Flush {
                    track,
                    begin,
                    end,
                    blocks: fields.blocks(format)?,
                    is_honoured: fields.either("honoured", "ignored")?,
                }))
            }
            Some("mark") => {
                let text = line.splitn(3, |&byte| byte == b' ').nth(2);
                Ok(Self::Mark(Mark {
                    time: fields.number()?,
                    text: text.unwrap_or_default().into(),
                }))
            }
            Some("pointer") => Ok(Self::Pointer(fields.blocks(format)?)),
            _ => bail!("it is no write, unmap, reset, finish, flush, mark or pointer"),
        }
    }
}

impl Track {
    /// `track` is this one's place in the recording.
    fn events(&self, track: usize) -> Result<Vec<Event>> {
        let (mut events, mut writes, mut last_begin) = (Vec::new(), 0, 0);
        let mut pointers = Pointers::new(self.format.zones);
        for line in self.listing.split_inclusive(|&byte| byte == b'\n') {
            let mut parse = || {
                let text = line.strip_suffix(b"\n").context("its line has no end")?;
                let event = Event::parse(text, track, self.format)?;
                if let Event::Write(write) = &event {
                    let is_next = write.index == writes && write.begin >= last_begin;
                    ensure!(is_next, "it is out of order");
                    ensure!(!write.blocks.is_empty(), "it has no block");
                    (writes, last_begin) = (writes + 1, write.begin);
                    pointers.follow(write)?;
                } else if let Event::Pointer(written) = &event {
                    ensure!(writes == 0, "it is out of order");
                    pointers.start_with(written)?;
                }
                Ok(event)
            };
            let place = || format!("event {} of {:?}", events.len() + 1, self.name);
            let event = parse().with_context(place)?;
            events.push(event);
        }
        Ok(events)
    }
}

/// A moment that changes what a crash can leave, with the number of its write, flush or mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    WriteBegins(usize),
    DurableWriteEnds(usize),
    FlushEnds(usize),
    Mark(usize),
}

#[derive(Clone)]
pub struct History {
    pub tracks: Vec<Track>,
    /// In the order in which they began.
    pub writes: Vec<Write>,
    /// In the order in which they began.
    pub flushes: Vec<Flush>,
    pub marks: Vec<Mark>,
    pub steps: Vec<Step>,
    /// For each track, what its sequential zones held at the start, in ascending order.
    pub written_at_start: Vec<Vec<Blocks>>,
    /// For each write, the first cut at which it has begun.
    pub begun_at: Vec<Cut>,
    /// The same for each track, by the index of the write.
    track_begun_at: Vec<Vec<Cut>>,
    marked_at: Vec<Cut>,
}

impl History {
    pub fn new(tracks: Vec<Track>) -> Result<Self> {
        let (mut writes, mut flushes, mut marks) = (Vec::new(), Vec::new(), Vec::new());
        let mut written_at_start = vec![Vec::new(); tracks.len()];
        for (number, track) in tracks.iter().enumerate() {
            for event in track.events(number)? {
                match event {
                    Event::Write(write) => writes.push(write),
                    Event::Flush(flush) => flushes.push(flush),
                    Event::Mark(mark) => marks.push(mark),
                    Event::Pointer(written) => written_at_start[number].push(written),
                }
            }
        }
        writes.sort_by_key(|write| write.begin);
        flushes.sort_by_key(|flush| flush.begin);
        marks.sort_by_key(|mark| mark.time);

        let mut timed = Vec::new();
        for (number, write) in writes.iter().enumerate() {
            timed.push((write.begin, Step::WriteBegins(number)));
            if write.is_durable && write.zone_change.is_none() {
                timed.push((write.end, Step::DurableWriteEnds(number)));
            }
        }
        timed.extend((flushes.iter().zip(0..)).map(|(flush, n)| (flush.end, Step::FlushEnds(n))));
        timed.extend((marks.iter().zip(0..)).map(|(mark, n)| (mark.time, Step::Mark(n))));
        timed.sort_unstable();
        let steps: Vec<_> = timed.into_iter().map(|(_, step)| step).collect();
        let cuts_after = |is_wanted: fn(&Step) -> bool| -> Vec<Cut> {
            let wanted = steps.iter().zip(1..).filter(|(step, _)| is_wanted(step));
            wanted.map(|(_, cut)| cut).collect()
        };
        let begun_at = cuts_after(|step| matches!(step, Step::WriteBegins(_)));
        let mut track_begun_at = vec![Vec::new(); tracks.len()];
        for (write, &cut) in writes.iter().zip(&begun_at) {
            track_begun_at[write.track].push(cut);
        }
        Ok(Self {
            begun_at,
            track_begun_at,
            marked_at: cuts_after(|step| matches!(step, Step::Mark(_))),
            tracks,
            writes,
            flushes,
            marks,
            steps,
            written_at_start,
        })
    }

    pub fn last_cut(&self) -> Cut {
        self.steps.len()
    }

    /// The zone whose pointer a write moves on. `None` also for a reset and a finish.
    pub fn zone_of(&self, write: usize) -> Option<ZoneId> {
        let write = Some(&self.writes[write]).filter(|write| !write.is_unmap)?;
        let layout = self.tracks[write.track].format.zones?;
        Some(ZoneId {
            track: write.track,
            index: layout.sequential_zone_at(write.blocks.start)?.index,
            granularity: layout.granularity(),
        })
    }

    /// `None` unless the step is a reset or a finish.
    pub fn zone_change(&self, step: Step) -> Option<ZoneChange> {
        match step {
            Step::WriteBegins(write) => self.writes[write].zone_change,
            _ => None,
        }
    }

    pub fn writes_before(&self, cut: Cut) -> &[Write] {
        &self.writes[..self.begun_at.partition_point(|&begun| begun <= cut)]
    }

    pub fn track_writes_before(&self, track: usize, cut: Cut) -> usize {
        self.track_begun_at[track].partition_point(|&begun| begun <= cut)
    }

    /// The names of the devices, for messages.
    pub fn names(&self) -> String {
        let names: Vec<_> = self.tracks.iter().map(|track| &*track.name).collect();
        printable(&names.join(" "))
    }

    /// What a check finds in `$VSAS_MARKS`.
    pub fn marks_file(&self, cut: Cut) -> Vec<u8> {
        let lines = (self.marks_before(cut).iter()).flat_map(|mark| [&mark.text[..], b"\n"]);
        lines.collect::<Vec<_>>().concat()
    }

    pub fn marks_before(&self, cut: Cut) -> &[Mark] {
        &self.marks[..self.marked_at.partition_point(|&marked| marked <= cut)]
    }
}
