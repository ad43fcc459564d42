// SPDX-License-Identifier: GPL-2.0

//! The quicker of two ways to the kernel's guard CRC: with the whole block, or with a folded one.

use crate::model::scsi::pi::fold;
use crate::sys::checksum;
use core::{
    hint::black_box,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::time::{Instant, Monotonic};

static FOLDING_PAYS: AtomicBool = AtomicBool::new(false);

#[inline]
pub(super) fn crc(block: &[u8]) -> u16 {
    if FOLDING_PAYS.load(Relaxed) {
        folded_crc(block)
    } else {
        checksum::crc_t10dif(block)
    }
}

#[inline(never)]
fn folded_crc(block: &[u8]) -> u16 {
    let short = fold::shorten(block);
    checksum::crc_t10dif(short.as_ref().map_or(block, |short| short))
}

/// Times both ways, which give the same guards.
pub(super) fn calibrate() {
    FOLDING_PAYS.store(cost(folded_crc) < cost(checksum::crc_t10dif), Relaxed);
}

/// The least of several rounds: an interrupt, or an emulator that meets new code, spoils some.
fn cost(crc: fn(&[u8]) -> u16) -> Option<i64> {
    const ROUNDS: usize = 16;
    const BLOCKS: usize = 32;
    static BLOCK: [u8; 512] = [0xa5; 512];
    let round = |_| {
        let start = Instant::<Monotonic>::now();
        for _ in 0..BLOCKS {
            black_box(crc(black_box(&BLOCK)));
        }
        start.elapsed().as_nanos()
    };
    (0..ROUNDS).map(round).min()
}
