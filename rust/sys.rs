// SPDX-License-Identifier: GPL-2.0

//! Safe wrappers of the C interfaces that the kernel crate lacks.
//!
//! All unsafe code of the module is here. Nothing here knows the model.

pub(crate) mod block;
pub(crate) mod buffer;
pub(crate) mod checksum;
pub(crate) mod configfs;
pub(crate) mod debugfs;
pub(crate) mod dispatch;
pub(crate) mod file;
pub(crate) mod integrity;
pub(crate) mod interface;
mod lines;
pub(crate) mod memory;
pub(crate) mod named_parent;
pub(crate) mod root;
pub(crate) mod scsi;
pub(crate) mod worker;

use core::{
    panic::Location,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{prelude::*, workqueue::Work};

#[allow(warnings, clippy::all, clippy::restriction, clippy::pedantic)]
#[allow(unreachable_pub, unsafe_op_in_unsafe_fn)]
mod c {
    use kernel::{bindings::*, ffi};
    type __kernel_size_t = usize;
    include!(env!("VSAS_BINDINGS"));
}

// Only its address is used.
#[allow(improper_ctypes)]
extern "C" {
    static mut __this_module: kernel::bindings::module;
}

/// This module, for the `owner` of static tables. The kernel crate's way to name it differs
/// between the series.
const THIS_MODULE: *mut kernel::bindings::module = &raw mut __this_module;

/// The largest transfer of one command, in 512-byte sectors: 16 MiB.
const MAX_TRANSFER_SECTORS: u32 = 32 * 1024;
/// The most memory segments of one transfer; the SCSI midlayer allows no more.
const MAX_SEGMENTS: u16 = 2048;
/// The commands that a hardware queue holds.
pub(crate) const QUEUE_DEPTH: u16 = 128;

/// Whether the caller is outside all spinlocks, interrupts and RCU read sections.
#[inline]
pub(crate) fn may_sleep() -> bool {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_may_sleep() }
}

/// Whether the caller has used so little of its stack that a command may run on top.
#[inline]
fn stack_is_shallow() -> bool {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_stack_is_shallow() }
}

/// Lets other tasks run during a long loop, if the caller may sleep.
pub(crate) fn relax() {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_relax() }
}

/// Prints a kernel warning with a backtrace, the first time only.
pub(crate) fn report_broken_invariant(what: &str, place: &Location<'_>) {
    static REPORTED: AtomicBool = AtomicBool::new(false);
    if !REPORTED.swap(true, Relaxed) {
        pr_err!(
            "broken invariant at {}:{}: {}\n",
            place.file(),
            place.line(),
            what
        );
        // SAFETY: The call has no requirement.
        unsafe { c::vsas_warn() }
    }
}

/// Prints into a C array that starts as zeros. What does not fit is cut off.
fn print_into(array: &mut [c_char], text: core::fmt::Arguments<'_>) {
    let _ = core::fmt::write(&mut kernel::str::Formatter::new(array), text);
}

/// Whether a log line that I/O can repeat without end may be printed now.
pub(crate) fn log_allowed() -> bool {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_log_allowed() }
}

/// The number of CPUs that are online.
pub(crate) fn online_cpus() -> u32 {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_num_online_cpus() }
}

/// Waits until a work item is neither queued nor running.
pub(crate) fn flush_work<T>(work: &Work<T>) {
    // SAFETY: A `Work` is pinned and initialised for as long as it can be borrowed.
    unsafe { kernel::bindings::flush_work(Work::raw_get(work)) };
}

/// Whether anyone but its loader holds this module.
pub(crate) fn has_users_while_loading() -> bool {
    // SAFETY: The call has no requirement.
    unsafe { c::vsas_module_refcount() > 1 }
}

/// Runs modprobe and waits for it. A module that is missing is no error.
pub(crate) fn request_module(name: &CStr) {
    // SAFETY: `name` is a C string.
    unsafe { c::vsas_request_module(name.as_char_ptr()) }
}
