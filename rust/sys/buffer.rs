// SPDX-License-Identifier: GPL-2.0

//! The memory of a command, as one run of bytes.

use super::c;
use core::{marker::PhantomData, ptr};
use kernel::bindings::{bio, bvec_iter, scatterlist};

/// Which of a bio's two vectors to walk.
#[derive(Clone, Copy)]
pub(super) enum Payload {
    Data,
    Tuples,
}

/// The segments that a walk has not yet reached.
#[derive(Clone, Copy)]
enum Segments {
    /// One run of bytes, or no more of them.
    Flat(*mut u8, usize),
    /// The next entry, and how many are left.
    Scatterlist(*mut scatterlist, u32),
    /// The current bio of a chain and, once it is entered, the place in it.
    Bios(*mut bio, Payload, Option<bvec_iter>),
}

impl Segments {
    /// # Safety
    ///
    /// The list that `self` points into is alive and does not change.
    unsafe fn next(&mut self) -> Option<(*mut u8, usize)> {
        match self {
            Self::Flat(start, len) => (*len != 0).then(|| (*start, core::mem::take(len))),
            Self::Scatterlist(entry, left) => {
                *left = left.checked_sub(1)?;
                // SAFETY: `left` was not zero, so `entry` is an entry of the live list. There is
                // no high memory, so its pages are contiguous in the direct map.
                unsafe {
                    let segment = (c::vsas_sg_virt(*entry).cast(), (**entry).length as usize);
                    if *left != 0 {
                        *entry = c::vsas_sg_next(*entry);
                    }
                    Some(segment)
                }
            }
            // SAFETY: Each bio of the live chain owns its vectors, and its integrity payload if
            // it has one. A place with bytes left lies within them.
            Self::Bios(bio, payload, place) => unsafe {
                while !bio.is_null() {
                    let tuples = (**bio).bi_integrity.cast::<c::bio_integrity_payload>();
                    let (vectors, first) = match payload {
                        Payload::Data => ((**bio).bi_io_vec, (**bio).bi_iter),
                        Payload::Tuples if tuples.is_null() => return None,
                        Payload::Tuples => ((*tuples).bip_vec, (*tuples).bip_iter),
                    };
                    let iter = place.get_or_insert(first);
                    if iter.bi_size != 0 {
                        let mut vector = c::vsas_bvec_at(vectors, iter);
                        c::vsas_bvec_advance(vectors, iter, vector.bv_len);
                        return Some((
                            c::vsas_bvec_virt(&mut vector).cast(),
                            vector.bv_len as usize,
                        ));
                    }
                    (*bio, *place) = ((**bio).bi_next, None);
                }
                None
            },
        }
    }
}

