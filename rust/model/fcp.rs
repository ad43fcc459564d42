// SPDX-License-Identifier: GPL-2.0

//! The Fibre Channel Protocol in Class 3, with the recovery of T10/97-189.

pub mod decode;
pub mod frame;
pub mod iu;
pub mod service;
