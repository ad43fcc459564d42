// SPDX-License-Identifier: GPL-2.0

//! The rule language.

use core::fmt;

use super::ber::Rate;
use super::chance::Chance;
use super::name::RuleName;
use super::rule::{
    Action, Blocks, CommandClass, Damage, FailWith, FlipField, FrameKind, Rule, RuleDevice,
    RuleVerb, Schedule, Site, MAX_DELAY_MS, MAX_RULES,
};
use crate::model::link::fcp;
use crate::model::link::frame::HEADER_LEN;
use crate::model::link::primitive::Primitive;
use crate::model::link::rewrite::{FrameField, Rewrite};
use crate::model::scsi::sense::{Asc, SenseKey};
use crate::model::text::{self, keywords, number, range, Accepts, Keyword, Quoted};

/// Counted without the comment.
pub const MAX_LINE: usize = 256;
/// How many blocks one `flip at=media` may damage.
pub const MAX_BLOCKS_AT_REST: u64 = 65536;
/// How many blocks one `medium_error until=rewrite` may cover. Each takes a bit of memory.
pub const MAX_BAD_BLOCKS: u64 = 1 << 20;

keywords!(Key {
    Frame = "frame",
    Primitive = "primitive",
    How = "how",
    MediumOp = "op",
    Lba = "lba",
    Nth = "nth",
    Every = "every",
    Count = "count",
    Rate = "rate",
    Seed = "seed",
    At = "at",
    Field = "field",
    To = "to",
    From = "from",
    Opcode = "opcode",
    Chance = "chance",
    Ms = "ms",
    Sense = "sense",
    Status = "status",
    Until = "until",
    Abort = "abort",
    Name = "name",
    After = "after",
    Value = "value",
    Byte = "byte",
});

impl RuleVerb {
    fn keys(self) -> &'static [&'static str] {
        macro_rules! selectors_and {
            ($($key:literal),*) => { &[$($key,)* "op", "opcode", "lba", "nth", "every", "chance", "count", "name", "after"] };
        }
        match self {
            Self::Drop => selectors_and!("frame", "primitive"),
            Self::Corrupt => selectors_and!("frame", "how"),
            Self::DropAck | Self::DropNak | Self::PowerCut | Self::Duplicate => {
                selectors_and!("frame")
            }
            Self::Rewrite => selectors_and!("frame", "field", "value", "byte"),
            Self::Ber => &["rate", "seed", "name", "after"],
            Self::Flip => selectors_and!("at", "field"),
            Self::Misdirect => selectors_and!("at", "to"),
            Self::LoseWrite | Self::Hang => selectors_and!(),
            Self::MediumError => selectors_and!("until"),
            Self::Delay => selectors_and!("ms", "abort"),
            Self::Fail => selectors_and!("sense", "status"),
            Self::WrongBuffer => selectors_and!("from"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    UnknownVerb,
    UnknownKey(RuleVerb),
    BadValue(Key, Accepts),
    Missing(Key),
    /// The reason follows the word in the message.
    Refused(&'static str),
    /// No rule that could fire has the name in `after`.
    NoWaker,
    LineTooLong,
    TooManyRules,
    NoMemory,
}

impl Problem {
    /// The words that would have been right, for a tool to suggest one.
    pub fn expected_words(self) -> &'static [&'static str] {
        match self {
            Self::UnknownVerb => RuleVerb::WORDS,
            Self::UnknownKey(verb) => verb.keys(),
            Self::BadValue(_, Accepts::Words(words)) => words,
            _ => &[],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RuleError<'a> {
    /// Counted from 1.
    pub line: usize,
    pub word: &'a [u8],
    pub problem: Problem,
}

impl fmt::Display for RuleError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = Quoted(self.word);
        let expected = Accepts::Words(self.problem.expected_words());
        write!(f, "line {}: ", self.line)?;
        match self.problem {
            Problem::UnknownVerb => write!(f, "{word} is no rule; use {expected}"),
            Problem::UnknownKey(verb) => write!(f, "{word} is no key of {verb}; use {expected}"),
            Problem::BadValue(Key::Frame, _) if is_primitive(self.word) => {
                write!(
                    f,
                    "{word} is a primitive, and no frame; use drop primitive={}",
                    self.word.escape_ascii()
                )
            }
            Problem::BadValue(key, accepts) => write!(f, "{key} accepts {accepts}, not {word}"),
            Problem::Missing(key) => write!(f, "{word} needs {key}="),
            Problem::Refused(reason) => write!(f, "{word} {reason}"),
            Problem::NoWaker => write!(
                f,
                "{word} would never wake: first add a rule with that name to a device of this host"
            ),
            Problem::LineTooLong => {
                write!(f, "{word} is over the limit of {MAX_LINE} bytes a line")
            }
            Problem::TooManyRules => write!(f, "{word} is over the limit of {MAX_RULES} rules"),
            Problem::NoMemory => write!(f, "no memory for {word}"),
        }?;
        f.write_str(word.remedy())
    }
}

fn is_primitive(word: &[u8]) -> bool {
    core::str::from_utf8(word).is_ok_and(|word| primitive(word).is_ok())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Statement {
    Add(Rule),
    Clear,
}

/// A line that says something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line<'a> {
    pub number: usize,
    pub text: &'a [u8],
    pub statement: Statement,
}

impl<'a> Line<'a> {
    pub fn error(&self, problem: Problem) -> RuleError<'a> {
        RuleError {
            line: self.number,
            word: self.text,
            problem,
        }
    }
}

/// Parses `text`, and with a `subject` also refuses what cannot work on it.
pub fn lines(
    text: &[u8],
    subject: Option<RuleDevice>,
) -> impl Iterator<Item = Result<Line<'_>, RuleError<'_>>> {
    const UTF8_BOM: &[u8] = b"\xef\xbb\xbf";
    let text = text.strip_prefix(UTF8_BOM).unwrap_or(text);
    text::lines(text)
        .zip(1..)
        .filter_map(move |(line, number)| {
            let text = line.split(|&byte| byte == b'#').next()?.trim_ascii();
            (!text.is_empty()).then(|| match statement(text, subject) {
                Ok(statement) => Ok(Line {
                    number,
                    text,
                    statement,
                }),
                Err((word, problem)) => Err(RuleError {
                    line: number,
                    word,
                    problem,
                }),
            })
        })
}

type Parsed<'a, T> = Result<T, (&'a [u8], Problem)>;

