// SPDX-License-Identifier: GPL-2.0

//! Where a logical unit keeps its blocks and their tuples.

pub mod backing;
pub mod blocks;
pub mod boxed;
pub mod cache;
pub mod disk;
pub mod file;
pub mod fitting;
mod made_files;
pub mod medium;
mod page_copy;
pub mod ram;
pub mod recording;
pub mod side_header;
mod span;
pub mod tape;
pub mod tick;
