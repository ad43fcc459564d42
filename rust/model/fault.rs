// SPDX-License-Identifier: GPL-2.0

//! Faults on purpose: the rules, and the machinery that fires them.
//!
//! A line of text becomes a [`rule::Rule`] in `parse`, and `conflict` refuses it if it cannot
//! work on the device. [`Faults`] holds a device's rules, and [`RuleTables`] adds those that it
//! shares with others. Each command makes an [`Injector`], which
//! the link, the task manager and the medium ask what befalls it.
//!
//! A further verb needs its words in `rule` and `parse`, its place in `armed`, and its effect
//! in one of `link`, `command` and `medium`. The injector counts and traces its hits.

mod access;
mod armed;
mod bad_blocks;
mod ber;
mod chain;
mod chance;
mod command;
mod conflict;
mod entry;
mod injector;
mod link;
mod match_log;
mod medium;
mod name;
pub mod parse;
pub mod random;
mod reach;
pub mod rule;
mod table;
mod tables;

pub use access::Access;
pub use ber::Rate;
pub use chain::RuleNames;
pub use chance::Chance;
pub use command::CommandFaults;
pub use injector::Injector;
pub use match_log::{MATCH_LOG_ENTRIES, MATCH_LOG_VERSION};
pub use medium::{BlockFault, BlockMatches};
pub use name::RuleName;
pub use rule::MAX_RULES;
pub use table::Faults;
pub use tables::RuleTables;
