// SPDX-License-Identifier: GPL-2.0

//! The device nodes that the upper-level drivers make for a SCSI device.

use crate::sys::c;
use core::{fmt, ptr};
use kernel::{bindings, prelude::*};

/// A device node of a SCSI device.
#[derive(Clone, Copy)]
pub(crate) enum Node {
    /// The disk, or the tape that does not rewind.
    Main,
    Generic,
}

impl Node {
    fn matches(self, class: &[u8], name: &[u8]) -> bool {
        match (self, class) {
            (Self::Main, b"block") | (Self::Generic, b"scsi_generic") => true,
            // The other modes of a tape end in a letter.
            (Self::Main, b"scsi_tape") => {
                name.starts_with(b"nst") && name.last().is_some_and(u8::is_ascii_digit)
            }
            _ => false,
        }
    }

    /// # Safety
    ///
    /// The caller holds a reference to `device`.
    pub(super) unsafe fn show(
        self,
        device: *mut c::scsi_device,
        out: &mut dyn fmt::Write,
    ) -> fmt::Result {
        type Context<'a> = (Node, &'a mut dyn fmt::Write);

        /// Stops the walk with an error only.
        ///
        /// # Safety
        ///
        /// Only the iteration below calls this.
        unsafe extern "C" fn visit(child: *mut bindings::device, context: *mut c_void) -> c_int {
            // SAFETY: The iteration holds the child, and passes our context on. A class outlives
            // its devices, and both have names.
            let ((node, out), class, name) = unsafe {
                // A disk cannot be opened until it has been announced.
                if (*child).class.is_null() || c::vsas_dev_uevent_suppressed(child) {
                    return 0;
                }
                let class = CStr::from_char_ptr((*(*child).class).name);
                (
                    &mut *context.cast::<Context<'_>>(),
                    class,
                    CStr::from_char_ptr(c::vsas_dev_name(child)),
                )
            };
            let name = name.to_bytes();
            (node.matches(class.to_bytes(), name)
                && writeln!(out, "{}", name.escape_ascii()).is_err())
            .into()
        }

        let mut context: Context<'_> = (self, out);
        // SAFETY: The caller vouches for the device, and `context` outlives the call.
        let stopped = unsafe {
            bindings::device_for_each_child(
                &raw mut (*device).sdev_gendev,
                ptr::from_mut(&mut context).cast(),
                Some(visit),
            )
        };
        (stopped == 0).then_some(()).ok_or(fmt::Error)
    }
}
