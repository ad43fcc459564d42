// SPDX-License-Identifier: GPL-2.0

//! Where a logical unit keeps its blocks and their tuples.

pub mod backing;
pub mod boxed;
pub mod fitting;
pub mod ram;
pub mod side_header;
pub mod tape;
