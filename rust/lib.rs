// SPDX-License-Identifier: GPL-2.0

//! The model of vsas as a Cargo crate, for tests and tools.

pub mod hosted;
pub mod model;

use hosted::report_broken_invariant;
pub use model::*;
