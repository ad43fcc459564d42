// SPDX-License-Identifier: GPL-2.0

//! The attributes of hosts and devices: their values, defaults and limits.

use core::fmt;

use super::scsi::pi::{GuardKind, PiType};
use super::text::{keywords, number, Accepts, Keyword, Quoted};

pub const MAX_QUEUES: usize = 64;
pub const MAX_SIZE_MB: u64 = 16 << 20;
pub const MAX_RETRY_LIMIT: u8 = u8::MAX;
pub const MAX_DRIVES: u8 = 16;
pub const MAX_STRIPE_BLOCKS: u32 = 1 << 16;
/// For `latency_us` and for `jitter_us`: one minute.
pub const MAX_LATENCY_US: u32 = 60_000_000;
/// How many commands a task set can hold.
pub const MAX_QUEUE_DEPTH: u16 = 256;

keywords!(Frontend { Scsi = "scsi", Block = "block" });
keywords!(Protocol { Ssp = "ssp", Fcp = "fcp" });
keywords!(Dix { Ip = "ip", Crc = "crc", Off = "off" });
keywords!(DeviceType { Disk = "disk", Tape = "tape", Array = "array" });
keywords!(Retries { Standard = "standard", Emdp = "emdp", Off = "off" });
keywords!(FrameCrc { Auto = "auto", Always = "always" });
keywords!(LostResponse { Report = "report", Timeout = "timeout" });

keywords!(HostAttribute {
    Frontend = "frontend",
    Protocol = "protocol",
    Dix = "dix",
    Dif = "dif",
    Queues = "queues",
    PollQueues = "poll_queues",
});

keywords!(DeviceAttribute {
    Type = "type",
    SizeMb = "size_mb",
    BlockSize = "block_size",
    PiType = "pi_type",
    Ato = "ato",
    FrameCounter = "frame_counter",
    OffsetCheck = "offset_check",
    Retries = "retries",
    RetryLimit = "retry_limit",
    FrameCrc = "frame_crc",
    Drives = "drives",
    StripeBlocks = "stripe_blocks",
    Streaming = "streaming",
    LostResponse = "lost_response",
    LatencyUs = "latency_us",
    JitterUs = "jitter_us",
    QueueDepth = "queue_depth",
    Seed = "seed",
});

impl Dix {
    pub fn guard(self) -> Option<GuardKind> {
        match self {
            Self::Ip => Some(GuardKind::Ip),
            Self::Crc => Some(GuardKind::Crc),
            Self::Off => None,
        }
    }
}

impl DeviceAttribute {
    /// Link and queue settings change between two commands; the rest wait for the plug.
    pub fn needs_power_off(self) -> bool {
        !matches!(
            self,
            Self::FrameCounter
                | Self::OffsetCheck
                | Self::Retries
                | Self::RetryLimit
                | Self::FrameCrc
                | Self::LostResponse
                | Self::LatencyUs
                | Self::JitterUs
                | Self::QueueDepth
                | Self::Seed
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SettingError<'a> {
    BadValue {
        attribute: &'static str,
        value: &'a [u8],
        accepts: Accepts,
    },
    Powered {
        attribute: &'static str,
    },
}

impl fmt::Display for SettingError<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BadValue {
                attribute,
                value,
                accepts,
            } => {
                write!(f, "{attribute} accepts {accepts}, not {}", Quoted(value))
            }
            Self::Powered { attribute } => write!(f, "{attribute} changes only while power is 0"),
        }
    }
}

