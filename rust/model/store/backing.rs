// SPDX-License-Identifier: GPL-2.0

//! The `backing` attribute: the files that it names, and why they are refused.

use core::fmt::{self, Write};

pub use super::fitting::Fitting;
use crate::model::platform::file::{File, FileError, IfMissing};
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::sense::{Asc, Sense, SenseKey};
use crate::model::settings::{DeviceAttribute, SerialNumber, ZoneProblem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FileRole {
    Image,
    SideFile,
    Reservations,
    Zones,
}

/// The value of `backing`, and which of the files that it names is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backing<'a> {
    path: &'a [u8],
    member: Option<u8>,
    role: FileRole,
}

impl<'a> Backing<'a> {
    /// The image.
    pub fn new(path: &'a [u8]) -> Self {
        Self {
            path,
            member: None,
            role: FileRole::Image,
        }
    }

    /// The image of an array's member: `PATH.N`.
    pub fn member(self, member: u8) -> Self {
        let member = Some(member);
        Self { member, ..self }
    }

    /// What vsas keeps beside the image: `IMAGE.vsas`.
    pub fn side_file(self) -> Self {
        Self {
            role: FileRole::SideFile,
            ..self
        }
    }

    /// What APTPL keeps beside the image: `IMAGE.vspr`. Its name is no longer than a side file's.
    pub fn reservation_file(self) -> Self {
        Self {
            role: FileRole::Reservations,
            ..self
        }
    }

    /// The write pointers of a zoned disk: `IMAGE.vszn`.
    pub fn zone_file(self) -> Self {
        Self {
            role: FileRole::Zones,
            ..self
        }
    }

    pub fn open<P: Platform>(self, if_missing: IfMissing) -> Result<P::File, MediumError> {
        let mut path = PathBuffer::<P>(Vector::new());
        path.extend(self.path)
            .and_then(|()| self.write_suffix(&mut path))
            .map_err(|fmt::Error| self.refuse(FileError::NoMemory))?;
        let is_device_name = self.is_in_dev() && self.role == FileRole::Image;
        let opened = match if_missing {
            IfMissing::Create if is_device_name => match P::File::open(&path.0, IfMissing::Fail) {
                Err(FileError::Missing) => Err(FileError::MissingDevice),
                other => other,
            },
            _ => P::File::open(&path.0, if_missing),
        };
        let file = opened.map_err(|error| self.refuse(error))?;
        // The caller found none, and would take this one for its own.
        if if_missing == IfMissing::Create && file.size().is_ok_and(|size| size > 0) {
            return Err(self.refuse(Problem::Unusable("has just been made by something else")));
        }
        Ok(file)
    }

    /// Whether it is named among the device nodes, where a file lasts only as long as the guest.
    pub fn is_in_dev(self) -> bool {
        self.path.starts_with(b"/dev/") && !self.path.starts_with(b"/dev/shm/")
    }

    /// `None` if it does not exist.
    pub fn open_existing<P: Platform>(self) -> Result<Option<P::File>, MediumError> {
        match self.open::<P>(IfMissing::Fail) {
            Err(error) if error.problem == Problem::File(FileError::Missing) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Blames this file.
    pub fn refuse(self, problem: impl Into<Problem>) -> MediumError {
        MediumError {
            member: self.member,
            role: self.role,
            problem: problem.into(),
        }
    }

    fn write_suffix(self, out: &mut dyn Write) -> fmt::Result {
        if let Some(member) = self.member {
            write!(out, ".{member}")?;
        }
        out.write_str(match self.role {
            FileRole::Image => "",
            FileRole::SideFile => ".vsas",
            FileRole::Reservations => ".vspr",
            FileRole::Zones => ".vszn",
        })
    }
}

/// The file's name, quoted for the log.
impl fmt::Display for Backing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match core::str::from_utf8(self.path) {
            Ok(path) if !path.contains(char::is_control) => write!(f, "\"{path}")?,
            _ => write!(f, "\"{}", self.path.escape_ascii())?,
        }
        self.write_suffix(f)?;
        f.write_char('"')
    }
}

struct PathBuffer<P: Platform>(P::Vec<u8>);

impl<P: Platform> PathBuffer<P> {
    fn extend(&mut self, bytes: &[u8]) -> fmt::Result {
        let pushed = bytes.iter().try_for_each(|&byte| self.0.push(byte));
        pushed.map_err(|NoMemory| fmt::Error)
    }
}

impl<P: Platform> Write for PathBuffer<P> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend(text.as_bytes())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer {
    Read,
    Write,
}

