// SPDX-License-Identifier: GPL-2.0

//! A record as a line of the debugfs file, and back.
//!
//! A line is `key=value` words. Those between `resent` and `protocol` repeat what the
//! frame's bytes say, for people; the parser skips them, and any key that it does not know.
//! A rule is one word too, with commas for its spaces.

use core::fmt::{self, Write};
use core::str::FromStr;

use super::decode::{Content, Decoded};
use super::{Captured, Event, FailedCheck, FiredRule, Gap, Mark, Record, Route, SNAP_LEN};
use crate::model::bytes::byte;
use crate::model::fault::parse::{self, Statement};
use crate::model::fault::rule::{Blocks, Rule};
use crate::model::text::{Accepts, Keyword};
use crate::model::topology::expander::MAX_DEPTH;

const HEX: u32 = 16;
/// More than any rule takes.
const RULE_ROOM: usize = 512;

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ns, link, from, fate) = (self.nanoseconds, self.link, self.from, self.mark);
        write!(f, "ns={ns} link={link} ")?;
        if self.route.expanders > 0 {
            write!(f, "expanders={} ", self.route.expanders)?;
        }
        let mut cable = self.route.cable.iter();
        cable.try_for_each(|cable| write!(f, "cable={cable} "))?;
        write!(f, "from={from} ")?;
        match &self.event {
            Event::Note(note) => write!(f, "note={note}"),
            Event::Primitive(primitive) => write!(f, "primitive={primitive} fate={fate}"),
            Event::Fault(fired) => {
                write!(
                    f,
                    "fault={} place={}",
                    fired.rule.action.verb(),
                    fired.place
                )?;
                if let Some(Blocks { first, last }) = fired.blocks {
                    let blocks = last.saturating_sub(first).saturating_add(1);
                    write!(f, " lba={first} blocks={blocks}")?;
                }
                f.write_str(" rule=")?;
                write!(OneWord(f), "{}", fired.rule)
            }
            Event::Check(FailedCheck { kind, party, lba }) => {
                write!(f, "check={kind} by={party}")?;
                lba.iter().try_for_each(|lba| write!(f, " lba={lba}"))
            }
            Event::Gap(gap) => {
                write!(f, "gap={} frames={} ", gap.records, gap.frames)?;
                write!(f, "commands={} faults={}", gap.commands, gap.faults)
            }
            Event::Frame(frame) => {
                let (kind, resent) = (frame.kind, u8::from(frame.resent));
                write!(f, "frame={kind} fate={fate} resent={resent}")?;
                if let Some(decoded) = frame.decode() {
                    write_decoded(f, &decoded)?;
                }
                if let Some(tag) = frame.aborted_tag() {
                    write!(f, " aborts={tag}")?;
                }
                let (protocol, size, crc) = (frame.protocol, frame.length, frame.crc);
                write!(f, " protocol={protocol} size={size} crc={crc:08x}")?;
                if let Some(device_type) = frame.device_type {
                    write!(f, " type={device_type}")?;
                }
                write!(f, " bytes={}", Hex(frame.bytes()))
            }
        }
    }
}

fn write_decoded(f: &mut fmt::Formatter<'_>, decoded: &Decoded<'_>) -> fmt::Result {
    write!(f, " tag={}", decoded.tag)?;
    match decoded.content {
        Content::Command { cdb } => write!(f, " opcode={:02x}", byte(cdb, 0))?,
        Content::Task { function } => write!(f, " function={function:02x}")?,
        Content::Range { offset, length } => write!(f, " offset={offset} length={length}")?,
        Content::Status(response) => {
            write!(f, " status={:02x}", response.status.0)?;
            if let Some(sense) = response.sense() {
                write!(f, " sense={sense}")?;
            }
        }
        Content::TaskResponse { code } => write!(f, " code={code:02x}")?,
        Content::Service(_) | Content::Other => {}
    }
    let mut counter = decoded.counter.iter();
    counter.try_for_each(|counter| write!(f, " counter={counter}"))
}

/// Turns spaces into commas.
struct OneWord<'a>(&'a mut dyn Write);

impl Write for OneWord<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let mut characters = text.chars().map(|it| if it == ' ' { ',' } else { it });
        characters.try_for_each(|character| self.0.write_char(character))
    }
}

/// Undoes [`OneWord`].
fn rule_of(word: &str) -> Option<Rule> {
    let mut line = [0; RULE_ROOM];
    let line = line.get_mut(..word.len())?;
    for (to, from) in line.iter_mut().zip(word.bytes()) {
        *to = if from == b',' { b' ' } else { from };
    }
    let first = parse::lines(line, None).next();
    match first?.ok()?.statement {
        Statement::Add(rule) => Some(rule),
        Statement::Clear => None,
    }
}

