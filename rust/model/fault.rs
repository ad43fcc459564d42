// SPDX-License-Identifier: GPL-2.0

//! Faults on purpose: the rules, and the machinery that fires them.

mod ber;
mod injector;
pub mod parse;
pub mod rule;
mod table;

pub use ber::Rate;
pub use injector::{Access, BlockFault, Injector};
pub use table::{Faults, MAX_RULES};
