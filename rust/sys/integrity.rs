// SPDX-License-Identifier: GPL-2.0

//! What a block-layer request says about its protection information.

use super::c;
use kernel::bindings;

/// The guard that the host shares with the operating system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Guard {
    Crc,
    Ip,
}

/// The checks that the submitter of a request's tuples asked for.
#[derive(Clone, Copy)]
pub(crate) struct RequestedChecks {
    pub(crate) guard: bool,
    /// Linux marks its own IP guards, but never those that an application passes through io_uring,
    /// though `FS_IOC_GETLBMD_CAP` told it to use IP. So without the mark the host's [`Guard`] holds.
    pub(crate) is_marked_ip: bool,
    pub(crate) reference: bool,
    /// The application tag that every tuple must carry. sd does not pass this on.
    pub(crate) application: Option<u16>,
}

/// The first bio's integrity payload, or null.
///
/// # Safety
///
/// `request` is started and stays so during the call.
#[inline]
unsafe fn payload(request: *mut bindings::request) -> *mut c::bio_integrity_payload {
    // SAFETY: The caller vouches for `request`, which owns its bios.
    unsafe {
        let bio = (*request).bio;
        if bio.is_null() || (*bio).bi_opf & c::VSAS_REQ_INTEGRITY == 0 {
            return core::ptr::null_mut();
        }
        (*bio).bi_integrity.cast()
    }
}

impl RequestedChecks {
    /// `None` for a request without tuples. The bios of one request all have the same flags.
    ///
    /// # Safety
    ///
    /// `request` is started and stays so during the call.
    #[inline]
    pub(super) unsafe fn of(request: *mut bindings::request) -> Option<Self> {
        // SAFETY: The caller vouches for `request`, whose first bio owns the payload.
        let payload = unsafe { payload(request).as_ref() }?;
        let asks = |flag| u32::from(payload.bip_flags) & flag != 0;
        Some(Self {
            guard: asks(c::BIP_CHECK_GUARD),
            is_marked_ip: asks(c::BIP_IP_CHECKSUM),
            reference: asks(c::BIP_CHECK_REFTAG),
            application: asks(c::BIP_CHECK_APPTAG).then_some(payload.app_tag),
        })
    }
}
