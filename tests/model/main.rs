// SPDX-License-Identifier: GPL-2.0

//! Tests of the model, on the platform of an ordinary process.

mod array;
mod checker;
mod claims;
mod disk;
mod enclosure;
mod fcp;
mod hba;
mod health;
mod lost_response;
mod media;
mod memory_files;
mod modes;
mod names;
mod paths;
mod power;
mod protection;
mod queue;
mod reservations;
mod rig;
mod rules;
mod shapes;
mod ssp;
mod tape;
mod trace;
mod tuples;
mod waiting;
mod zones;
