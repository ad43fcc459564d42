// SPDX-License-Identifier: GPL-2.0

//! The quicker of two ways to a block's guards: the kernel's routines, or the model's fold.

use crate::model::scsi::pi::{fold, Guards};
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

#[inline]
pub(super) fn both(block: &[u8]) -> Guards {
    if FOLDING_PAYS.load(Relaxed) {
        both_folded(block)
    } else {
        both_by_kernel(block)
    }
}

#[inline(never)]
fn folded_crc(block: &[u8]) -> u16 {
    fold::guards(block).map_or_else(|| checksum::crc_t10dif(block), |guards| guards.crc)
}

#[inline(never)]
fn both_folded(block: &[u8]) -> Guards {
    fold::guards(block).unwrap_or_else(|| both_by_kernel(block))
}

#[inline]
fn both_by_kernel(block: &[u8]) -> Guards {
    Guards {
        crc: checksum::crc_t10dif(block),
        ip: checksum::ip(block),
    }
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
