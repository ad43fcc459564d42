// SPDX-License-Identifier: GPL-2.0

//! The model of vsas as a Cargo crate, for tests and tools.

pub mod hosted;
pub mod model;

pub use model::*;
