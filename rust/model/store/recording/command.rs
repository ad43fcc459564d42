// SPDX-License-Identifier: GPL-2.0

//! The commands of the `recording` file, and why a request about a recording is refused.

use core::fmt;
use core::ops::Range;
use core::str::SplitAsciiWhitespace;

use super::{Reason, Status, ZoneChange, MAX_MARK_BYTES};
use crate::model::platform::NoMemory;
use crate::model::scsi::sense::Sense;
use crate::model::text::{self, keywords, Accepts, Keyword, Quoted};
use crate::model::unit::sbc::Failure;

pub const DEFAULT_LIMIT_MB: u32 = 1024;
/// So many versions still have an index of 32 bits.
pub const MAX_LIMIT_MB: u32 = 32768;

keywords!(Verb {
    Start = "start",
    Stop = "stop",
    State = "state",
    Lose = "lose",
    Keep = "keep",
    Discard = "discard",
    Blank = "blank",
    Write = "write",
    Unmap = "unmap",
    Pointer = "pointer",
    Reset = "reset",
    Finish = "finish",
});

pub enum Command<'a> {
    Start { limit_mb: u32 },
    Stop,
    State { writes: u64, losses: Losses<'a> },
    Lose(Losses<'a>),
    Keep,
    Discard,
    Blank,
    Write,
    Unmap { lba: u64, count: u64 },
    Zone(ZoneCommand),
}

/// Its blocks lie in one sequential zone.
pub struct ZoneCommand {
    /// `None` only puts the write pointer behind the blocks.
    pub change: Option<ZoneChange>,
    pub lba: u64,
    pub count: u64,
}

pub struct Loss<'a> {
    pub(super) text: &'a [u8],
    pub(super) write: u64,
    /// `None` for the whole write.
    pub(super) run: Option<Range<u64>>,
}

/// Words of the form `INDEX` or `INDEX:LBA+COUNT`.
#[derive(Clone)]
pub struct Losses<'a>(SplitAsciiWhitespace<'a>);

impl<'a> Iterator for Losses<'a> {
    type Item = Result<Loss<'a>, RecordingError<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let word = self.0.next()?;
        let expected = Accepts::Described("a loss such as 7 or 7:2048+8");
        Some(Loss::parse(word).ok_or(unexpected(word, expected)))
    }
}

impl<'a> Loss<'a> {
    fn parse(word: &'a str) -> Option<Self> {
        let (write, run) = match word.split_once(':') {
            None => (word, None),
            Some((write, blocks)) => {
                let (lba, count) = blocks.split_once('+')?;
                let lba = text::number(lba)?;
                (write, Some(lba..lba.checked_add(text::number(count)?)?))
            }
        };
        Some(Self {
            text: word.as_bytes(),
            write: text::number(write)?,
            run,
        })
    }
}

fn unexpected(word: &str, expected: Accepts) -> RecordingError<'_> {
    RecordingError::Unexpected {
        found: word.as_bytes(),
        expected,
    }
}

fn next_number<'a>(
    words: &mut SplitAsciiWhitespace<'a>,
    meaning: &'static str,
) -> Result<u64, RecordingError<'a>> {
    let word = words.next().unwrap_or_default();
    text::number(word).ok_or(unexpected(word, Accepts::Described(meaning)))
}

fn zone_command<'a>(
    change: Option<ZoneChange>,
    words: &mut SplitAsciiWhitespace<'a>,
) -> Result<Command<'a>, RecordingError<'a>> {
    Ok(Command::Zone(ZoneCommand {
        change,
        lba: next_number(words, "an LBA")?,
        count: next_number(words, "a number of blocks")?,
    }))
}

