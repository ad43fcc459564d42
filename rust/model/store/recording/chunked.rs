// SPDX-License-Identifier: GPL-2.0

//! A vector that grows a page at a time, so that it never holds much more than it needs.

use crate::model::platform::{NoMemory, Platform, Vector, PAGE_SIZE};

pub(super) struct Chunked<P: Platform, T> {
    chunks: P::Vec<P::Vec<T>>,
    len: usize,
}

impl<P: Platform, T> Default for Chunked<P, T> {
    fn default() -> Self {
        Self {
            chunks: Vector::new(),
            len: 0,
        }
    }
}

impl<P: Platform, T> Chunked<P, T> {
    const IN_A_CHUNK: usize = PAGE_SIZE / size_of::<T>();

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.chunks.len() * PAGE_SIZE + self.chunks.capacity() * size_of::<P::Vec<T>>()
    }

    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&T> {
        let chunk = self.chunks.get(index / Self::IN_A_CHUNK)?;
        chunk.get(index % Self::IN_A_CHUNK)
    }

    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        let chunk = self.chunks.get_mut(index / Self::IN_A_CHUNK)?;
        chunk.get_mut(index % Self::IN_A_CHUNK)
    }

    pub(super) fn push(&mut self, item: T) -> Result<(), NoMemory> {
        let place = self.len / Self::IN_A_CHUNK;
        if place == self.chunks.len() {
            let mut chunk: P::Vec<T> = Vector::new();
            chunk.reserve(Self::IN_A_CHUNK)?;
            self.chunks.push(chunk)?;
        }
        self.chunks.get_mut(place).ok_or(NoMemory)?.push(item)?;
        self.len += 1;
        Ok(())
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.chunks.get_mut(self.len / Self::IN_A_CHUNK)?.pop()
    }

    /// The items from `start` to `end` or to the end of a chunk, whichever comes first.
    pub(super) fn piece(&self, start: usize, end: usize) -> Option<&[T]> {
        let chunk = self.chunks.get(start / Self::IN_A_CHUNK)?;
        let rest = chunk.get(start % Self::IN_A_CHUNK..)?;
        let piece = rest.get(..rest.len().min(end.saturating_sub(start)));
        piece.filter(|piece| !piece.is_empty())
    }
}