/// Runs `read` on the trimmed text, and names the attribute if it refuses.
pub fn read_value<'a, T>(
    attribute: &'static str,
    text: &'a [u8],
    read: impl FnOnce(&str) -> Result<T, Accepts>,
) -> Result<T, SettingError<'a>> {
    let value = text.trim_ascii();
    // No attribute accepts the empty word, so it stands in for bytes that are no text.
    let word = core::str::from_utf8(value).unwrap_or_default();
    read(word).map_err(|accepts| SettingError::BadValue {
        attribute,
        value,
        accepts,
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostSettings {
    pub frontend: Frontend,
    pub protocol: Protocol,
    pub dix: Dix,
    pub dif: bool,
    pub queues: usize,
    /// Further queues, whose completions raise no interrupt.
    pub poll_queues: usize,
}

impl HostSettings {
    pub fn new(cpus: usize) -> Self {
        Self {
            frontend: Frontend::Scsi,
            protocol: Protocol::Ssp,
            dix: Dix::Ip,
            dif: true,
            queues: cpus.clamp(1, MAX_QUEUES),
            poll_queues: 0,
        }
    }

    /// The polled queues follow the others.
    pub fn all_queues(&self) -> usize {
        self.queues + self.poll_queues
    }

    /// Every host attribute needs the power off; the caller sees to that.
    pub fn set<'a>(
        &mut self,
        attribute: HostAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        read_value(attribute.word(), text, |word| {
            match attribute {
                HostAttribute::Frontend => self.frontend = Accepts::keyword(word)?,
                HostAttribute::Protocol => self.protocol = Accepts::keyword(word)?,
                HostAttribute::Dix => self.dix = Accepts::keyword(word)?,
                HostAttribute::Dif => self.dif = Accepts::boolean(word)?,
                HostAttribute::Queues => {
                    let most = MAX_QUEUES - self.poll_queues;
                    self.queues = Accepts::number(word, 1, most as u64)? as usize;
                }
                HostAttribute::PollQueues => {
                    let most = MAX_QUEUES - self.queues;
                    self.poll_queues = Accepts::number(word, 0, most as u64)? as usize;
                }
            }
            Ok(())
        })
    }

    pub fn show(&self, attribute: HostAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        match attribute {
            HostAttribute::Frontend => writeln!(out, "{}", self.frontend),
            HostAttribute::Protocol => writeln!(out, "{}", self.protocol),
            HostAttribute::Dix => writeln!(out, "{}", self.dix),
            HostAttribute::Dif => writeln!(out, "{}", u8::from(self.dif)),
            HostAttribute::Queues => writeln!(out, "{}", self.queues),
            HostAttribute::PollQueues => writeln!(out, "{}", self.poll_queues),
        }
    }
}

/// How both ports of a link detect and repair errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkSettings {
    pub frame_counter: bool,
    pub offset_check: bool,
    pub retries: Retries,
    pub retry_limit: u8,
    pub frame_crc: FrameCrc,
    pub lost_response: LostResponse,
}

/// How commands wait in a logical unit's task set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueSettings {
    pub latency_us: u32,
    pub jitter_us: u32,
    /// Zero sets no limit.
    pub depth: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceSettings {
    pub device_type: DeviceType,
    pub size_mb: u64,
    pub block_size: u32,
    pub pi_type: PiType,
    pub ato: bool,
    pub link: LinkSettings,
    pub drives: u8,
    pub stripe_blocks: u32,
    pub streaming: bool,
    pub queue: QueueSettings,
    pub seed: u64,
}

impl Default for DeviceSettings {
    fn default() -> Self {
        Self {
            device_type: DeviceType::Disk,
            size_mb: 256,
            block_size: 512,
            pi_type: PiType::Type1,
            ato: false,
            link: LinkSettings {
                frame_counter: true,
                offset_check: true,
                retries: Retries::Standard,
                retry_limit: 8,
                frame_crc: FrameCrc::Auto,
                lost_response: LostResponse::Report,
            },
            drives: 2,
            stripe_blocks: 64,
            streaming: false,
            queue: QueueSettings::default(),
            seed: 0,
        }
    }
}

impl DeviceSettings {
    pub fn size_bytes(&self) -> u64 {
        self.size_mb << 20
    }

