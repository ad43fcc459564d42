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

keywords!(Frontend { Scsi = "scsi", Block = "block" });
keywords!(Protocol { Ssp = "ssp", Fcp = "fcp" });
keywords!(Dix { Ip = "ip", Crc = "crc", Off = "off" });
keywords!(DeviceType { Disk = "disk", Tape = "tape", Array = "array" });
keywords!(Retries { Standard = "standard", Emdp = "emdp", Off = "off" });
keywords!(FrameCrc { Auto = "auto", Always = "always" });

keywords!(HostAttribute {
    Frontend = "frontend",
    Protocol = "protocol",
    Dix = "dix",
    Dif = "dif",
    Queues = "queues",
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
    /// Link settings change between two commands; the rest wait for the plug.
    pub fn needs_power_off(self) -> bool {
        !matches!(
            self,
            Self::FrameCounter
                | Self::OffsetCheck
                | Self::Retries
                | Self::RetryLimit
                | Self::FrameCrc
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
}

impl HostSettings {
    pub fn new(cpus: usize) -> Self {
        Self {
            frontend: Frontend::Scsi,
            protocol: Protocol::Ssp,
            dix: Dix::Ip,
            dif: true,
            queues: cpus.clamp(1, MAX_QUEUES),
        }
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
                    self.queues = Accepts::number(word, 1, MAX_QUEUES as u64)? as usize;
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
            },
            drives: 2,
            stripe_blocks: 64,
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
        }
    }
}
