// SPDX-License-Identifier: GPL-2.0

//! MODE SENSE and MODE SELECT.

use core::ops::Range;

use super::shared_pages::{self, SharedPages};
use super::{Common, Control, Reply, Step};
use crate::model::bytes::{byte, copy, flag, get, within};
use crate::model::env::Env;
use crate::model::platform::Platform;
use crate::model::scsi::sense::{Asc, Sense};

const PAGE_CODE: u8 = 0x3f;
const SPF: u8 = 0x40;
const ALL_SUBPAGES: u8 = 0xff;
const LONGLBA: u8 = 0x01;
const WRITE_PROTECTED: u8 = 0x80;
const LONGEST_PAGE: usize = 64;

/// A page, indexed as in the standards: from its header on, with zeros past its end.
pub type PageBytes = [u8; LONGEST_PAGE];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModePage {
    pub code: u8,
    pub subpage: u8,
    /// With the header.
    pub len: u8,
}

impl ModePage {
    pub const fn new(code: u8, subpage: u8, len: u8) -> Self {
        Self { code, subpage, len }
    }

    fn header_len(self) -> usize {
        if self.subpage == 0 {
            2
        } else {
            4
        }
    }

    fn write_header(self, bytes: &mut PageBytes) {
        let length = self.len.saturating_sub(self.header_len() as u8);
        match self.subpage {
            0 => bytes[..2].copy_from_slice(&[self.code, length]),
            subpage => bytes[..4].copy_from_slice(&[self.code | SPF, subpage, 0, length]),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum View {
    Current,
    Changeable,
    Default,
}

/// What a MODE SELECT gives before its pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header<'a> {
    pub device_specific: u8,
    /// Empty, 8 bytes or, with LONGLBA, 16.
    pub descriptor: &'a [u8],
    /// Where the descriptor starts in the parameter list.
    pub descriptor_at: u16,
}

/// The mode parameters of one kind of unit, besides pages 02h, 0Ah, 18h and 19h.
///
/// MODE SELECT first checks everything, and then applies everything.
pub trait ModePages {
    const MODE_PAGES: &'static [ModePage];
    /// The bits of the control page that it honours. All units honour D_SENSE.
    const CHANGEABLE_CONTROL: Control;

    /// The header's device-specific parameter. SWP sets the WP bit by itself.
    fn device_specific(&self) -> u8;
    /// Appends 8 bytes. If `long`, it may append 16.
    fn block_descriptor(&self, long: bool, reply: &mut Reply<'_>);
    /// Fills in a zeroed page, but for its header.
    fn mode_page(&self, page: ModePage, view: View, bytes: &mut PageBytes);

    fn check_header(&self, header: &Header<'_>) -> Result<(), Sense>;
    /// Sees a page that differs only in changeable bits. An error is the index of the bad byte.
    fn check_mode_page(&self, _page: ModePage, _bytes: &PageBytes) -> Result<(), usize> {
        Ok(())
    }

    fn apply_header(&mut self, header: &Header<'_>);
    fn apply_mode_page(&mut self, page: ModePage, bytes: &PageBytes);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Six,
    Ten,
}

/// Where the fields of the mode parameter header are.
struct Layout {
    data_length: Range<usize>,
    device_specific: usize,
    /// The last field.
    descriptor_length: Range<usize>,
}

impl Form {
    pub(super) fn length_in_cdb(self, cdb: &[u8]) -> u64 {
        match self {
            Self::Six => get(cdb, 4..5),
            Self::Ten => get(cdb, 7..9),
        }
    }

    fn layout(self) -> Layout {
        let (data_length, device_specific, descriptor_length) = match self {
            Self::Six => (0..1, 2, 3..4),
            Self::Ten => (0..2, 3, 6..8),
        };
        Layout {
            data_length,
            device_specific,
            descriptor_length,
        }
    }
}

fn all_pages<S: ModePages>() -> impl Iterator<Item = ModePage> {
    shared_pages::PAGES.iter().chain(S::MODE_PAGES).copied()
}

fn read_page<P: Platform, S: ModePages>(
    set: &S,
    shared: &SharedPages<'_, P>,
    page: ModePage,
    view: View,
) -> PageBytes {
    let mut bytes = [0; LONGEST_PAGE];
    if shared_pages::PAGES.contains(&page) {
        shared.read(page, view, S::CHANGEABLE_CONTROL, &mut bytes);
    } else {
        set.mode_page(page, view, &mut bytes);
    }
    page.write_header(&mut bytes);
    bytes
}

pub(super) fn sense<P: Platform, S: ModePages>(
    set: &S,
    common: &Common,
    env: &Env<'_, P>,
    form: Form,
    cdb: &[u8],
    reply: &mut Reply<'_>,
) -> Result<Step, Sense> {
    const DBD: u8 = 0x08;
    const LLBAA: u8 = 0x10;
    /// How st asks for the header and the block descriptor alone.
    const NO_PAGE: (u8, u8) = (0, 0);
    let view = match byte(cdb, 2) >> 6 {
        0 => View::Current,
        1 => View::Changeable,
        // The saved values are those after a power cycle. sdparm fails if it cannot have them.
        _ => View::Default,
    };
    let (code, subpage) = (byte(cdb, 2) & PAGE_CODE, byte(cdb, 3));
    let has_code = |page: &ModePage| code == PAGE_CODE || code == page.code;
    let wanted =
        |page: &ModePage| has_code(page) && [ALL_SUBPAGES, page.subpage].contains(&subpage);
    if (code, subpage) != NO_PAGE && !all_pages::<S>().any(|page| wanted(&page)) {
        let known_code = all_pages::<S>().any(|page| has_code(&page));
        return Err(Sense::invalid_cdb_field(if known_code { 3 } else { 2 }));
    }

    let layout = form.layout();
    let header_len = reply.append(layout.descriptor_length.end).len();
    let protected = flag(common.control().has(Control::SWP), WRITE_PROTECTED);
    let at = layout.device_specific;
    reply.set(at..at + 1, (set.device_specific() | protected).into());
    if byte(cdb, 1) & DBD == 0 {
        set.block_descriptor(byte(cdb, 1) & LLBAA != 0, reply);
        reply.set_length(layout.descriptor_length);
        if reply.position() == header_len + 16 {
            reply.set(4..5, LONGLBA.into());
        }
    }
    let shared = SharedPages { common, env };
    for code in 0..PAGE_CODE {
        for page in all_pages::<S>().filter(|page| page.code == code && wanted(page)) {
            let bytes = read_page(set, &shared, page, view);
            reply.push(within(&bytes, 0..page.len.into()));
        }
    }
    reply.set_length(layout.data_length);
    Ok(Step::Reply(form.length_in_cdb(cdb)))
}

pub(super) fn select<P: Platform, S: ModePages>(
    set: &mut S,
    common: &Common,
    env: &Env<'_, P>,
    form: Form,
    list: &[u8],
) -> Result<(), Sense> {
    if list.is_empty() {
        return Ok(());
    }
    let shared = SharedPages { common, env };
    let header = parse_header(form, list)?;
    let first_page = usize::from(header.descriptor_at) + header.descriptor.len();
    set.check_header(&header)?;
    for_each_page::<S>(list, first_page, |page, bytes| {
        let current = read_page(set, &shared, page, View::Current);
        let changeable = read_page(set, &shared, page, View::Changeable);
        let fixed =
            |&at: &usize| (byte(bytes, at) ^ byte(&current, at)) & !byte(&changeable, at) != 0;
        match (page.header_len()..page.len.into()).find(fixed) {
            Some(at) => Err(at),
            None if shared_pages::PAGES.contains(&page) => Ok(()),
            None => set.check_mode_page(page, bytes),
        }
    })?;
    set.apply_header(&header);
    for_each_page::<S>(list, first_page, |page, bytes| {
        if shared_pages::PAGES.contains(&page) {
            shared.apply(page, bytes);
        } else {
            set.apply_mode_page(page, bytes);
        }
        Ok(())
    })
}

const CUT_SHORT: Sense = Sense::illegal(Asc::PARAMETER_LIST_LENGTH_ERROR);

fn parse_header(form: Form, list: &[u8]) -> Result<Header<'_>, Sense> {
    let layout = form.layout();
    let Range { start, end } = layout.descriptor_length;
    let len = get(list, start..end) as usize;
    let descriptor = list.get(end..end + len).ok_or(CUT_SHORT)?;
    let long = form == Form::Ten && byte(list, 4) & LONGLBA != 0;
    if len != 0 && len != if long { 16 } else { 8 } {
        return Err(Sense::invalid_parameter(start as u16));
    }
    Ok(Header {
        device_specific: byte(list, layout.device_specific),
        descriptor,
        descriptor_at: end as u16,
    })
}

/// An error from `visit` is the index of a bad byte in the page.
fn for_each_page<S: ModePages>(
    list: &[u8],
    mut at: usize,
    mut visit: impl FnMut(ModePage, &PageBytes) -> Result<(), usize>,
) -> Result<(), Sense> {
    while let Some(&first) = list.get(at) {
        let (subpage, length) = match first & SPF {
            0 => (0, at + 1..at + 2),
            _ => (byte(list, at + 1), at + 2..at + 4),
        };
        let end = length.end + get(list, length.clone()) as usize;
        let given = list.get(at..end).ok_or(CUT_SHORT)?;
        let page = all_pages::<S>()
            .find(|page| (page.code, page.subpage) == (first & PAGE_CODE, subpage))
            .filter(|page| at + page.header_len() == length.end)
            .ok_or(Sense::invalid_parameter(at as u16))?;
        if given.len() != usize::from(page.len) {
            return Err(Sense::invalid_parameter(length.start as u16));
        }
        let mut bytes = [0; LONGEST_PAGE];
        copy(&mut bytes, 0, given);
        visit(page, &bytes).map_err(|index| Sense::invalid_parameter((at + index) as u16))?;
        at = end;
    }
    Ok(())
}
