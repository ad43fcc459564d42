// SPDX-License-Identifier: GPL-2.0

//! All the attributes of a device: their defaults, and how each is read and shown.

use core::fmt;

use super::cache::{CacheSettings, MAX_WRITE_CACHE_MB};
use super::enclosure::{EnclosureSettings, Parts, MAX_SLOTS};
use super::error::{read_value, SettingError};
use super::health::{HealthSettings, MAX_TEMPERATURE};
use super::link::{FrameCrc, LinkSettings, LostResponse, Retries, MAX_RETRY_LIMIT};
use super::names::{NameSettings, Product, Revision, Vendor};
use super::port::{read_neighbour, read_path_to, PortSettings};
use super::queue::{QueueSettings, MAX_LATENCY_US, MAX_QUEUE_DEPTH};
use super::shape::ShapeSettings;
use super::zones::ZoneSettings;
use crate::model::scsi::pi::PiType;
use crate::model::text::{bytes, keywords, number, switch, Accepts, Keyword};

pub const MAX_SIZE_MB: u64 = 16 << 20;
/// A line of the kernel's log holds such a path, and why it is refused.
pub const MAX_BACKING_BYTES: usize = 768;
pub const MAX_DRIVES: u8 = 16;
pub const MAX_STRIPE_BLOCKS: u32 = 1 << 16;

keywords!(DeviceType { Disk = "disk", Tape = "tape", Array = "array", Enclosure = "enclosure" });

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
    Vendor = "vendor",
    Product = "product",
    Revision = "revision",
    Serial = "serial",
    Wwn = "wwn",
    Peripheral = "peripheral",
    WriteCacheMb = "write_cache_mb",
    PowerLoss = "power_loss",
    IgnoreFlush = "ignore_flush",
    Wce = "wce",
    PhysicalBlockSize = "physical_block_size",
    LowestAligned = "lowest_aligned",
    OptimalGranularity = "optimal_granularity",
    WriteSameBlocks = "write_same_blocks",
    UnmapBlocks = "unmap_blocks",
    UnmapGranularity = "unmap_granularity",
    AtomicGranularity = "atomic_granularity",
    AtomicAlignment = "atomic_alignment",
    Streams = "streams",
    OptimalBlocks = "optimal_blocks",
    AtomicBlocks = "atomic_blocks",
    Provisioning = "provisioning",
    UnmapCommands = "unmap_commands",
    UnmapZeroes = "unmap_zeroes",
    Removable = "removable",
    ReadOnly = "read_only",
    ZoneSizeMb = "zone_size_mb",
    ZoneCapacityMb = "zone_capacity_mb",
    ConventionalZones = "conventional_zones",
    MaxOpenZones = "max_open_zones",
    Backing = "backing",
    PathTo = "path_to",
    LunOn = "lun_on",
    Lun = "lun",
    Alua = "alua",
    Link = "link",
    Health = "health",
    Temperature = "temperature",
    Slots = "slots",
    FailedParts = "failed_parts",
    Enclosure = "enclosure",
    Slot = "slot",
});

/// What an attribute or a rule is about, and so which devices share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// All paths to the unit.
    Unit,
    /// All units behind the port.
    Link,
    Device,
}

impl DeviceType {
    pub fn has_blocks(self) -> bool {
        matches!(self, Self::Disk | Self::Array)
    }

    fn product(self) -> Product {
        let name = match self {
            Self::Disk => "Virtual disk",
            Self::Tape => "TAPE",
            Self::Array => "Virtual array",
            Self::Enclosure => "Virtual shelf",
        };
        Product::new(name).unwrap_or_default()
    }
}

/// False for the empty word.
fn is_path(word: &str) -> Result<bool, Accepts> {
    let is_printable = !word.contains(char::is_control);
    match word.len() {
        0 => Ok(false),
        ..=MAX_BACKING_BYTES if word.starts_with('/') && is_printable => Ok(true),
        _ => Err(Accepts::Described(
            "an absolute path of up to 768 bytes of printable UTF-8",
        )),
    }
}

impl DeviceAttribute {
    /// Whether it is one of the names that INQUIRY reports. These are text, even if all digits.
    pub fn is_name(self) -> bool {
        matches!(
            self,
            Self::Vendor | Self::Product | Self::Revision | Self::Serial | Self::Wwn
        )
    }