/// A cursor over the data or the tuples of a command.
///
/// An application may change these bytes at any time, so they are copied and never borrowed.
/// A copy that follows the last one costs no walk of the list.
///
/// # Invariants
///
/// - For `'a`, the list behind `all` and `rest` is alive and does not change, and its segments
///   can be read, and written too if `writable`.
/// - `segment` is the address of the bytes from `start` to `start + segment_len`, and `rest` has
///   the segments that follow.
pub(crate) struct Buffer<'a> {
    segment: *mut u8,
    start: usize,
    segment_len: usize,
    len: usize,
    writable: bool,
    rest: Segments,
    all: Segments,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> Buffer<'a> {
    #[inline]
    fn new(all: Segments, len: usize, writable: bool) -> Self {
        let segment = ptr::NonNull::dangling().as_ptr();
        Self {
            segment,
            start: 0,
            segment_len: 0,
            len,
            writable,
            rest: all,
            all,
            memory: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn empty() -> Self {
        Self::from_bytes(&[])
    }

    /// Bytes for a device to read.
    #[inline]
    pub(crate) fn from_bytes(bytes: &'a [u8]) -> Self {
        // INVARIANT: The slice is borrowed for `'a`, and is not written.
        Self::new(
            Segments::Flat(bytes.as_ptr().cast_mut(), bytes.len()),
            bytes.len(),
            false,
        )
    }

    /// # Safety
    ///
    /// The bytes are lent to the driver for `'a`, for writing if `writable`.
    pub(super) unsafe fn from_raw(bytes: *mut [u8], writable: bool) -> Self {
        Self::new(
            Segments::Flat(bytes.cast(), bytes.len()),
            bytes.len(),
            writable,
        )
    }

    /// # Safety
    ///
    /// `table` and its pages are lent to the driver for `'a`, for writing if `writable`.
    #[inline]
    pub(super) unsafe fn from_table(
        table: &kernel::bindings::sg_table,
        len: usize,
        writable: bool,
    ) -> Self {
        Self::new(Segments::Scatterlist(table.sgl, table.nents), len, writable)
    }

    /// # Safety
    ///
    /// The chain of bios and their pages are lent to the driver for `'a`, for writing if
    /// `writable`. For `Payload::Data`, they are bios that carry data.
    #[inline]
    pub(super) unsafe fn from_bios(
        first: *mut bio,
        payload: Payload,
        len: usize,
        writable: bool,
    ) -> Self {
        Self::new(Segments::Bios(first, payload, None), len, writable)
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Fills `to` from `offset`. What lies past the end reads as zeros.
    #[inline]
    pub(crate) fn read(&mut self, offset: usize, to: &mut [u8]) {
        match self.in_segment(offset, to.len()) {
            // SAFETY: `in_segment` vouches for the source, which `to` cannot overlap.
            Some(from) => unsafe { ptr::copy_nonoverlapping(from, to.as_mut_ptr(), to.len()) },
            None => self.read_across(offset, to),
        }
    }

    /// Stores `from` at `offset`. What lies past the end is dropped, and so is everything if the
    /// buffer is the source of a write.
    #[inline]
    pub(crate) fn write(&mut self, offset: usize, from: &[u8]) {
        if !self.writable {
            return;
        }
        match self.in_segment(offset, from.len()) {
            // SAFETY: `in_segment` vouches for the destination, which is writable.
            Some(to) => unsafe { ptr::copy_nonoverlapping(from.as_ptr(), to, from.len()) },
            None => self.write_across(offset, from),
        }
    }

    /// The address of `len` bytes at `offset`, if the current segment holds them all.
    #[inline(always)]
    fn in_segment(&self, offset: usize, len: usize) -> Option<*mut u8> {
        let skip = offset.wrapping_sub(self.start);
        (len <= self.segment_len.checked_sub(skip)?).then(|| self.segment.wrapping_add(skip))
    }

    #[inline(never)]
    fn read_across(&mut self, mut offset: usize, mut to: &mut [u8]) {
        while let Some((from, len)) = self.seek(offset, to.len()) {
            let (head, tail) = to.split_at_mut(len);
            // SAFETY: `seek` vouches for `len` bytes at `from`, and `head` is as long.
            unsafe { ptr::copy_nonoverlapping(from, head.as_mut_ptr(), len) };
            (offset, to) = (offset + len, tail);
        }
        if !to.is_empty() {
            to.fill(0);
        }
    }

    #[inline(never)]
    fn write_across(&mut self, mut offset: usize, mut from: &[u8]) {
        while let Some((to, len)) = self.seek(offset, from.len()) {
            let (head, tail) = from.split_at(len);
            // SAFETY: `seek` vouches for `len` bytes at `to`, and `write` saw them writable.
            unsafe { ptr::copy_nonoverlapping(head.as_ptr(), to, len) };
            (offset, from) = (offset + len, tail);
        }
    }

    /// The address and number of the contiguous bytes at `offset`: from 1 to `wanted` of them.
    #[inline(always)]
    fn seek(&mut self, offset: usize, wanted: usize) -> Option<(*mut u8, usize)> {
        if wanted == 0 {
            return None;
        }
        if offset < self.start {
            (self.rest, self.start, self.segment_len) = (self.all, 0, 0);
        }
        while offset - self.start >= self.segment_len {
            // SAFETY: By the invariant the list is alive and does not change.
            let (segment, len) = unsafe { self.rest.next() }?;
            self.start += self.segment_len;
            (self.segment, self.segment_len) = (segment, len);
        }
        let skip = offset - self.start;
        Some((
            self.segment.wrapping_add(skip),
            wanted.min(self.segment_len - skip),
        ))
    }
}
