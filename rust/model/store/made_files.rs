// SPDX-License-Identifier: GPL-2.0

//! What the opening of a medium has made, so that a refusal of the power leaves none of it behind.
//!
//! Removing a file needs its handle, so whatever holds a handle gets its memory before it takes it.

use crate::model::platform::file::File;

#[derive(Clone, Copy, Default)]
pub(super) struct MadeFiles {
    pub image: bool,
    pub side_file: bool,
    /// Whether the image was empty, and has got its size along with the side file.
    pub size: bool,
}

impl MadeFiles {
    /// What stays after an error is a blank medium, or is taken for one that is being made.
    pub(super) fn undo<F: File>(self, image: Option<F>, side_file: Option<F>) {
        let side_file = side_file.filter(|_| self.side_file);
        let _ = side_file
            .map_or(Ok(()), F::remove)
            .and_then(|()| match image {
                Some(image) if self.image => image.remove(),
                Some(image) if self.size => image.set_size(0),
                _ => Ok(()),
            });
    }
}
