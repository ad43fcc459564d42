// SPDX-License-Identifier: GPL-2.0

//! Where a logical unit keeps its blocks and their tuples.

pub mod ram;