    pub fn owner(self) -> Owner {
        match self {
            Self::FrameCounter
            | Self::OffsetCheck
            | Self::Retries
            | Self::RetryLimit
            | Self::FrameCrc
            | Self::LostResponse
            | Self::Link => Owner::Link,
            Self::Seed
            | Self::PathTo
            | Self::LunOn
            | Self::Lun
            | Self::Alua
            | Self::Enclosure
            | Self::Slot => Owner::Device,
            _ => Owner::Unit,
        }
    }

    /// Link and queue settings change between two commands; the rest wait for the plug.
    pub fn needs_power_off(self) -> bool {
        self.owner() != Owner::Link
            && !matches!(
                self,
                Self::LatencyUs
                    | Self::JitterUs
                    | Self::QueueDepth
                    | Self::Seed
                    | Self::ReadOnly
                    | Self::PowerLoss
                    | Self::IgnoreFlush
                    | Self::Alua
                    | Self::Health
                    | Self::Temperature
                    | Self::FailedParts
            )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceSettings {
    pub device_type: DeviceType,
    pub size_mb: u64,
    pub block_size: u32,
    pub pi_type: PiType,
    pub ato: bool,
    pub link: LinkSettings,
    pub port: PortSettings,
    pub enclosure: EnclosureSettings,
    pub drives: u8,
    pub stripe_blocks: u32,
    pub streaming: bool,
    pub queue: QueueSettings,
    pub cache: CacheSettings,
    pub health: HealthSettings,
    pub shape: ShapeSettings,
    pub zones: ZoneSettings,
    pub seed: u64,
    pub names: NameSettings,
    /// Whether the medium is in files. The path is too long for settings, which are copied.
    pub has_backing: bool,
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
            port: PortSettings::default(),
            enclosure: EnclosureSettings::default(),
            drives: 2,
            stripe_blocks: 64,
            streaming: false,
            queue: QueueSettings::default(),
            cache: CacheSettings::default(),
            health: HealthSettings::default(),
            shape: ShapeSettings::default(),
            zones: ZoneSettings::default(),
            seed: 0,
            names: NameSettings::default(),
            has_backing: false,
        }
    }
}

impl DeviceSettings {
    pub fn size_bytes(&self) -> u64 {
        self.size_mb << 20
    }

    pub fn vendor(&self) -> Vendor {
        self.names
            .vendor
            .or(Vendor::new("VSAS"))
            .unwrap_or_default()
    }

    pub fn product(&self) -> Product {
        self.names.product.unwrap_or(self.device_type.product())
    }

