// SPDX-License-Identifier: GPL-2.0

//! A virtual SAS host with disks, tapes and an array controller, whose protection information
//! and frames can be broken on purpose.

#![deny(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod driver;
pub mod model;
mod sys;

use kernel::prelude::*;
use sys::report_broken_invariant;

module! {
    type: Vsas,
    name: "vsas",
    description: "Virtual SAS host with T10 protection and fault injection",
    license: "GPL",
    params: {
        disks: u32 {
            default: 1,
            description: "Disks of the host named default (default: 1)",
        },
        tapes: u32 {
            default: 0,
            description: "Tapes of the host named default (default: 0)",
        },
        size_mb: u64 {
            default: 256,
            description: "Size of each disk and tape in MiB (default: 256)",
        },
        block_size: u32 {
            default: 512,
            description: "Block size of the disks: 512 (default), 1024, 2048 or 4096",
        },
        pi_type: u32 {
            default: 1,
            description: "Protection type of the disks: 0 to 3 (default: 1)",
        },
        dix: u32 {
            default: 2,
            description: "Guard shared with the operating system: 0 off, 1 CRC, 2 IP (default)",
        },
    },
}

/// Reads a parameter. `value` returns a reference in Linux 7.2, and a copy since.
macro_rules! parameter {
    ($name:ident: $type:ty) => {
        <$type>::clone(&module_parameters::$name.value())
    };
}

struct Vsas {
    _tree: driver::Tree,
}

impl kernel::Module for Vsas {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let parameters = driver::Parameters {
            disks: parameter!(disks: u32),
            tapes: parameter!(tapes: u32),
            size_mb: parameter!(size_mb: u64),
            block_size: parameter!(block_size: u32),
            pi_type: parameter!(pi_type: u32),
            dix: parameter!(dix: u32),
        };
        Ok(Self {
            _tree: driver::start(&parameters)?,
        })
    }
}
