// SPDX-License-Identifier: GPL-2.0

//! Mends the lines that a writer's buffer cuts in two.
//!
//! The head of a cut line can be a valid line with another meaning. But a last line without a
//! newline must act at once, so only a write that looks like a full buffer is held back.

use kernel::prelude::*;

/// stdio flushes in multiples of this.
const BUFFER_BYTES: usize = 4096;

fn ends_line(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

#[derive(Default)]
pub(super) struct Lines {
    /// The start of a line whose end has not come yet.
    head: KVVec<u8>,
    /// Whether the start of the current line went with a write that was refused.
    head_was_refused: bool,
}

impl Lines {
    /// Gives `store` the lines that this write completes.
    pub(super) fn write(
        &mut self,
        mut bytes: &[u8],
        store: impl FnOnce(&[u8]) -> Result,
    ) -> Result {
        let is_cut = bytes.len() % BUFFER_BYTES == 0 && !bytes.last().is_some_and(ends_line);
        if self.head_was_refused {
            bytes = bytes.splitn(2, ends_line).nth(1).unwrap_or_default();
        }
        let mut text = core::mem::take(&mut self.head);
        self.head_was_refused = is_cut;
        text.extend_from_slice(bytes, GFP_KERNEL)?;
        let tail = text.rsplit(ends_line).next().unwrap_or_default();
        // No line is as long as a buffer, so `store` may as well refuse such a one now.
        let tail = if is_cut && tail.len() < BUFFER_BYTES {
            tail
        } else {
            &[]
        };
        let mut head = KVVec::new();
        head.extend_from_slice(tail, GFP_KERNEL)?;
        match text.strip_suffix(tail) {
            Some([]) | None => {}
            Some(whole) => store(whole)?,
        }
        (self.head, self.head_was_refused) = (head, false);
        Ok(())
    }

    /// The last line, if the writer never ended it.
    pub(super) fn unfinished(&self) -> Option<&[u8]> {
        (!self.head.is_empty()).then_some(&self.head)
    }
}
