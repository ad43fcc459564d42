// SPDX-License-Identifier: GPL-2.0

//! A medium of one or two partitions (SSC-4, "Partitions within a volume").
//!
//! Each partition is a [`TapeMedium`] of its own, and the drive swaps the one that it stands in.

use super::conditions;
use super::drive::TapeDrive;
use super::medium::TapeMedium;
use super::reports::MEGABYTE;
use crate::model::platform::{NoMemory, Platform};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::store::boxed::Boxed;
use crate::model::unit::spc::mode::FieldSource::{Fixed, Reported, Stored};
use crate::model::unit::spc::mode::{Mode, ModePage, ModeValues};

const ADDITIONAL_PARTITIONS_DEFINED: BitField = BitField::byte(3);
/// FDP, SDP and IDP: who decides the sizes.
const METHOD: BitField = BitField::bits(4, 7, 5);
const PSUM: BitField = BitField::bits(4, 4, 3);
const PARTITION_UNITS: BitField = BitField::bits(6, 3, 0);
const SIZES: [BitField; 2] = [BitField::bytes(8..10), BitField::bytes(10..12)];

const FIXED_BY_DRIVE: u64 = 0b100;
const SIZED_BY_DRIVE: u64 = 0b010;
const SIZED_BY_INITIATOR: u64 = 0b001;
/// The other values of PSUM are powers of a thousand.
const IN_PARTITION_UNITS: u64 = 3;
const IN_MEGABYTES: u64 = 2;
/// As a size: all that the other partition leaves.
const THE_REST: u64 = 0xffff;
const SMALLEST_PARTITION: u64 = MEGABYTE;

const LEN: usize = 12;
const CHANGEABLE: [(BitField, Mode); 6] = [
    (ADDITIONAL_PARTITIONS_DEFINED, Mode::AdditionalPartitions),
    (METHOD, Mode::PartitionMethod),
    (PSUM, Mode::PartitionSizeUnit),
    (PARTITION_UNITS, Mode::PartitionUnits),
    (SIZES[0], Mode::FirstPartitionSize),
    (SIZES[1], Mode::SecondPartitionSize),
];

/// SSC-4, "Medium Partition mode page". It shows the medium, or what the next format is to make.
pub(super) const MEDIUM_PARTITION: ModePage = {
    const MAXIMUM_ADDITIONAL_PARTITIONS: BitField = BitField::byte(2);
    /// Only FORMAT MEDIUM partitions a medium.
    const POFM: BitField = BitField::bit(4, 2);
    let fields = &[
        (MAXIMUM_ADDITIONAL_PARTITIONS, Reported(1)),
        (
            ADDITIONAL_PARTITIONS_DEFINED,
            Stored(Mode::AdditionalPartitions),
        ),
        (METHOD, Stored(Mode::PartitionMethod)),
        (PSUM, Stored(Mode::PartitionSizeUnit)),
        (POFM, Fixed(1)),
        (PARTITION_UNITS, Stored(Mode::PartitionUnits)),
        (SIZES[0], Stored(Mode::FirstPartitionSize)),
        (SIZES[1], Stored(Mode::SecondPartitionSize)),
    ];
    ModePage::new(0x11, LEN as u8, fields).or_short(SIZES[0].start() as u8)
};

/// The partition that the drive does not stand in.
pub(super) struct OtherPartition<P: Platform> {
    medium: TapeMedium<P>,
    is_first: bool,
    /// Of the whole tape. The partitions may leave some of it unused.
    capacity: u64,
}

impl<P: Platform> TapeDrive<P> {
    pub(super) fn partition(&self) -> u8 {
        self.other.as_ref().is_some_and(|it| it.is_first).into()
    }

    pub(super) fn capacity(&self) -> u64 {
        let other = self.other.as_ref();
        other.map_or(self.medium.capacity(), |it| it.capacity)
    }

    /// Goes to the beginning of a partition. Returns false, and stays, if there is no such one.
    pub(super) fn enter_partition(&mut self, number: u64) -> bool {
        if number != u64::from(self.partition()) {
            let Some(other) = self.other.as_mut().filter(|_| number <= 1) else {
                return false;
            };
            core::mem::swap(&mut self.medium, &mut other.medium);
            other.is_first ^= true;
        }
        self.position = 0;
        true
    }

    /// The last partition grows or shrinks. Returns false if what it holds would not fit.
    pub(super) fn resize(&mut self, capacity: u64) -> bool {
        self.enter_partition(0);
        let Some(last) = &mut self.other else {
            return self.medium.resize(capacity);
        };
        let rest = capacity.saturating_sub(self.medium.capacity());
        let fits =
            capacity == last.capacity || rest >= SMALLEST_PARTITION && last.medium.resize(rest);
        if fits {
            last.capacity = capacity;
        }
        fits
    }

    /// `None` for one partition.
    fn sizes(&self) -> Option<[u64; 2]> {
        let other = self.other.as_ref()?;
        let mut sizes = [self.medium.capacity(), other.medium.capacity()];
        sizes.rotate_left(other.is_first.into());
        Some(sizes)
    }

