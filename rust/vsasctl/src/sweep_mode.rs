// SPDX-License-Identifier: GPL-2.0

//! The ways of detecting and repairing link errors that `sweep` compares.

use std::fmt;

use anyhow::{ensure, Result};
use clap::ValueEnum;

use crate::attributes::{self, Settings, SEED};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum SweepMode {
    /// SAS as drafted in 2002: no frame counter, no offset check, no retries
    Draft,
    /// The frame counter alone
    Counter,
    /// The offset check alone
    Offset,
    /// Both checks, and the retries of SAS-1.1
    Standard,
    /// Both checks, and the retries of T10/02-487
    Emdp,
    /// Fibre Channel, with REC and SRR
    Fcp,
}

impl SweepMode {
    fn attributes(self) -> &'static str {
        match self {
            Self::Draft => "protocol=ssp frame_counter=0 offset_check=0 retries=off",
            Self::Counter => "protocol=ssp frame_counter=1 offset_check=0 retries=off",
            Self::Offset => "protocol=ssp frame_counter=0 offset_check=1 retries=off",
            Self::Standard => "protocol=ssp frame_counter=1 offset_check=1 retries=standard",
            Self::Emdp => "protocol=ssp frame_counter=1 offset_check=1 retries=emdp",
            Self::Fcp => "protocol=fcp frame_counter=1 offset_check=1 retries=standard",
        }
    }

    pub fn settings(self, given: &[String]) -> Result<Settings> {
        // Protection information would catch what the modes differ in.
        let base = [format!("pi_type=0 dix=off {}", self.attributes())];
        let own = [self.attributes().into()];
        let (own, given) = (attributes::parse(&own)?, attributes::parse(given)?);
        for (attribute, _) in &given {
            ensure!(*attribute != SEED, "a sweep takes its seed from --seed");
            let is_free = own.iter().all(|(fixed, _)| fixed != attribute);
            ensure!(
                is_free,
                "each mode sets {} itself; use --modes",
                attribute.word()
            );
        }
        Settings::default()
            .with(&attributes::parse(&base)?)?
            .with(&given)
    }
}

impl fmt::Display for SweepMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
