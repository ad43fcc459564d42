// SPDX-License-Identifier: GPL-2.0

//! /sys/kernel/debug/vsas/HOST/DEVICE

mod recording;

use super::{
    device::Device,
    host::Host,
    refusal::{refuse, refuse_setting},
};
use crate::model::{fault::parse::Problem, text, trace::TraceError};
use crate::sys::debugfs::{Directory, FileContent};
use crate::sys::memory::Text;
use core::fmt;
use kernel::{prelude::*, sync::Arc};

pub(super) fn add(host: &Arc<Host>, device: &Arc<Device>, name: &CStr) -> Result<Directory> {
    let mut directory = Directory::within(&host.debugfs, name)?;
    directory.add_file(
        c"stats",
        StatsFile {
            device: device.clone(),
            host: host.clone(),
        },
    )?;
    directory.add_file(
        c"faults",
        FaultsFile {
            device: device.clone(),
            host: host.clone(),
        },
    )?;
    directory.add_file(c"matches", MatchesFile(device.clone()))?;
    directory.add_file(c"trace", TraceFile(device.clone()))?;
    directory.add_file(c"lights", LightsFile(device.clone()))?;
    recording::add(&mut directory, device)?;
    Ok(directory)
}

struct StatsFile {
    device: Arc<Device>,
    host: Arc<Host>,
}

impl FileContent for StatsFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.host.finish_cut(&self.device);
        self.device.model.stats.show(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        self.host.finish_cut(&self.device);
        self.device
            .model
            .store_stats(bytes)
            .map_err(|error| refuse_setting(self.device.name(), error))
    }
}

struct FaultsFile {
    device: Arc<Device>,
    host: Arc<Host>,
}

impl FileContent for FaultsFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.device.model.show_faults(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        add_rules(&self.host, &self.device, bytes)
    }
}

pub(super) fn add_rules(host: &Host, device: &Device, text: &[u8]) -> Result {
    let (protocol, names) = (host.settings().protocol, Some(&host.rule_names));
    let stored = device.model.store_faults_among(text, protocol, names);
    stored.map_err(|error| {
        let errno = if error.problem == Problem::NoMemory {
            ENOMEM
        } else {
            EINVAL
        };
        refuse(device.name(), errno, format_args!("faults: {error}"))
    })
}

struct MatchesFile(Arc<Device>);

impl FileContent for MatchesFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.show_matches(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        let word = core::str::from_utf8(bytes.trim_ascii()).ok();
        let Some(is_on) = word.and_then(text::switch) else {
            return Err(refuse(self.0.name(), EINVAL, "matches accepts on or off"));
        };
        let logged = self.0.model.log_matches(is_on);
        logged.map_err(|_| refuse(self.0.name(), ENOMEM, "no memory for the log of matches"))
    }
}

struct LightsFile(Arc<Device>);

impl FileContent for LightsFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.show_lights(out)
    }

    fn store(&self, _: &[u8]) -> Result {
        Err(refuse(
            self.0.name(),
            EPERM,
            "lights change through SES, as with sg_ses --set",
        ))
    }
}

struct TraceFile(Arc<Device>);

impl FileContent for TraceFile {
    fn show(&self, out: &mut Text) -> fmt::Result {
        self.0.model.trace.show(out)
    }

    fn store(&self, bytes: &[u8]) -> Result {
        self.0.model.trace.store(bytes).map_err(|error| {
            let errno = if matches!(error, TraceError::NoMemory) {
                ENOMEM
            } else {
                EINVAL
            };
            refuse(self.0.name(), errno, error)
        })
    }
}
