// SPDX-License-Identifier: GPL-2.0

//! The states that a loss of power can leave. Nothing here touches a device; `live::crash` does.
//!
//! A [`history::History`] puts the events of all devices in one order. A *cut* is a number of its
//! steps. A write is *dirty* at a cut if it has begun and nothing has made it safe. A
//! [`space::State`] is a cut and the dirty blocks that were lost, and a [`space::Space`] knows
//! which states there are. [`plan`] chooses among them, [`search`] checks those, and [`shrink`]
//! simplifies one that fails.

pub mod contents;
pub mod count;
pub mod history;
pub mod id;
pub mod image;
pub mod picture;
pub mod plan;
pub mod ranges;
pub mod report;
pub mod saved;
pub mod search;
pub mod shrink;
pub mod space;
#[cfg(test)]
mod tests;