/// The name of an open file, for the log.
pub struct FileName<P: Platform>(PathBuffer<P>);

impl<P: Platform> FileName<P> {
    pub fn new(file: Backing<'_>) -> Result<Self, MediumError> {
        let mut name = PathBuffer(Vector::new());
        write!(name, "{file}").map_err(|fmt::Error| file.refuse(NoMemory))?;
        Ok(Self(name))
    }

    /// Logs what went wrong during a command, and gives its sense.
    #[cold]
    #[inline(never)]
    pub fn fail(&self, problem: impl Into<Problem>, transfer: Transfer) -> Sense {
        let problem = problem.into();
        P::log(format_args!("{self} {problem}"));
        match (problem, transfer) {
            (Problem::File(FileError::NoMemory), _) => Sense::aborted(Asc::INSUFFICIENT_RESOURCES),
            (_, Transfer::Read) => Sense::new(SenseKey::MEDIUM_ERROR, Asc::UNRECOVERED_READ_ERROR),
            (Problem::File(FileError::Full), Transfer::Write) => {
                Sense::new(SenseKey::DATA_PROTECT, Asc::SPACE_ALLOCATION_FAILED)
            }
            (_, Transfer::Write) => Sense::new(SenseKey::MEDIUM_ERROR, Asc::WRITE_ERROR),
        }
    }
}

impl<P: Platform> fmt::Display for FileName<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(core::str::from_utf8(&self.0 .0).unwrap_or_default())
    }
}

/// An attribute's value as it reads. The longest is a serial number.
pub type Value = SerialNumber;

/// Keeps what fits a [`Value`], without the line's end.
pub fn value_of(shown: impl fmt::Display) -> Value {
    struct OneLine(Value);
    impl Write for OneLine {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            self.0.write_str(text.trim_end_matches('\n'))
        }
    }
    let mut line = OneLine(Value::default());
    // Each attribute's value fits.
    let _ = write!(line, "{shown}");
    line.0
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Problem {
    File(FileError),
    /// The user wrote `wanted` to an attribute, and the file has `found`.
    Misfit {
        attribute: DeviceAttribute,
        wanted: Value,
        found: Value,
    },
    NewerVersion {
        found: u32,
        known: u32,
    },
    /// `what` completes "is damaged at byte N: ".
    Damaged {
        offset: u64,
        what: &'static str,
    },
    CutOff {
        size: u64,
        needed: u64,
    },
    /// An image's size is no multiple of the block size.
    PartialBlock {
        size: u64,
        block_size: u32,
    },
    Zones(ZoneProblem),
    /// The text follows the file's name.
    Unusable(&'static str),
}

impl Problem {
    pub fn misfit(
        attribute: DeviceAttribute,
        wanted: impl fmt::Display,
        found: impl fmt::Display,
    ) -> Self {
        Self::Misfit {
            attribute,
            wanted: value_of(wanted),
            found: value_of(found),
        }
    }
}

impl From<FileError> for Problem {
    fn from(error: FileError) -> Self {
        Self::File(error)
    }
}

impl From<NoMemory> for Problem {
    fn from(NoMemory: NoMemory) -> Self {
        Self::File(FileError::NoMemory)
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(error) => error.fmt(f),
            Self::Misfit {
                attribute,
                wanted,
                found,
            } => write!(
                f,
                "has {attribute} {found}, but {attribute} is set to {wanted}"
            ),
            Self::NewerVersion { found, known } => write!(
                f,
                "has format version {found}, which is newer than this module's version {known}"
            ),
            Self::Damaged { offset, what } => write!(f, "is damaged at byte {offset}: {what}"),
            Self::CutOff { size, needed } => {
                write!(f, "is cut off: it has {size} bytes, and needs {needed}")
            }
            Self::PartialBlock { size, block_size } => write!(
                f,
                "has {size} bytes, which is no multiple of block_size {block_size}"
            ),
            Self::Zones(problem) => write!(f, "cannot have these zones: {problem}"),
            Self::Unusable(why) => f.write_str(why),
        }
    }
}

/// Why a medium's files cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MediumError {
    member: Option<u8>,
    role: FileRole,
    pub problem: Problem,
}

impl MediumError {
    /// A sentence that begins with the file's name. `path` is the value of `backing`.
    pub fn about<'a>(&'a self, path: &'a [u8]) -> impl fmt::Display + 'a {
        let file = Backing {
            path,
            member: self.member,
            role: self.role,
        };
        Sentence(file, &self.problem)
    }
}

struct Sentence<'a>(Backing<'a>, &'a Problem);

impl fmt::Display for Sentence<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0, self.1)
    }
}
