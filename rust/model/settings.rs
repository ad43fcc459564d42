// SPDX-License-Identifier: GPL-2.0

//! The attributes of hosts and devices: their values, defaults and limits.

mod cache;
mod device;
mod enclosure;
mod error;
mod health;
mod host;
mod limits;
mod link;
mod names;
mod port;
mod queue;
mod shape;
mod zones;

pub use cache::{CacheSettings, PowerLoss, Wce, MAX_WRITE_CACHE_MB};
pub use device::{
    DeviceAttribute, DeviceSettings, DeviceType, Owner, MAX_BACKING_BYTES, MAX_DRIVES, MAX_SIZE_MB,
    MAX_STRIPE_BLOCKS,
};
pub use enclosure::{EnclosureSettings, Part, Parts, MAX_SLOTS};
pub use error::{read_value, SettingError};
pub use health::{Health, HealthSettings, TRIP_TEMPERATURE};
pub use host::{Dix, Frontend, HostAttribute, HostSettings, Protocol, MAX_QUEUES};
pub use limits::LimitSettings;
pub use link::{FrameCrc, LinkSettings, LostResponse, Retries, MAX_RETRY_LIMIT};
pub use names::{AsciiField, NameSettings, Product, Revision, SerialNumber, Vendor, Wwn};
pub use port::{read_neighbour, read_path_to, Alua, LinkState, PortSettings};
pub use queue::{QueueSettings, MAX_LATENCY_US, MAX_QUEUE_DEPTH};
pub use shape::{Provisioning, ShapeSettings, UnmapMethod, UnmapMethods, MAX_ATOMIC_BLOCKS};
pub use zones::{ZoneProblem, ZoneSettings, MAX_ZONES};