    pub fn revision(&self) -> Revision {
        self.names
            .revision
            .or(Revision::new("0001"))
            .unwrap_or_default()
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
            A::SizeMb => self.size_mb = Accepts::mebibytes(word, 1, MAX_SIZE_MB)?,
            A::BlockSize => match bytes(word) {
                Some(size @ (512 | 1024 | 2048 | 4096)) => self.block_size = size as u32,
                _ => return Err(Accepts::Words(&["512", "1024", "2048", "4096"])),
            },
            A::PiType if word.eq_ignore_ascii_case("none") || switch(word) == Some(false) => {
                self.set_pi_type(Some(PiType::Type0))?
            }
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
            A::Streaming => self.set_streaming(Accepts::boolean(word)?)?,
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
            A::Vendor => self.names.set_vendor(word)?,
            // Writing back the default is no choice, so the product goes on following the type.
            A::Product if word == self.device_type.product().as_str() => self.names.product = None,
            A::Product => self.names.set_product(word)?,
            A::Revision => self.names.set_revision(word)?,
            A::Serial => self.names.set_serial(word)?,
            A::Wwn => self.names.set_wwn(word)?,
            A::Peripheral if word.is_empty() => self.names.peripheral = None,
            A::Peripheral => {
                self.names.peripheral = Some(Accepts::number(word, 0, u8::MAX.into())? as u8)
            }
            A::PhysicalBlockSize
            | A::LowestAligned
            | A::OptimalGranularity
            | A::WriteSameBlocks
            | A::UnmapBlocks
            | A::UnmapGranularity
            | A::AtomicGranularity
            | A::AtomicAlignment
            | A::Streams
            | A::OptimalBlocks
            | A::AtomicBlocks
            | A::Provisioning
            | A::UnmapCommands
            | A::UnmapZeroes
            | A::Removable
            | A::ReadOnly => self.set_shape(attribute, word)?,
            A::ZoneSizeMb | A::ZoneCapacityMb | A::ConventionalZones | A::MaxOpenZones => {
                self.set_zones(attribute, word)?
            }
            A::Backing if self.device_type == DeviceType::Enclosure && !word.is_empty() => {
                return Err(Accepts::Described(
                    "nothing on an enclosure, which has no medium",
                ))
            }
            A::Backing => self.has_backing = is_path(word)?,
            // Whoever knows the other devices keeps these three.
            A::PathTo => read_path_to(word).map(drop)?,
            A::LunOn | A::Enclosure => read_neighbour(word).map(drop)?,
            A::Lun => self.port.lun = Accepts::number(word, 0, u8::MAX.into())? as u8,
            A::Slot if word.is_empty() => self.port.slot = None,
            A::Slot => {
                self.port.slot = Some(Accepts::number(word, 0, (MAX_SLOTS - 1).into())? as u8)
            }
            A::Slots => self.set_enclosure(EnclosureSettings {
                slots: Accepts::number(word, 1, MAX_SLOTS.into())? as u8,
                ..self.enclosure
            })?,
            A::FailedParts => self.set_enclosure(EnclosureSettings {
                failed_parts: Parts::parse(word)?,
                ..self.enclosure
            })?,
            A::Alua => self.port.alua = Accepts::keyword(word)?,
            A::Link => self.port.link_state = Accepts::keyword(word)?,
            A::Health => self.health.health = Accepts::keyword(word)?,
            A::Temperature => {
                self.health.temperature = Accepts::number(word, 0, MAX_TEMPERATURE.into())? as u8
            }
            A::WriteCacheMb => self.set_cache(CacheSettings {
                size_mb: Accepts::mebibytes(word, 0, MAX_WRITE_CACHE_MB.into())? as u16,
                ..self.cache
            })?,
            A::PowerLoss => self.set_cache(CacheSettings {
                power_loss: Accepts::keyword(word)?,
                ..self.cache
            })?,
            A::Wce => self.set_cache(CacheSettings {
                wce: Accepts::keyword(word)?,
                ..self.cache
            })?,
            A::IgnoreFlush => self.set_cache(CacheSettings {
                ignore_flush: Accepts::boolean(word)?,
                ..self.cache
            })?,
        }
        Ok(())
    }

    fn set_type(&mut self, new: DeviceType) -> Result<(), Accepts> {
        match (self.device_type, new, self.pi_type) {
            (_, DeviceType::Enclosure, _) if self.has_backing => {
                return Err(Accepts::Described("enclosure only while backing is empty"));
            }
            _ if !new.has_blocks() => self.pi_type = PiType::Type0,
            (old, _, _) if !old.has_blocks() => self.pi_type = Self::default().pi_type,
            (_, DeviceType::Array, PiType::Type2 | PiType::Type3) => {
                return Err(Accepts::Described("array only while pi_type is 0 or 1"));
            }
            _ => {}
        }
        self.device_type = new;
        self.shape = self.shape.fitted_to(new);
        self.streaming &= new == DeviceType::Tape;
        if !new.has_blocks() {
            self.cache = CacheSettings::default();
        }
        if new != DeviceType::Disk {
            self.zones = ZoneSettings::default();
        }
        if new != DeviceType::Enclosure {
            self.enclosure = EnclosureSettings::default();
        }
        Ok(())
    }

    fn set_enclosure(&mut self, new: EnclosureSettings) -> Result<(), Accepts> {
        if self.device_type != DeviceType::Enclosure && new != EnclosureSettings::default() {
            return Err(Accepts::Described(
                "only its default unless type is enclosure",
            ));
        }
        self.enclosure = new;
        Ok(())
    }

    fn set_cache(&mut self, new: CacheSettings) -> Result<(), Accepts> {
        if !self.device_type.has_blocks() && new != CacheSettings::default() {
            return Err(Accepts::Described(match self.device_type {
                DeviceType::Tape => "only its default on a tape, which has no write cache",
                _ => "only its default on an enclosure, which has no write cache",
            }));
        }
        self.cache = new;
        Ok(())
    }

    fn set_streaming(&mut self, new: bool) -> Result<(), Accepts> {
        if new && self.device_type != DeviceType::Tape {
            return Err(Accepts::Described("only 0 unless type is tape"));
        }
        self.streaming = new;
        Ok(())
    }

    fn set_pi_type(&mut self, new: Option<PiType>) -> Result<(), Accepts> {
        self.pi_type = match (self.device_type, new) {
            (DeviceType::Disk, Some(new))
            | (DeviceType::Tape | DeviceType::Enclosure, Some(new @ PiType::Type0))
            | (DeviceType::Array, Some(new @ (PiType::Type0 | PiType::Type1))) => new,
            (DeviceType::Disk, _) => return Err(Accepts::Words(&["0", "1", "2", "3"])),
            (DeviceType::Tape, _) => return Err(Accepts::Described("only 0 on a tape")),
            (DeviceType::Enclosure, _) => return Err(Accepts::Described("only 0 on an enclosure")),
            (DeviceType::Array, _) => return Err(Accepts::Described("0 or 1 on an array")),
        };
        Ok(())
    }

    /// `serial` and `wwn` are empty unless they were chosen: their defaults are each device's own.
    /// `backing`, `path_to`, `lun_on` and `enclosure` are always empty.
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
            A::Vendor => self.vendor().show(out),
            A::Product => self.product().show(out),
            A::Revision => self.revision().show(out),
            A::Serial => writeln!(out, "{}", self.names.serial.unwrap_or_default()),
            A::Wwn => match self.names.wwn {
                Some(wwn) => writeln!(out, "{wwn}"),
                None => writeln!(out),
            },
            A::Peripheral => match self.names.peripheral {
                Some(byte) => writeln!(out, "{byte}"),
                None => writeln!(out),
            },
            A::PhysicalBlockSize => writeln!(out, "{}", self.physical_block_size()),
            A::LowestAligned => writeln!(out, "{}", self.shape.lowest_aligned),
            A::OptimalGranularity
            | A::WriteSameBlocks
            | A::UnmapBlocks
            | A::UnmapGranularity
            | A::AtomicGranularity
            | A::AtomicAlignment
            | A::Streams => self.shape.limits.show(attribute, out),
            A::OptimalBlocks => writeln!(out, "{}", self.shape.optimal_blocks),
            A::AtomicBlocks => writeln!(out, "{}", self.shape.atomic_blocks),
            A::Provisioning => writeln!(out, "{}", self.shape.provisioning),
            A::UnmapCommands => writeln!(out, "{}", self.shape.unmap_commands),
            A::UnmapZeroes => writeln!(out, "{}", u8::from(self.shape.unmap_zeroes)),
            A::Removable => writeln!(out, "{}", u8::from(self.shape.removable)),
            A::ReadOnly => writeln!(out, "{}", u8::from(self.shape.read_only)),
            A::ZoneSizeMb => writeln!(out, "{}", self.zones.size_mb),
            A::ZoneCapacityMb => writeln!(out, "{}", self.zones.capacity_mb),
            A::ConventionalZones => writeln!(out, "{}", self.zones.conventional),
            A::MaxOpenZones => writeln!(out, "{}", self.zones.max_open),
            A::Backing | A::PathTo | A::LunOn | A::Enclosure => writeln!(out),
            A::Slot => match self.port.slot {
                Some(slot) => writeln!(out, "{slot}"),
                None => writeln!(out),
            },
            A::Slots => writeln!(out, "{}", self.enclosure.slots),
            A::FailedParts => writeln!(out, "{}", self.enclosure.failed_parts),
            A::Lun => writeln!(out, "{}", self.port.lun),
            A::Alua => writeln!(out, "{}", self.port.alua),
            A::Link => writeln!(out, "{}", self.port.link_state),
            A::Health => writeln!(out, "{}", self.health.health),
            A::Temperature => writeln!(out, "{}", self.health.temperature),
            A::WriteCacheMb => writeln!(out, "{}", self.cache.size_mb),
            A::PowerLoss => writeln!(out, "{}", self.cache.power_loss),
            A::Wce => writeln!(out, "{}", self.cache.wce),
            A::IgnoreFlush => writeln!(out, "{}", u8::from(self.cache.ignore_flush)),
        }
    }
}