    pub fn set<'a>(
        &mut self,
        attribute: DeviceAttribute,
        text: &'a [u8],
    ) -> Result<(), SettingError<'a>> {
        read_value(attribute.word(), text, |word| {
            self.set_word(attribute, word)
        })
    }

    fn set_word(&mut self, attribute: DeviceAttribute, word: &str) -> Result<(), Accepts> {
        use DeviceAttribute as A;
        match attribute {
            A::Type => self.set_type(Accepts::keyword(word)?)?,
            A::SizeMb => self.size_mb = Accepts::number(word, 1, MAX_SIZE_MB)?,
            A::BlockSize => match number(word) {
                Some(size @ (512 | 4096)) => self.block_size = size as u32,
                _ => return Err(Accepts::Words(&["512", "4096"])),
            },
            A::PiType => self.set_pi_type(number(word).and_then(PiType::from_number))?,
            A::Ato => self.ato = Accepts::boolean(word)?,
            A::FrameCounter => self.link.frame_counter = Accepts::boolean(word)?,
            A::OffsetCheck => self.link.offset_check = Accepts::boolean(word)?,
            A::Retries => self.link.retries = Accepts::keyword(word)?,
            A::RetryLimit => {
                self.link.retry_limit = Accepts::number(word, 0, MAX_RETRY_LIMIT.into())? as u8;
            }
            A::FrameCrc => self.link.frame_crc = Accepts::keyword(word)?,
            A::Drives => self.drives = Accepts::number(word, 1, MAX_DRIVES.into())? as u8,
            A::StripeBlocks => {
                self.stripe_blocks = Accepts::number(word, 1, MAX_STRIPE_BLOCKS.into())? as u32;
            }
            A::Streaming => self.streaming = Accepts::boolean(word)?,
            A::LostResponse => self.link.lost_response = Accepts::keyword(word)?,
            A::LatencyUs => {
                self.queue.latency_us = Accepts::number(word, 0, MAX_LATENCY_US.into())? as u32
            }
            A::JitterUs => {
                self.queue.jitter_us = Accepts::number(word, 0, MAX_LATENCY_US.into())? as u32
            }
            A::QueueDepth => {
                self.queue.depth = Accepts::number(word, 0, MAX_QUEUE_DEPTH.into())? as u16
            }
            A::Seed => self.seed = Accepts::number(word, 0, u64::MAX)?,
        }
        Ok(())
    }

    fn set_type(&mut self, new: DeviceType) -> Result<(), Accepts> {
        match (self.device_type, new, self.pi_type) {
            (_, DeviceType::Tape, _) => self.pi_type = PiType::Type0,
            (DeviceType::Tape, _, _) => self.pi_type = Self::default().pi_type,
            (_, DeviceType::Array, PiType::Type2 | PiType::Type3) => {
                return Err(Accepts::Described("array only while pi_type is 0 or 1"));
            }
            _ => {}
        }
        self.device_type = new;
        Ok(())
    }

    fn set_pi_type(&mut self, new: Option<PiType>) -> Result<(), Accepts> {
        self.pi_type = match (self.device_type, new) {
            (DeviceType::Disk, Some(new))
            | (DeviceType::Tape, Some(new @ PiType::Type0))
            | (DeviceType::Array, Some(new @ (PiType::Type0 | PiType::Type1))) => new,
            (DeviceType::Disk, _) => return Err(Accepts::Words(&["0", "1", "2", "3"])),
            (DeviceType::Tape, _) => return Err(Accepts::Described("only 0 on a tape")),
            (DeviceType::Array, _) => return Err(Accepts::Described("0 or 1 on an array")),
        };
        Ok(())
    }

    pub fn show(&self, attribute: DeviceAttribute, out: &mut dyn fmt::Write) -> fmt::Result {
        use DeviceAttribute as A;
        match attribute {
            A::Type => writeln!(out, "{}", self.device_type),
            A::SizeMb => writeln!(out, "{}", self.size_mb),
            A::BlockSize => writeln!(out, "{}", self.block_size),
            A::PiType => writeln!(out, "{}", self.pi_type as u8),
            A::Ato => writeln!(out, "{}", u8::from(self.ato)),
            A::FrameCounter => writeln!(out, "{}", u8::from(self.link.frame_counter)),
            A::OffsetCheck => writeln!(out, "{}", u8::from(self.link.offset_check)),
            A::Retries => writeln!(out, "{}", self.link.retries),
            A::RetryLimit => writeln!(out, "{}", self.link.retry_limit),
            A::FrameCrc => writeln!(out, "{}", self.link.frame_crc),
            A::Drives => writeln!(out, "{}", self.drives),
            A::StripeBlocks => writeln!(out, "{}", self.stripe_blocks),
            A::Streaming => writeln!(out, "{}", u8::from(self.streaming)),
            A::LostResponse => writeln!(out, "{}", self.link.lost_response),
            A::LatencyUs => writeln!(out, "{}", self.queue.latency_us),
            A::JitterUs => writeln!(out, "{}", self.queue.jitter_us),
            A::QueueDepth => writeln!(out, "{}", self.queue.depth),
            A::Seed => writeln!(out, "{}", self.seed),
        }
    }
}
