// SPDX-License-Identifier: GPL-2.0

//! MODE SENSE and MODE SELECT.

mod page;
mod transport_pages;
mod values;

pub use page::{FieldSource, ModePage};
pub use values::{Mode, ModeValues};

use super::exceptions::reporting_modes;
use super::{Attention, ParameterData, PrimaryState, Step};
use crate::model::bytes::within;
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::settings::Protocol;
use crate::model::unit::nexus::PortSet;
use page::{header, PageValues};
use values::PageControl;

/// SPC-4, "Control mode page". Each kind of unit picks the fields that it honours.
pub mod control_page {
    use super::BitField;
    pub const CODE: u8 = 0x0a;
    pub const LEN: u8 = 12;
    pub const DPICZ: BitField = BitField::bit(2, 3);
    pub const D_SENSE: BitField = BitField::bit(2, 2);
    pub const GLTSD: BitField = BitField::bit(2, 1);
    pub const QUEUE_ALGORITHM_MODIFIER: BitField = BitField::bits(3, 7, 4);
    pub const SWP: BitField = BitField::bit(4, 3);
    pub const ATO: BitField = BitField::bit(5, 7);
    pub const TAS: BitField = BitField::bit(5, 6);
    pub const RWWP: BitField = BitField::bit(5, 4);
    pub const BUSY_TIMEOUT_PERIOD: BitField = BitField::bytes(8..10);
    pub const UNLIMITED: u32 = 0xffff;
}

/// "Read-Write Error Recovery mode page", as far as SBC-3 and SSC-4 agree.
pub mod error_recovery_page {
    use super::BitField;
    pub const CODE: u8 = 0x01;
    pub const LEN: u8 = 12;
    pub const PER: BitField = BitField::bit(2, 2);
    pub const READ_RETRY_COUNT: BitField = BitField::byte(3);
    pub const WRITE_RETRY_COUNT: BitField = BitField::byte(8);
}

const SHORT_DESCRIPTOR_LEN: usize = 8;
const LONG_DESCRIPTOR_LEN: usize = 16;
/// Only in the header of the ten-byte commands.
const LONGLBA: BitField = BitField::bit(4, 0);

/// What a MODE SELECT gives before its pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModeHeader<'a> {
    pub device_specific: u8,
    /// Where that byte is in the parameter list.
    pub device_specific_at: u16,
    /// Empty, 8 bytes or, with LONGLBA, 16.
    pub descriptor: &'a [u8],
    /// Where the descriptor starts in the parameter list.
    pub descriptor_at: u16,
}

/// The mode parameters of one kind of unit, besides pages 02h, 18h and 19h.
///
/// MODE SELECT first checks everything, and then applies everything.
pub trait ModePages {
    const MODE_PAGES: &'static [ModePage];