/// Bytes as two digits each.
struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    /// Formats a word at a time: a full trace has millions of bytes.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chunks(size_of::<u64>()).try_for_each(|chunk| {
            let word = chunk
                .iter()
                .fold(0, |word, &byte| (word << u8::BITS) | u64::from(byte));
            write!(f, "{word:0digits$x}", digits = 2 * chunk.len())
        })
    }
}

/// The key that a line lacks, or whose value is wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadKey(pub &'static str);

impl fmt::Display for BadKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}= is missing or wrong", self.0)
    }
}

/// The `key=value` words of a line.
#[derive(Clone, Copy)]
pub struct Words<'a>(pub &'a str);

impl<'a> Words<'a> {
    fn find(self, key: &str) -> Option<&'a str> {
        let mut words = self.0.split_ascii_whitespace();
        words.find_map(|word| word.strip_prefix(key)?.strip_prefix('='))
    }

    fn read<T>(self, key: &'static str, read: impl FnOnce(&str) -> Option<T>) -> Result<T, BadKey> {
        self.find(key).and_then(read).ok_or(BadKey(key))
    }

    pub fn number<T: FromStr>(self, key: &'static str) -> Result<T, BadKey> {
        self.read(key, |value| value.parse().ok())
    }

    pub fn optional_number<T: FromStr>(self, key: &'static str) -> Result<Option<T>, BadKey> {
        self.find(key).map(|_| self.number(key)).transpose()
    }

    fn keyword<K: Keyword>(self, key: &'static str) -> Result<K, BadKey> {
        self.read(key, K::from_word)
    }

    fn route(self) -> Result<Route, BadKey> {
        let up_to = |key, most| {
            let read = |value: &str| value.parse().ok().filter(|&number: &u8| number <= most);
            self.find(key).map(|_| self.read(key, read)).transpose()
        };
        let expanders = up_to("expanders", MAX_DEPTH)?.unwrap_or(0);
        let cable = up_to("cable", expanders)?;
        Ok(Route { expanders, cable })
    }

    fn fired_rule(self) -> Result<FiredRule, BadKey> {
        let run = |lba| Blocks::counted(lba, self.number("blocks")?).ok_or(BadKey("blocks"));
        Ok(FiredRule {
            rule: self.read("rule", rule_of)?,
            place: self.keyword("place")?,
            blocks: self.optional_number("lba")?.map(run).transpose()?,
        })
    }

    fn event(self) -> Result<Event, BadKey> {
        let has = |key| self.find(key).is_some();
        Ok(if has("primitive") {
            Event::Primitive(self.keyword("primitive")?)
        } else if has("note") {
            Event::Note(self.keyword("note")?)
        } else if has("fault") {
            Event::Fault(self.fired_rule()?)
        } else if has("check") {
            Event::Check(FailedCheck {
                kind: self.keyword("check")?,
                party: self.keyword("by")?,
                lba: self.optional_number("lba")?,
            })
        } else if has("gap") {
            Event::Gap(Gap {
                records: self.number("gap")?,
                frames: self.number("frames")?,
                commands: self.number("commands")?,
                faults: self.number("faults")?,
            })
        } else {
            Event::Frame(self.frame()?)
        })
    }

    fn frame(self) -> Result<Captured, BadKey> {
        let length: u16 = self.number("size")?;
        Ok(Captured {
            protocol: self.keyword("protocol")?,
            kind: self.keyword("frame")?,
            resent: self.read("resent", |value| Accepts::boolean(value).ok())?,
            device_type: self
                .find("type")
                .map(|_| self.keyword("type"))
                .transpose()?,
            length,
            crc: self.read("crc", |value| u32::from_str_radix(value, HEX).ok())?,
            snap: self.read("bytes", |digits| snap(digits, length.into()))?,
        })
    }
}

/// `None` unless `digits` are all that is kept of a frame of `length` bytes.
fn snap(digits: &str, length: usize) -> Option<[u8; SNAP_LEN]> {
    let kept = length.min(SNAP_LEN);
    let mut snap = [0; SNAP_LEN];
    for (index, byte) in snap.iter_mut().enumerate().take(kept) {
        *byte = u8::from_str_radix(digits.get(2 * index..2 * index + 2)?, HEX).ok()?;
    }
    (digits.len() == 2 * kept).then_some(snap)
}

impl FromStr for Record {
    type Err = BadKey;

    fn from_str(line: &str) -> Result<Self, BadKey> {
        let words = Words(line);
        let nanoseconds = words.number("ns")?;
        let event = words.event()?;
        let mark = match event {
            Event::Frame(_) | Event::Primitive(_) => words.keyword("fate")?,
            _ => Mark::Intact,
        };
        Ok(Self {
            nanoseconds,
            link: words.number("link")?,
            route: words.route()?,
            from: words.keyword("from")?,
            event,
            mark,
        })
    }
}