fn refuse<'a, T>(word: &'a str, reason: &'static str) -> Parsed<'a, T> {
    Err((word.as_bytes(), Problem::Refused(reason)))
}

/// And what follows the spaces after it.
fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

fn statement(text: &[u8], subject: Option<RuleDevice>) -> Parsed<'_, Statement> {
    if text.len() > MAX_LINE {
        return Err((text, Problem::LineTooLong));
    }
    let line = core::str::from_utf8(text)
        .ok()
        .filter(|line| !line.contains('\0'));
    let line = line.ok_or((text, Problem::Refused("is not UTF-8 text")))?;
    let (first, rest) = first_word(line);
    if first.eq_ignore_ascii_case("clear") {
        return match first_word(rest).0 {
            "" => Ok(Statement::Clear),
            word => refuse(word, "cannot follow clear"),
        };
    }
    let verb = RuleVerb::from_word(first).ok_or((first.as_bytes(), Problem::UnknownVerb))?;
    let rule = KeyValues::collect(verb, rest)?.rule()?;
    match subject.and_then(|subject| rule.conflict_with(&subject)) {
        Some(conflict) => refuse(conflict.word, conflict.reason),
        None => Ok(Statement::Add(rule)),
    }
}

/// The `key=value` words of one rule.
struct KeyValues<'a> {
    verb: RuleVerb,
    values: [Option<&'a str>; Key::ALL.len()],
}

