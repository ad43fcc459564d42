// SPDX-License-Identifier: GPL-2.0

//! The host's end of a link.

pub mod hba;
