// SPDX-License-Identifier: GPL-2.0

//! Reports of the model's own bugs. Bad input never leads here.

/// Warns once in the kernel, and panics in a test. The caller goes on with a harmless value.
#[cold]
#[track_caller]
pub fn broken(what: &'static str) {
    crate::report_broken_invariant(what, core::panic::Location::caller());
}