impl<'a> KeyValues<'a> {
    /// There may be spaces around each `=`.
    fn collect(verb: RuleVerb, mut rest: &'a str) -> Parsed<'a, Self> {
        let mut values = [None; Key::ALL.len()];
        while !rest.is_empty() {
            let pair = rest
                .split_once('=')
                .map(|(name, after)| (name.trim_end(), after));
            let Some((name, after)) = pair.filter(|it| !it.0.contains(char::is_whitespace)) else {
                return refuse(first_word(rest).0, "is not of the form key=value");
            };
            let value;
            (value, rest) = first_word(after);
            let key = Key::from_word(name).filter(|key| verb.keys().contains(&key.word()));
            let key = key.ok_or((name.as_bytes(), Problem::UnknownKey(verb)))?;
            if values[key as usize].replace(value).is_some() {
                return refuse(name, "is given twice; keep one, or write a rule for each");
            }
        }
        Ok(Self { verb, values })
    }

    fn has(&self, key: Key) -> bool {
        self.values[key as usize].is_some()
    }

    fn optional<T>(
        &self,
        key: Key,
        read: impl Fn(&str) -> Result<T, Accepts>,
    ) -> Parsed<'a, Option<T>> {
        let read = |word: &'a str| {
            read(word).map_err(|accepts| (word.as_bytes(), Problem::BadValue(key, accepts)))
        };
        self.values[key as usize].map(read).transpose()
    }

    fn required<T>(&self, key: Key, read: impl Fn(&str) -> Result<T, Accepts>) -> Parsed<'a, T> {
        self.optional(key, read)?
            .ok_or((self.verb.word().as_bytes(), Problem::Missing(key)))
    }

    fn rule(&self) -> Parsed<'a, Rule> {
        let every = self.optional(Key::Every, positive)?;
        let mut rule = Rule {
            action: self.action()?,
            frame: self.optional(Key::Frame, Accepts::keyword)?,
            op: self.optional(Key::MediumOp, Accepts::keyword)?,
            opcode: self.optional(Key::Opcode, opcode)?,
            lba: self.optional(Key::Lba, blocks)?,
            schedule: Schedule {
                nth: self.optional(Key::Nth, positive)?.unwrap_or(1),
                every: every.unwrap_or(1),
                count: 0,
                chance: self.optional(Key::Chance, Chance::parse)?,
            },
            name: self.optional(Key::Name, RuleName::parse)?,
            after: self.optional(Key::After, RuleName::parse)?,
        };
        let count = self.optional(Key::Count, any_number)?;
        rule.schedule.count = count.unwrap_or(rule.default_count(every.is_some()));
        check_class(&rule)?;
        match rule.action {
            Action::DropPrimitive(_) if rule.frame.is_some() => {
                return refuse("primitive", "cannot be combined with frame");
            }
            Action::LoseWrite if rule.op == Some(CommandClass::Read) => {
                return refuse("read", "is never a lost write")
            }
            Action::BadUntilRewrite if rule.op == Some(CommandClass::Write) => {
                return refuse(
                    "write",
                    "does not go with until=rewrite: a write heals the block",
                )
            }
            Action::BadUntilRewrite => {
                self.check_length(MAX_BAD_BLOCKS, "at most 1048576 blocks with until=rewrite")?
            }
            Action::Rewrite(_) => {
                self.required(Key::Frame, Accepts::keyword::<FrameKind>)?;
            }
            Action::Misdirect { .. } | Action::WrongBuffer { .. } => {
                self.required(Key::Lba, blocks)?;
            }
            Action::Flip {
                at: Site::Media, ..
            } => self.check_at_rest()?,
            _ => {}
        }
        Ok(rule)
    }

    fn check_at_rest(&self) -> Parsed<'a, ()> {
        let timing = [
            Key::MediumOp,
            Key::Opcode,
            Key::Nth,
            Key::Every,
            Key::Chance,
            Key::Count,
            Key::After,
        ];
        if let Some(key) = timing.into_iter().find(|&key| self.has(key)) {
            return refuse(key.word(), "does not go with at=media, which acts at once");
        }
        self.check_length(MAX_BLOCKS_AT_REST, "at most 65536 blocks with at=media")
    }

    fn check_length(&self, most: u64, accepted: &'static str) -> Parsed<'a, ()> {
        self.required(Key::Lba, |word| match blocks(word)? {
            run if run.last - run.first < most => Ok(()),
            _ => Err(Accepts::Described(accepted)),
        })
    }

    fn failure(&self) -> Parsed<'a, FailWith> {
        let status = self.optional(Key::Status, Accepts::keyword)?;
        match (self.optional(Key::Sense, sense)?, status) {
            (Some(sense), None) => Ok(sense),
            (None, Some(status)) => Ok(FailWith::Status(status)),
            (Some(_), Some(_)) => refuse("status", "cannot be combined with sense"),
            (None, None) => refuse("fail", "needs sense= or status="),
        }
    }

    fn rewrite(&self) -> Parsed<'a, Rewrite> {
        let field = self.required(Key::Field, Accepts::keyword)?;
        let below = |length: usize| move |word: &str| Accepts::number(word, 0, length as u64 - 1);
        let byte = match field {
            FrameField::Header => self.required(Key::Byte, below(HEADER_LEN))?,
            FrameField::Payload => self.required(Key::Byte, below(fcp::frame::MAX_PAYLOAD))?,
            _ if self.has(Key::Byte) => {
                return refuse("byte", "goes only with field=header or field=payload")
            }
            _ => 0,
        };
        Ok(Rewrite {
            field,
            byte: byte as u16,
            value: self.required(Key::Value, any_number)?,
        })
    }

    fn action(&self) -> Parsed<'a, Action> {
        Ok(match self.verb {
            RuleVerb::Drop => self
                .optional(Key::Primitive, primitive)?
                .map_or(Action::Drop, Action::DropPrimitive),
            RuleVerb::Corrupt => Action::Corrupt(
                self.optional(Key::How, Accepts::keyword)?
                    .unwrap_or(Damage::Crc),
            ),
            RuleVerb::DropAck => Action::DropAck,
            RuleVerb::DropNak => Action::DropNak,
            RuleVerb::Rewrite => Action::Rewrite(self.rewrite()?),
            RuleVerb::Duplicate => Action::Duplicate,
            RuleVerb::Ber => Action::Ber {
                rate: self.required(Key::Rate, Rate::parse)?,
                seed: self.optional(Key::Seed, any_number)?.unwrap_or(0),
            },
            RuleVerb::Flip => Action::Flip {
                at: self.required(Key::At, Accepts::keyword)?,
                field: self
                    .optional(Key::Field, Accepts::keyword)?
                    .unwrap_or(FlipField::Data),
            },
            RuleVerb::Misdirect => {
                self.optional(Key::At, only(&["target"]))?;
                Action::Misdirect {
                    to: self.required(Key::To, any_number)?,
                }
            }
            RuleVerb::LoseWrite => Action::LoseWrite,
            RuleVerb::MediumError => self
                .optional(Key::Until, only(&["rewrite"]))?
                .map_or(Action::MediumError, |()| Action::BadUntilRewrite),
            RuleVerb::Delay => Action::Delay {
                ms: self.required(Key::Ms, |word| {
                    Accepts::number(word, 1, MAX_DELAY_MS.into())
                })? as u32,
                loses_abort: self.optional(Key::Abort, only(&["lost"]))?.is_some(),
            },
            RuleVerb::Fail => Action::Fail(self.failure()?),
            RuleVerb::Hang => Action::Hang,
            RuleVerb::PowerCut => Action::PowerCut,
            RuleVerb::WrongBuffer => Action::WrongBuffer {
                from: self.required(Key::From, any_number)?,
            },
        })
    }
}