fn parse_limit(word: &str) -> Result<u32, RecordingError<'_>> {
    let value = word.strip_prefix("limit_mb=");
    let value = value.ok_or(unexpected(word, Accepts::Described("limit_mb=N")))?;
    let limit = Accepts::number(value, 1, MAX_LIMIT_MB.into());
    Ok(limit.map_err(|expected| unexpected(value, expected))? as u32)
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a [u8]) -> Result<Self, RecordingError<'a>> {
        let text = core::str::from_utf8(line).map_err(|_| RecordingError::Unexpected {
            found: line,
            expected: Accepts::Words(Verb::WORDS),
        })?;
        let mut words = text.split_ascii_whitespace();
        let verb = words.next().unwrap_or_default();
        let command = match Accepts::keyword(verb).map_err(|verbs| unexpected(verb, verbs))? {
            Verb::Start => Self::Start {
                limit_mb: words.next().map_or(Ok(DEFAULT_LIMIT_MB), parse_limit)?,
            },
            Verb::Stop => Self::Stop,
            Verb::State => {
                let writes = next_number(&mut words, "a number of writes")?;
                let losses = Losses(words);
                return Ok(Self::State { writes, losses });
            }
            Verb::Lose => return Ok(Self::Lose(Losses(words))),
            Verb::Keep => Self::Keep,
            Verb::Discard => Self::Discard,
            Verb::Blank => Self::Blank,
            Verb::Write => Self::Write,
            Verb::Unmap => Self::Unmap {
                lba: next_number(&mut words, "an LBA")?,
                count: next_number(&mut words, "a number of blocks")?,
            },
            Verb::Pointer => zone_command(None, &mut words)?,
            Verb::Reset => zone_command(Some(ZoneChange::Reset), &mut words)?,
            Verb::Finish => zone_command(Some(ZoneChange::Finish), &mut words)?,
        };
        match words.next() {
            Some(extra) => Err(unexpected(extra, Accepts::Described("the end of the line"))),
            None => Ok(command),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordingError<'a> {
    Unexpected {
        found: &'a [u8],
        expected: Accepts,
    },
    WrongStatus {
        what: &'static str,
        status: Status,
        reason: Option<Reason>,
    },
    TooManyWrites {
        writes: u64,
        recorded: u32,
    },
    WriteNotInState {
        write: u64,
        writes: u32,
    },
    BlocksNotInWrite {
        loss: &'a [u8],
        lba: u64,
        count: u64,
    },
    PastLastBlock {
        blocks: u64,
    },
    PartialRecord {
        record_bytes: usize,
    },
    NotInZone {
        lba: u64,
        count: u64,
    },
    NoZones,
    LongMark,
    NoBlocks,
    NoCache,
    NoPower,
    FileMedium,
    Medium(Sense),
    NoMemory,
}

impl From<NoMemory> for RecordingError<'_> {
    fn from(_: NoMemory) -> Self {
        Self::NoMemory
    }
}

impl From<Sense> for RecordingError<'_> {
    fn from(sense: Sense) -> Self {
        Self::Medium(sense)
    }
}

impl From<Failure> for RecordingError<'_> {
    fn from(failure: Failure) -> Self {
        Self::Medium(failure.into())
    }
}

impl fmt::Display for RecordingError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Unexpected {
                found: [],
                expected,
            } => write!(f, "expected {expected}"),
            Self::Unexpected { found, expected } => {
                write!(f, "expected {expected}, not {}", Quoted(found))
            }
            Self::WrongStatus {
                what,
                reason: Some(reason),
                ..
            } => write!(f, "{what} is refused, since the recording failed: {reason}"),
            Self::WrongStatus { what, status, .. } => {
                write!(f, "{what} is refused while the status is {status}")
            }
            Self::TooManyWrites { writes, recorded } => {
                write!(f, "a state cannot have {writes} writes of {recorded}")
            }
            Self::WriteNotInState { write, writes } => {
                write!(
                    f,
                    "the state has only the writes below {writes}, not {write}"
                )
            }
            Self::BlocksNotInWrite { loss, lba, count } => {
                write!(
                    f,
                    "{} lies outside its write, which is {lba}+{count}",
                    Quoted(loss)
                )
            }
            Self::PastLastBlock { blocks } => write!(f, "the medium has only {blocks} blocks"),
            Self::PartialRecord { record_bytes } => {
                write!(
                    f,
                    "offset and length must be whole records of {record_bytes} bytes"
                )
            }
            Self::NotInZone { lba, count } => {
                write!(f, "{lba}+{count} does not lie in one sequential zone")
            }
            Self::NoZones => f.write_str("the medium has no zones"),
            Self::LongMark => write!(f, "a mark is over the limit of {MAX_MARK_BYTES} bytes"),
            Self::NoBlocks => f.write_str("only a disk or an array can be recorded"),
            Self::NoCache => f.write_str("start needs a write cache, and write_cache_mb is 0"),
            Self::NoPower => f.write_str("the power is off"),
            Self::FileMedium => f.write_str("the medium is a file, which only the host may change"),
            Self::Medium(sense) => write!(f, "the medium failed ({sense})"),
            Self::NoMemory => f.write_str("out of memory"),
        }
    }
}
