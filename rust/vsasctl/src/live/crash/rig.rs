// SPDX-License-Identifier: GPL-2.0

//! The devices of one recording, which change state together.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};

use anyhow::{bail, ensure, Context, Result};

use super::MARKS_VARIABLE;
use crate::crash::contents::{Source, Visit};
use crate::crash::history::{History, Write};
use crate::crash::ranges::{self, Blocks};
use crate::crash::saved::Saved;
use crate::crash::space::State;
use crate::files;
use crate::live::device::Device;
use crate::live::node::Claim;
use crate::live::recorder::Recorder;
use crate::report::count;
use crate::trials::command::{Output, Runner};
use crate::trials::DEVICES_VARIABLE;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The module holds nothing of this program's.
    Idle,
    Recording,
    /// The devices may hold any state.
    Replaying,
}

/// Dropping it ends the recording, and leaves the workload's final state on the devices.
pub struct Rig {
    recorders: Vec<Recorder>,
    phase: Cell<Phase>,
}

impl Rig {
    pub fn open(names: &[String]) -> Result<Self> {
        let mut recorders = Vec::<Recorder>::new();
        for name in names {
            for device in Device::find_several(name)? {
                let is_new = (recorders.iter()).all(|known| known.device.folder != device.folder);
                ensure!(is_new, "{device} is named twice");
                recorders.push(Recorder::for_crash(device)?);
            }
        }
        Ok(Self {
            recorders,
            phase: Cell::new(Phase::Idle),
        })
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> {
        self.recorders.iter().map(|recorder| &recorder.device)
    }

    pub fn has_file(&self) -> bool {
        self.recorders.iter().any(|recorder| recorder.is_in_file)
    }

    pub fn nodes(&self) -> OsString {
        let paths = self.recorders.iter().map(|recorder| recorder.node.path());
        let paths: Vec<_> = paths.map(OsString::from).collect();
        paths.join(OsStr::new(" "))
    }

    fn claim_all(&self, lead: &str) -> Result<Vec<Claim>> {
        let recorders = self.recorders.iter();
        recorders.map(|one| one.claim(lead)).collect()
    }

    /// A search that was killed, or a replay on a file, leaves a recording in the module.
    pub fn discard_old(&self) -> Result<()> {
        for recorder in &self.recorders {
            if recorder.is_active()? {
                let claim = recorder.claim("cannot end the old recording with")?;
                recorder.leave_states()?;
                claim.drop_page_cache()?;
                let device = &recorder.device;
                files::note(&format!(
                    "{device} still had a recording, which is now discarded"
                ));
            }
        }
        Ok(())
    }

    pub fn record(&self, runner: &Runner, workload: &OsStr, limit_mb: u32) -> Result<History> {
        self.discard_old()?;
        self.phase.set(Phase::Recording);
        for recorder in &self.recorders {
            recorder.node.write_out_without_flush();
            recorder.start(limit_mb)?;
        }
        let marks = self.recorders[0].device.debug_file("marks")?;
        let variables = [
            (MARKS_VARIABLE, marks.as_os_str()),
            (DEVICES_VARIABLE, &self.nodes()),
        ];
        let outcome = runner.run(workload, &variables, Output::Shown, None);
        if !outcome.as_ref().is_ok_and(|outcome| outcome.has_passed()) {
            for recorder in (self.recorders.iter()).filter(|one| one.node.usage().is_some()) {
                files::note(&format!("the workload left {}", recorder.describe_use()));
            }
            bail!("the workload failed: it {}", outcome?.ending);
        }
        for recorder in &self.recorders {
            recorder.node.write_out_without_flush();
        }
        let tracks: Result<_> = self.recorders.iter().map(Recorder::stop).collect();
        let history = History::new(tracks?)?;
        self.claim_all("the devices must be free when the workload ends, but it left")?;
        self.phase.set(Phase::Replaying);
        Ok(history)
    }

    pub fn check_fit(&self, history: &History) -> Result<()> {
        let (tracks, named) = (&history.tracks, self.recorders.len());
        ensure!(
            tracks.len() == named,
            "it holds {} ({}), and the command names {named}",
            count(tracks.len() as u64, "device"),
            history.names()
        );
        for (track, recorder) in tracks.iter().zip(&self.recorders) {
            let (device, name) = (&recorder.device, &track.name);
            ensure!(
                track.format == recorder.format,
                "its {name:?} had {}, and {device} has {}",
                track.format,
                recorder.format
            );
            ensure!(
                !recorder.is_in_file,
                "the medium of {device} is a file, which vsas never blanks; \
                 name a device in RAM, or use --export with no device"
            );
        }
        Ok(())
    }

    /// Replaces what the devices hold.
    pub fn load(&self, saved: &Saved, limit_mb: u32) -> Result<()> {
        self.check_fit(&saved.history)?;
        self.discard_old()?;
        let claims = self.claim_all("the devices must be free, but there is")?;
        self.phase.set(Phase::Replaying);
        for (track, recorder) in self.recorders.iter().enumerate() {
            let store = &mut |lba, records: &[u8]| recorder.write(lba, records);
            recorder.command("blank")?;
            saved.baseline(track, &ranges::single(0..recorder.format.blocks), store)?;
            for Blocks { start, end } in &saved.history.written_at_start[track] {
                recorder.command(&format!("pointer {start} {}", end - start))?;
            }
            recorder.start(limit_mb)?;
            let mut writes = (saved.history.writes.iter()).filter(|write| write.track == track);
            let loaded = writes.try_for_each(|write| {
                let Blocks { start, end } = write.blocks;
                if write.is_unmap {
                    return recorder.command(&format!("{} {start} {}", write.verb(), end - start));
                }
                recorder.command("write")?;
                saved.written(write, store)
            });
            // If the recording has failed, this has the reason.
            recorder.stop()?;
            loaded?;
        }
        claims.iter().try_for_each(Claim::drop_page_cache)
    }

    /// Also says what had to be unmounted or stopped first.
    fn reclaim(&self) -> Result<(Vec<Claim>, Option<String>)> {
        let (mut claims, mut released) = (Vec::new(), None);
        for recorder in &self.recorders {
            let (claim, usage) = recorder.reclaim("cannot go on, since the check left")?;
            claims.push(claim);
            released = usage.or(released);
        }
        Ok((claims, released))
    }

    /// Returns what the last check had left in use, if anything.
    pub fn put(&self, history: &History, state: &State) -> Result<Option<String>> {
        let (claims, released) = self.reclaim()?;
        for (track, recorder) in self.recorders.iter().enumerate() {
            let mut lost = Vec::new();
            for loss in state.lost() {
                let write = &history.writes[loss.write];
                if write.track == track {
                    lost.extend(loss.blocks.iter().map(|blocks| (write.index, blocks)));
                }
            }
            let put = recorder.present(history.track_writes_before(track, state.cut()), &lost);
            put.with_context(|| format!("cannot put a state on {}", recorder.device))?;
        }
        claims.iter().try_for_each(Claim::drop_page_cache)?;
        Ok(released)
    }

    /// Makes the present state the devices' own. A file cannot take it, so there it stays on top.
    pub fn keep(&self) -> Result<()> {
        for recorder in self.recorders.iter().filter(|one| !one.is_in_file) {
            recorder.command("keep")?;
        }
        self.phase.set(Phase::Idle);
        Ok(())
    }

    /// Returns what the last check had left in use, if anything.
    pub fn finish(&self) -> Result<Option<String>> {
        // A filesystem that stayed mounted would write into a state that it has never read.
        let phase = self.phase.replace(Phase::Idle);
        let (claims, released) = match phase {
            Phase::Idle => return Ok(None),
            Phase::Recording => (Vec::new(), None),
            Phase::Replaying => self.reclaim().context(
                "the devices still hold a crash state; once they are free, \
                 'vsasctl crash NAME... --discard' brings back the final one",
            )?,
        };
        // A device that fails does not keep the others from their final state.
        let discard = |recorder: &Recorder| match phase {
            Phase::Replaying => recorder.leave_states(),
            _ => recorder.command("discard"),
        };
        let results: Vec<_> = self.recorders.iter().map(discard).collect();
        claims.iter().try_for_each(Claim::drop_page_cache)?;
        results.into_iter().collect::<Result<()>>()?;
        Ok(released)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if let Err(error) = self.finish() {
            files::note(&format!("{error:#}"));
        }
    }
}

/// Reading changes the state on the devices.
impl Source for Rig {
    fn baseline(&self, track: usize, set: &[Blocks], visit: Visit) -> Result<()> {
        let recorder = &self.recorders[track];
        recorder.put(0, [])?;
        (set.iter()).try_for_each(|blocks| recorder.read_mapped(blocks, visit))
    }

    fn written(&self, write: &Write, visit: Visit) -> Result<()> {
        let recorder = &self.recorders[write.track];
        recorder.put(write.index + 1, [])?;
        recorder.read(&write.blocks, visit)
    }
}