/// Refuses what can never meet a flush or an unmap.
fn check_class(rule: &Rule) -> Parsed<'static, ()> {
    use RuleVerb::{Flip, LoseWrite, MediumError, Misdirect, WrongBuffer};
    let Some(class @ (CommandClass::Flush | CommandClass::Unmap)) = rule.op else {
        return Ok(());
    };
    let reason = match (rule.action.verb(), rule.frame) {
        (Flip | LoseWrite | MediumError | Misdirect | WrongBuffer, _) => {
            "moves no block for this rule to strike; fail, delay and hang can meet it"
        }
        _ if rule.lba.is_some() => "cannot be combined with lba",
        (_, Some(FrameKind::Data | FrameKind::XferRdy)) if class == CommandClass::Flush => {
            "has no such frame: it moves no data"
        }
        _ => return Ok(()),
    };
    refuse(class.word(), reason)
}

/// For a key whose value says nothing more than the key.
fn only(words: &'static [&'static str]) -> impl Fn(&str) -> Result<(), Accepts> {
    move |word| {
        let is_known = words.iter().any(|known| known.eq_ignore_ascii_case(word));
        is_known.then_some(()).ok_or(Accepts::Words(words))
    }
}

fn opcode(word: &str) -> Result<u8, Accepts> {
    let opcode = number(word).and_then(|number| number.try_into().ok());
    opcode.ok_or(Accepts::Described("a number from 0x00 to 0xff"))
}

fn sense(word: &str) -> Result<FailWith, Accepts> {
    const LAST_KEY: u8 = 0x0f;
    let mut codes = word.split('/').map(|code| {
        let digits = code
            .strip_prefix("0x")
            .or(code.strip_prefix("0X"))
            .unwrap_or(code);
        u8::from_str_radix(digits, 16)
            .ok()
            .filter(|_| !digits.starts_with('+'))
    });
    match core::array::from_fn(|_| codes.next()) {
        [Some(Some(key @ ..=LAST_KEY)), Some(Some(code)), Some(Some(qualifier)), None] => {
            Ok(FailWith::Sense(SenseKey(key), Asc(code, qualifier)))
        }
        _ => Err(Accepts::Described(
            "a sense key up to 0F, a code and a qualifier in hexadecimal, such as 04/44/00",
        )),
    }
}

fn any_number(word: &str) -> Result<u64, Accepts> {
    Accepts::number(word, 0, u64::MAX)
}

fn positive(word: &str) -> Result<u64, Accepts> {
    Accepts::number(word, 1, u64::MAX)
}

fn blocks(word: &str) -> Result<Blocks, Accepts> {
    match range(word) {
        Some((first, last)) if first <= last => Ok(Blocks { first, last }),
        _ => Err(Accepts::Described(
            "a block number or a rising range such as 100-107",
        )),
    }
}

fn primitive(word: &str) -> Result<Primitive, Accepts> {
    const FAMILIES: &[&str] = &[
        "open",
        "open_accept",
        "rrdy",
        "ack",
        "nak",
        "done",
        "close",
        "break",
    ];
    let primitive = Primitive::from_word(word).filter(|primitive| {
        primitive.family() == *primitive && *primitive != Primitive::OpenReject
    });
    primitive.ok_or(Accepts::Words(FAMILIES))
}
