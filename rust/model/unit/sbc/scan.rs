// SPDX-License-Identifier: GPL-2.0

//! The background medium scan (SBC-3). With no clock, it catches up when its log page is read.

use core::ops::Range;
use core::sync::atomic::{AtomicU16, Ordering::Relaxed};

use super::lba_set::{LbaSet, Member};
use super::marks::MARKED_BAD;
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, SenseKey};
use crate::model::unit::spc::mode::FieldSource::{Fixed, Stored};
use crate::model::unit::spc::mode::{Mode, ModePage};
use crate::model::unit::spc::{list_parameter, ParameterData, Unreadable};

const MOST_RESULTS: usize = 32;

/// SBC-3, "Background Control mode page".
pub(super) const CONTROL_PAGE: ModePage = {
    const S_L_FULL: BitField = BitField::bit(4, 2);
    const EN_BMS: BitField = BitField::bit(4, 0);
    let fields = &[
        (S_L_FULL, Fixed(1)),
        (EN_BMS, Stored(Mode::EnableBackgroundScan)),
    ];
    ModePage::new(0x1c, 16, fields).subpage(1)
};

#[derive(Default)]
pub(super) struct BackgroundScan {
    /// A member's flag says that WRITE LONG had marked it.
    results: LbaSet<MOST_RESULTS>,
    scans: AtomicU16,
}

impl BackgroundScan {
    /// Only the first scan counts, and each that finds something new. So reading the page twice
    /// gives the same page.
    pub(super) fn run(&self, blocks: u64, find: impl Fn(Range<u64>) -> Option<Unreadable>) {
        let (mut from, mut has_news) = (0, false);
        while let Some(Unreadable { lba, asc }) = find(from..blocks) {
            let flag = asc == MARKED_BAD.asc;
            let Ok(is_new) = self.results.insert(Member { lba, flag }) else {
                break;
            };
            (from, has_news) = (lba + 1, has_news || is_new);
        }
        let counted = |scans: u16| (has_news || scans == 0).then(|| scans.saturating_add(1));
        // It is refused if the scan does not count.
        let _ = self.scans.fetch_update(Relaxed, Relaxed, counted);
    }

    pub(super) fn clear_results(&self) {
        self.results.clear();
    }

    /// SBC-3, "Background Scan Results log page". All its times are zero.
    pub(super) fn log_page(
        &self,
        is_enabled: bool,
        is_still_bad: impl Fn(u64) -> bool,
        reply: &mut ParameterData<'_>,
    ) {
        self.status_parameter(is_enabled, reply);
        for (result, code) in self.results.members().zip(1..) {
            result_parameter(code, result, is_still_bad(result.lba), reply);
        }
    }

    fn status_parameter(&self, is_enabled: bool, reply: &mut ParameterData<'_>) {
        const STATUS: BitField = BitField::byte(9);
        const SCANS_PERFORMED: BitField = BitField::bytes(10..12);
        const MEDIUM_SCANS_PERFORMED: BitField = BitField::bytes(14..16);
        const NOT_ACTIVE: u8 = 0x00;
        const WAITING_FOR_NEXT: u8 = 0x08;
        const HALTED_WITH_FULL_LIST: u8 = 0x09;
        let status = match is_enabled {
            false => NOT_ACTIVE,
            true if self.results.is_full() => HALTED_WITH_FULL_LIST,
            true => WAITING_FOR_NEXT,
        };
        let parameter = list_parameter(reply, 0, MEDIUM_SCANS_PERFORMED.end());
        STATUS.put(parameter, status);
        for count in [SCANS_PERFORMED, MEDIUM_SCANS_PERFORMED] {
            count.put(parameter, self.scans.load(Relaxed));
        }
    }
}

fn result_parameter(code: u16, result: Member, is_still_bad: bool, reply: &mut ParameterData<'_>) {
    const REASSIGN_STATUS: BitField = BitField::bits(8, 7, 4);
    const SENSE_KEY: BitField = BitField::bits(8, 3, 0);
    const ASC: BitField = BitField::byte(9);
    const ASCQ: BitField = BitField::byte(10);
    const LBA: BitField = BitField::bytes(16..24);
    const AWAITS_REASSIGN_OR_WRITE: u8 = 1;
    const REPAIRED_BY_CLIENT: u8 = 6;
    let Asc(asc, ascq) = match result.flag {
        true => MARKED_BAD.asc,
        false => Asc::UNRECOVERED_READ_ERROR,
    };
    let status = match is_still_bad {
        true => AWAITS_REASSIGN_OR_WRITE,
        false => REPAIRED_BY_CLIENT,
    };
    let parameter = list_parameter(reply, code, LBA.end());
    REASSIGN_STATUS.put(parameter, status);
    SENSE_KEY.put(parameter, SenseKey::MEDIUM_ERROR.0);
    ASC.put(parameter, asc);
    ASCQ.put(parameter, ascq);
    LBA.put(parameter, result.lba);
}
