// SPDX-License-Identifier: GPL-2.0

//! A mode page as a table of its fields, and the way between that table and its bytes.

use super::values::{Mode, ModeValues, PageControl};
use crate::model::link::mode::{LinkControl, LinkMode};
use crate::model::scsi::bit_field::BitField;
use crate::model::settings::{Protocol, Retries};

/// The header of a page (SPC-4, "Mode page and subpage formats").
pub(super) mod header {
    use super::BitField;
    pub(in super::super) const PS: BitField = BitField::bit(0, 7);
    pub(in super::super) const SPF: BitField = BitField::bit(0, 6);
    pub(in super::super) const PAGE_CODE: BitField = BitField::bits(0, 5, 0);
    pub(in super::super) const SUBPAGE_CODE: BitField = BitField::byte(1);

    pub(in super::super) const fn page_length(is_subpage: bool) -> BitField {
        if is_subpage {
            BitField::bytes(2..4)
        } else {
            BitField::byte(1)
        }
    }
}

const LONGEST_PAGE: usize = 32;

/// A page from its header on, with zeros past its end.
pub(super) type PageBytes = [u8; LONGEST_PAGE];

/// Where a field of a page gets its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldSource {
    Fixed(u32),
    /// Like `Fixed`, but MODE SELECT takes any value, and ignores it.
    Reported(u32),
    Stored(Mode),
    /// [`LinkMode::max_burst`].
    MaximumBurst,
    /// [`LinkMode::retries_enabled`] while the link uses this scheme, and else a fixed zero.
    RetriesOf(Retries),
}

/// Bits that belong to none of its fields are zero, and cannot be changed.
#[derive(Clone, Copy, Debug)]
pub struct ModePage {
    pub code: u8,
    pub subpage: u8,
    /// With the header. At most 32.
    len: u8,
    /// MODE SELECT also takes so many bytes, as if zeros followed.
    short_len: u8,
    only_on: Option<Protocol>,
    fields: &'static [(BitField, FieldSource)],
}

impl ModePage {
    pub const fn new(code: u8, len: u8, fields: &'static [(BitField, FieldSource)]) -> Self {
        Self {
            code,
            subpage: 0,
            len,
            short_len: len,
            only_on: None,
            fields,
        }
    }

    pub const fn subpage(self, subpage: u8) -> Self {
        Self { subpage, ..self }
    }

    pub const fn or_short(self, short_len: u8) -> Self {
        Self { short_len, ..self }
    }

    pub(super) fn can_have_size(&self, size: usize) -> bool {
        [self.len, self.short_len].map(usize::from).contains(&size)
    }

    pub const fn only_on(self, protocol: Protocol) -> Self {
        Self {
            only_on: Some(protocol),
            ..self
        }
    }

    pub(super) fn exists_on(&self, protocol: Protocol) -> bool {
        self.only_on.is_none_or(|own| own == protocol)
    }

    pub(super) fn size(&self) -> usize {
        self.len.into()
    }

    pub(super) fn length_field(&self) -> BitField {
        header::page_length(self.subpage != 0)
    }
}

/// All that the pages of one unit behind one port show.
pub(super) struct PageValues<'a> {
    pub(super) unit: &'a ModeValues,
    pub(super) link: &'a LinkControl,
}

impl PageValues<'_> {
    fn link_mode(&self, control: PageControl) -> LinkMode {
        let current = self.link.get();
        match control {
            PageControl::Current => current,
            PageControl::Default => LinkMode::new(current.settings),
            PageControl::Saved => self.link.saved(),
            PageControl::Changeable => LinkMode {
                retries_enabled: true,
                max_burst: u16::MAX,
                ..current
            },
        }
    }

    pub(super) fn read(&self, page: &ModePage, control: PageControl) -> PageBytes {
        let mut bytes = [0; LONGEST_PAGE];
        header::PS.put(&mut bytes, true);
        header::SPF.put(&mut bytes, page.subpage != 0);
        header::PAGE_CODE.put(&mut bytes, page.code);
        header::SUBPAGE_CODE.put(&mut bytes, page.subpage);
        let length = page.length_field();
        length.put(&mut bytes, page.len - length.end() as u8);
        let link = self.link_mode(control);
        for &(field, source) in page.fields {
            let value = match source {
                FieldSource::Fixed(_) | FieldSource::Reported(_)
                    if control == PageControl::Changeable =>
                {
                    0
                }
                FieldSource::Fixed(value) | FieldSource::Reported(value) => value,
                FieldSource::Stored(mode) => self.unit.report(mode, control),
                FieldSource::MaximumBurst => link.max_burst.into(),
                FieldSource::RetriesOf(scheme) => {
                    (link.settings.retries == scheme && link.retries_enabled).into()
                }
            };
            field.put(&mut bytes, value);
        }
        bytes
    }

    /// The first byte in which `given` changes what cannot be changed.
    pub(super) fn first_refused_byte(&self, page: &ModePage, given: &[u8]) -> Option<usize> {
        let current = self.read(page, PageControl::Current);
        let mut changeable = self.read(page, PageControl::Changeable);
        for &(field, source) in page.fields {
            if matches!(source, FieldSource::Reported(_)) {
                field.put(&mut changeable, field.max());
            }
        }
        let bytes = given.iter().zip(current).zip(changeable).enumerate();
        bytes
            .skip(page.length_field().end())
            .find(|&(_, ((given, current), changeable))| (given ^ current) & !changeable != 0)
            .map(|(at, _)| at)
    }

    /// Whether `given` differs from the current values.
    pub(super) fn is_changed_by(&self, page: &ModePage, given: &[u8]) -> bool {
        let current = self.read(page, PageControl::Current);
        let mut fields = page.fields.iter();
        fields.any(|(field, _)| field.get(given) != field.get(&current))
    }

    pub(super) fn write(&self, page: &ModePage, given: &[u8]) {
        for &(field, source) in page.fields {
            let value = field.get(given);
            match source {
                FieldSource::Fixed(_) | FieldSource::Reported(_) => {}
                FieldSource::Stored(mode) => self.unit.set(mode, value as u32),
                FieldSource::MaximumBurst => self.link.update(|link| link.max_burst = value as u16),
                FieldSource::RetriesOf(scheme) => self.link.update(|link| {
                    if link.settings.retries == scheme {
                        link.retries_enabled = value != 0;
                    }
                }),
            }
        }
    }

    pub(super) fn save(&self) {
        self.unit.save();
        self.link.save();
    }
}
