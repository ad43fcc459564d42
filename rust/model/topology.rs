// SPDX-License-Identifier: GPL-2.0

//! What is plugged into what.

pub mod expander;
pub mod identity;
mod lane;
pub mod path;
pub mod port;
pub mod target;
