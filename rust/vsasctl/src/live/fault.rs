// SPDX-License-Identifier: GPL-2.0

//! `fault`.

use anyhow::Result;
use vsas_model::fault::rule::RuleDevice;

use super::device::Device;
use super::system;
use crate::cli::FaultArguments;
use crate::{files, rules};

pub(super) const FAULTS: &str = "faults";

pub fn run(arguments: &FaultArguments) -> Result<()> {
    let device = Device::find(&arguments.name)?;
    let settings = device.settings()?;
    let subject = RuleDevice::of(&settings.device, settings.host.protocol);
    let mut lines = rules::gather(&arguments.rules, arguments.file.as_deref(), subject)?;
    if !lines.is_empty() {
        system::settle();
    }
    if arguments.clear {
        lines.insert_str(0, "clear\n");
    }
    if !lines.is_empty() {
        device.write_debug(FAULTS, &lines)?;
    }
    if arguments.json {
        files::print_json(&rules::hits(&device.read_debug(FAULTS)?))
    } else if lines.is_empty() {
        files::print(&device.read_debug(FAULTS)?)
    } else {
        Ok(())
    }
}
