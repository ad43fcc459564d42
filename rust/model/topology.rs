// SPDX-License-Identifier: GPL-2.0

//! What is plugged into what.

pub mod identity;
pub mod path;
pub mod target;
