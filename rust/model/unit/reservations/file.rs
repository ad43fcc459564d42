// SPDX-License-Identifier: GPL-2.0

//! The file that keeps a medium's reservations while APTPL is set.
//!
//! It has two copies of one record. Each is written and synced before the other is touched, and
//! the first that is sound counts. So neither a torn write nor damage to one copy brings back a
//! registration whose removal a host has seen succeed.

use super::record;
use super::registry::Registry;
use crate::model::bytes::{is_zero, within};
use crate::model::platform::file::{File, FileError, IfMissing};
use crate::model::platform::{Platform, Vector};
use crate::model::scsi::sense::Sense;
use crate::model::store::backing::{Backing, FileName, MediumError, Problem, Transfer};
use crate::model::store::boxed::Boxed;

const COPIES: usize = 2;

/// What the opening of a medium's own files has found.
#[derive(Clone, Copy)]
pub struct MediumCondition {
    /// It has just been made, so any reservations beside it are another medium's.
    pub is_new: bool,
    pub is_write_protected: bool,
}

pub(super) enum SaveError {
    /// The file holds what it did.
    Unchanged(Sense),
    /// The file may hold the old registry or the new one.
    InDoubt(Sense),
}

/// A command runs with neither the rights nor the mounts of whoever named the medium, so the file
/// is made when the power comes on. It is removed again if it has nothing to keep.
pub struct ReservationFile<P: Platform> {
    /// `None` if it cannot be written.
    file: Option<P::File>,
    name: FileName<P>,
    saved: Boxed<P, Registry>,
    /// Room for all copies.
    buffer: P::Vec<u8>,
}

impl<P: Platform> ReservationFile<P> {
    #[inline(never)]
    pub fn open(medium: Backing<'_>, condition: MediumCondition) -> Result<Self, MediumError> {
        let backing = medium.reservation_file();
        let no_memory = |error| backing.refuse(error);
        let mut this = Self {
            file: None,
            name: FileName::new(backing)?,
            saved: Boxed::new(Registry::default()).map_err(no_memory)?,
            buffer: Vector::filled(COPIES * record::SIZE, 0).map_err(no_memory)?,
        };
        match backing.open_existing::<P>()? {
            Some(file) => this
                .adopt(file, condition)
                .map_err(|it| backing.refuse(it))?,
            None if condition.is_write_protected => {}
            None => match backing.open::<P>(IfMissing::Create) {
                Ok(file) => this.file = Some(file),
                // That passes, unlike a folder that cannot be written.
                Err(error) if error.problem == Problem::File(FileError::NoMemory) => {
                    return Err(error)
                }
                Err(MediumError { problem, .. }) => {
                    P::log(format_args!(
                        "{backing} {problem}; the unit will refuse APTPL"
                    ));
                }
            },
        }
        Ok(this)
    }

    fn adopt(&mut self, file: P::File, condition: MediumCondition) -> Result<(), Problem> {
        if file.is_block_device() {
            return Err(Problem::Unusable(
                "is a block device, and no file of reservations",
            ));
        }
        let is_writable = !condition.is_write_protected && !file.is_read_only();
        let size = file.read_at(0, &mut self.buffer)?;
        let stored = within(&self.buffer, 0..size);
        let (first, second) = (
            within(stored, 0..record::SIZE),
            within(stored, record::SIZE..size),
        );
        // A crash can leave the size of the first write without its data.
        let is_blank = size <= record::SIZE && is_zero(first);
        let needs_rewrite = if is_blank {
            false
        } else if condition.is_new {
            P::log(format_args!(
                "{} is replaced: it was made for an earlier medium",
                self.name
            ));
            true
        } else {
            match record::decode::<P>(first, &mut self.saved) {
                Ok(()) => {}
                Err(problem) => {
                    record::decode::<P>(second, &mut self.saved).map_err(|_| problem)?;
                    P::log(format_args!(
                        "{} {problem}; its second copy is used",
                        self.name
                    ));
                }
            }
            first != second
        };
        if is_writable {
            // Else a torn write could bring an older copy back.
            if needs_rewrite {
                write_copies::<P>(&file, &self.saved, &mut self.buffer)?;
            }
            self.file = Some(file);
        }
        Ok(())
    }

    pub(super) fn saved(&self) -> &Registry {
        &self.saved
    }

    pub(super) fn is_writable(&self) -> bool {
        self.file.is_some()
    }

    /// Returns once `registry` is durable. After [`SaveError::InDoubt`], set `is_in_doubt`.
    pub(super) fn save(&mut self, registry: &Registry, is_in_doubt: bool) -> Result<(), SaveError> {
        let keeps_nothing = !registry.outlasts_power && !self.saved.outlasts_power;
        if !is_in_doubt && (keeps_nothing || *registry == *self.saved) {
            return Ok(());
        }
        let file = self
            .file
            .as_ref()
            .ok_or(SaveError::Unchanged(Sense::WRITE_PROTECTED))?;
        let Err(error) = write_copies::<P>(file, registry, &mut self.buffer) else {
            *self.saved = *registry;
            return Ok(());
        };
        let sense = self.name.fail(error, Transfer::Write);
        Err(
            match write_copies::<P>(file, &self.saved, &mut self.buffer) {
                Ok(()) => SaveError::Unchanged(sense),
                Err(_) => SaveError::InDoubt(sense),
            },
        )
    }
}

fn write_copies<P: Platform>(
    file: &P::File,
    registry: &Registry,
    buffer: &mut [u8],
) -> Result<(), FileError> {
    let record = buffer.get_mut(..record::SIZE).unwrap_or_default();
    record::encode::<P>(registry, record);
    (0..COPIES).try_for_each(|copy| {
        file.write_at((copy * record::SIZE) as u64, record)?;
        file.sync()
    })
}

impl<P: Platform> Drop for ReservationFile<P> {
    fn drop(&mut self) {
        if let Some(file) = self.file.take().filter(|_| !self.saved.outlasts_power) {
            // If it stays, it opens as one without reservations.
            let _ = file.remove();
        }
    }
}