    /// The header's device-specific parameter. SWP sets the WP bit by itself.
    fn device_specific(&self) -> u8;
    /// Appends 8 bytes. If `long`, it may append 16.
    fn block_descriptor(&self, long: bool, reply: &mut ParameterData<'_>);

    /// Whether it has a long page of constants, which MODE SENSE returns only when asked by name.
    fn has_constant_page(&self, _code: u8, _subpage: u8) -> bool {
        false
    }
    /// Appends that page, or with `as_mask` its header and no changeable bit.
    fn constant_page(&self, _as_mask: bool, _reply: &mut ParameterData<'_>) {}

    fn check_header(&self, header: &ModeHeader<'_>) -> Result<(), Sense>;
    /// Sees a page that differs only in changeable bits. An error is the bad field.
    fn check_mode_page(&self, _page: &ModePage, _bytes: &[u8]) -> Result<(), BitField> {
        Ok(())
    }
    /// Comes after the pages have been applied.
    fn apply_header(&mut self, header: &ModeHeader<'_>);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CdbSize {
    Six,
    Ten,
}

/// SPC-4, "Mode parameter header formats".
struct HeaderFields {
    data_length: BitField,
    device_specific: BitField,
    /// The last field.
    descriptor_length: BitField,
}

impl CdbSize {
    /// ALLOCATION LENGTH or PARAMETER LIST LENGTH.
    pub(super) fn length_field(self) -> BitField {
        match self {
            Self::Six => BitField::byte(4),
            Self::Ten => BitField::bytes(7..9),
        }
    }

    fn header_fields(self) -> HeaderFields {
        match self {
            Self::Six => HeaderFields {
                data_length: BitField::byte(0),
                device_specific: BitField::byte(2),
                descriptor_length: BitField::byte(3),
            },
            Self::Ten => HeaderFields {
                data_length: BitField::bytes(0..2),
                device_specific: BitField::byte(3),
                descriptor_length: BitField::bytes(6..8),
            },
        }
    }
}

fn all_pages<S: ModePages>(protocol: Protocol) -> impl Iterator<Item = &'static ModePage> {
    let pages = transport_pages::PAGES.iter().chain(S::MODE_PAGES);
    pages.filter(move |page| page.exists_on(protocol))
}

/// The header and the block descriptor have the current values under every page control.
pub(super) fn sense<P: Platform, S: ModePages>(
    set: &S,
    primary: &PrimaryState,
    env: &Env<'_, P>,
    size: CdbSize,
    cdb: &[u8],
    reply: &mut ParameterData<'_>,
) -> Result<Step, Sense> {
    const LLBAA: BitField = BitField::bit(1, 4);
    const DBD: BitField = BitField::bit(1, 3);
    const PC: BitField = BitField::bits(2, 7, 6);
    const PAGE_CODE: BitField = BitField::bits(2, 5, 0);
    const SUBPAGE_CODE: BitField = BitField::byte(3);
    const ALL_PAGES: u8 = 0x3f;
    const ALL_SUBPAGES: u8 = 0xff;
    /// How st asks for the header and the block descriptor alone.
    const NO_PAGE: (u8, u8) = (0, 0);
    const WP: u8 = 0x80;
    let control = match PC.get(cdb) {
        0 => PageControl::Current,
        1 => PageControl::Changeable,
        2 => PageControl::Default,
        _ => PageControl::Saved,
    };
    let pages = || all_pages::<S>(env.identity.protocol);
    let (code, subpage) = (PAGE_CODE.get(cdb) as u8, SUBPAGE_CODE.get(cdb) as u8);
    let has_code = |page: &ModePage| code == ALL_PAGES || code == page.code;
    let wanted =
        |page: &ModePage| has_code(page) && [ALL_SUBPAGES, page.subpage].contains(&subpage);
    let is_constant = set.has_constant_page(code, subpage);
    if (code, subpage) != NO_PAGE && !is_constant && !pages().any(wanted) {
        let known_code = pages().any(has_code);
        return Err(if known_code { SUBPAGE_CODE } else { PAGE_CODE }.invalid_in_cdb());
    }

    let fields = size.header_fields();
    let header_len = reply.append(fields.descriptor_length.end()).len();
    let protected = u8::from(primary.check_writable().is_err()) * WP;
    reply.put(fields.device_specific, set.device_specific() | protected);
    if !DBD.is_set(cdb) {
        set.block_descriptor(LLBAA.is_set(cdb), reply);
        reply.put_length(fields.descriptor_length);
        if reply.position() == header_len + LONG_DESCRIPTOR_LEN {
            reply.put(LONGLBA, true);
        }
    }
    let values = PageValues {
        unit: &primary.modes,
        link: env.control,
    };
    for code in 0..ALL_PAGES {
        for page in pages().filter(|page| page.code == code && wanted(page)) {
            reply.push(within(&values.read(page, control), 0..page.size()));
        }
    }
    if is_constant {
        set.constant_page(control == PageControl::Changeable, reply);
    }
    reply.put_length(fields.data_length);
    Ok(Step::ParameterData(size.length_field().get(cdb)))
}

/// A MODE SELECT that waits for its parameter list.
#[derive(Clone, Copy)]
pub(super) struct Selection {
    size: CdbSize,
    save_pages: bool,
}

impl Selection {
    pub(super) fn new(size: CdbSize, cdb: &[u8]) -> Self {
        const SP: BitField = BitField::bit(1, 0);
        Self {
            size,
            save_pages: SP.is_set(cdb),
        }
    }

    /// SP saves all current values, not only those in the list.
    #[inline(never)]
    pub(super) fn apply<P: Platform, S: ModePages>(
        self,
        set: &mut S,
        primary: &PrimaryState,
        env: &Env<'_, P>,
        list: &[u8],
    ) -> Result<(), Sense> {
        let values = PageValues {
            unit: &primary.modes,
            link: env.control,
        };
        if !list.is_empty() {
            let before = primary.modes.snapshot();
            let reporting = reporting_modes(&primary.modes);
            select(set, &values, env.identity.protocol, self.size, list)?;
            if reporting_modes(&primary.modes) != reporting {
                primary.exceptions.report_again(&primary.modes);
            }
            if primary.modes.snapshot() != before {
                let others = PortSet::ALL.without(env.identity.port);
                primary.raise_on(others, Attention::ModeParametersChanged);
            }
        }
        if self.save_pages {
            values.save();
        }
        Ok(())
    }
}

fn select<S: ModePages>(
    set: &mut S,
    values: &PageValues<'_>,
    protocol: Protocol,
    size: CdbSize,
    list: &[u8],
) -> Result<(), Sense> {
    let header = parse_header(size, list)?;
    let first_page = usize::from(header.descriptor_at) + header.descriptor.len();
    set.check_header(&header)?;
    // Two pages can show one value. The one that repeats it must not undo the other's change.
    let mut changed_codes = 0u64;
    for_each_page::<S>(protocol, list, first_page, |page, given| {
        changed_codes |= u64::from(values.is_changed_by(page, given)) << page.code;
        match values.first_refused_byte(page, given) {
            Some(at) => Err(BitField::byte(at as u16)),
            None => set.check_mode_page(page, given),
        }
    })?;
    for_each_page::<S>(protocol, list, first_page, |page, given| {
        if (changed_codes >> page.code) & 1 != 0 {
            values.write(page, given);
        }
        Ok(())
    })?;
    set.apply_header(&header);
    Ok(())
}

const CUT_SHORT: Sense = Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR);

fn parse_header(size: CdbSize, list: &[u8]) -> Result<ModeHeader<'_>, Sense> {
    let fields = size.header_fields();
    let start = fields.descriptor_length.end();
    let len = fields.descriptor_length.get(list) as usize;
    let descriptor = list.get(start..start + len).ok_or(CUT_SHORT)?;
    let expected = if size == CdbSize::Ten && LONGLBA.is_set(list) {
        LONG_DESCRIPTOR_LEN
    } else {
        SHORT_DESCRIPTOR_LEN
    };
    if len != 0 && len != expected {
        return Err(fields.descriptor_length.invalid_in_list());
    }
    Ok(ModeHeader {
        device_specific: fields.device_specific.get(list) as u8,
        device_specific_at: fields.device_specific.start() as u16,
        descriptor,
        descriptor_at: start as u16,
    })
}

/// An error from `visit` is a bad field of the page.
fn for_each_page<S: ModePages>(
    protocol: Protocol,
    list: &[u8],
    mut at: usize,
    mut visit: impl FnMut(&ModePage, &[u8]) -> Result<(), BitField>,
) -> Result<(), Sense> {
    while at < list.len() {
        let rest = within(list, at..list.len());
        let invalid = |field: BitField| field.at(at as u16).invalid_in_list();
        let is_subpage = header::SPF.is_set(rest);
        let length = header::page_length(is_subpage);
        let given = rest
            .get(..length.end() + length.get(rest) as usize)
            .ok_or(CUT_SHORT)?;
        let is_named = |page: &&ModePage| {
            header::PAGE_CODE.get(given) == u64::from(page.code)
                && is_subpage == (page.subpage != 0)
                && (!is_subpage || header::SUBPAGE_CODE.get(given) == u64::from(page.subpage))
        };
        let page = all_pages::<S>(protocol)
            .find(is_named)
            .ok_or(invalid(header::PAGE_CODE))?;
        if !page.can_have_size(given.len()) {
            return Err(invalid(length));
        }
        visit(page, given).map_err(invalid)?;
        at += given.len();
    }
    Ok(())
}