    /// The page that describes the medium. Its sizes are rounded down.
    fn partition_page(&self) -> [u8; LEN] {
        const GIGABYTE_EXPONENT: u32 = 9;
        let mut page = [0; LEN];
        let sizes = self.sizes().unwrap_or([self.capacity(), 0]);
        let (psum, exponent, unit) = match self.capacity() / MEGABYTE {
            ..THE_REST => (IN_MEGABYTES, 0, MEGABYTE),
            _ => (IN_PARTITION_UNITS, GIGABYTE_EXPONENT, 1000 * MEGABYTE),
        };
        ADDITIONAL_PARTITIONS_DEFINED.put(&mut page, self.other.is_some());
        METHOD.put(&mut page, SIZED_BY_INITIATOR);
        PSUM.put(&mut page, psum);
        PARTITION_UNITS.put(&mut page, exponent);
        for (field, size) in SIZES.into_iter().zip(sizes) {
            field.put(&mut page, size.checked_div(unit).unwrap_or(0));
        }
        page
    }

    /// Forgets what a MODE SELECT has asked for.
    pub(super) fn show_partitions(&self, modes: &ModeValues) {
        let page = self.partition_page();
        for (field, mode) in CHANGEABLE {
            modes.set_default(mode, field.get(&page) as u32);
            modes.set(mode, field.get(&page) as u32);
        }
    }

    /// The sizes that a page asks for, or its bad field.
    pub(super) fn sizes_for(&self, page: &[u8]) -> Result<Option<[u64; 2]>, BitField> {
        let (capacity, present) = (self.capacity(), self.partition_page());
        if CHANGEABLE
            .iter()
            .all(|(it, _)| it.get(page) == it.get(&present))
        {
            return Ok(self.sizes());
        }
        let exponent = match PSUM.get(page) {
            IN_PARTITION_UNITS => PARTITION_UNITS.get(page),
            thousands => 3 * thousands,
        };
        let bytes = |size: u64| size.saturating_mul(10u64.saturating_pow(exponent as u32));
        let rest_after = |size| capacity.saturating_sub(bytes(size));
        let halves = [capacity / 2, capacity - capacity / 2];
        let additional = ADDITIONAL_PARTITIONS_DEFINED.get(page);
        let sizes = match (METHOD.get(page), additional, SIZES.map(|it| it.get(page))) {
            (FIXED_BY_DRIVE, _, _) | (SIZED_BY_DRIVE, 1, _) => halves,
            (0 | SIZED_BY_DRIVE | SIZED_BY_INITIATOR, 0, _) => return Ok(None),
            (_, 2.., _) => return Err(ADDITIONAL_PARTITIONS_DEFINED),
            (SIZED_BY_INITIATOR, _, [THE_REST, THE_REST]) => return Err(SIZES[1]),
            (SIZED_BY_INITIATOR, _, [THE_REST, second]) => [rest_after(second), bytes(second)],
            (SIZED_BY_INITIATOR, _, [first, THE_REST]) => [bytes(first), rest_after(first)],
            (SIZED_BY_INITIATOR, _, both) => both.map(bytes),
            _ => return Err(METHOD),
        };
        match sizes {
            _ if self.medium.file().is_some() => {
                P::log(format_args!(
                    "a tape with backing has one partition: SIMH images have no more"
                ));
                Err(ADDITIONAL_PARTITIONS_DEFINED)
            }
            [..SMALLEST_PARTITION, _] => Err(SIZES[0]),
            [first, second]
                if second < SMALLEST_PARTITION || first.saturating_add(second) > capacity =>
            {
                Err(SIZES[1])
            }
            _ => Ok(Some(sizes)),
        }
    }

    /// The default format is one partition.
    pub(super) fn format_medium(&mut self, cdb: &[u8], modes: &ModeValues) -> Result<(), Sense> {
        const FORMAT: BitField = BitField::bits(2, 3, 0);
        const DEFAULT: u64 = 0;
        const DEFAULT_THEN_PARTITION: u64 = 2;
        const PARAMETER_VALUE_INVALID: Asc = Asc(0x26, 0x02);
        let mut page = [0; LEN];
        for (field, mode) in CHANGEABLE {
            field.put(&mut page, modes.get(mode));
        }
        let sizes = match FORMAT.get(cdb) {
            DEFAULT => Ok(None),
            ..=DEFAULT_THEN_PARTITION => self.sizes_for(&page),
            _ => return Err(FORMAT.invalid_in_cdb()),
        };
        let sizes = sizes.map_err(|_| Sense::illegal(PARAMETER_VALUE_INVALID))?;
        if self.position != 0 || self.partition() != 0 {
            return Err(conditions::NOT_AT_BEGINNING);
        }
        let capacity = self.capacity();
        let other = sizes.map(|[_, second]| {
            Boxed::new(OtherPartition {
                medium: TapeMedium::new(second),
                is_first: false,
                capacity,
            })
        });
        let other = other
            .transpose()
            .map_err(|NoMemory| Sense::INTERNAL_TARGET_FAILURE)?;
        self.erase()?;
        self.medium
            .resize(sizes.map_or(capacity, |[first, _]| first));
        self.other = other;
        self.show_partitions(modes);
        self.flush()
    }
}
