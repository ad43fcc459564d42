// SPDX-License-Identifier: GPL-2.0

//! A queue's room for parameter data, in either direction.

use crate::model::bytes::{copy, put, within};
use crate::model::invariant;
use crate::model::link::buffers::LARGEST_GRANULE;
use crate::model::platform::{NoMemory, Platform, Vector};
use crate::model::scsi::bit_field::BitField;
use crate::model::scsi::sense::{Asc, Sense};
use crate::model::topology::identity::Names;

/// Only the first `len` bytes count, and they were zeroed for the current command.
pub struct ParameterBuffer<P: Platform> {
    bytes: P::Vec<u8>,
    len: usize,
}

impl<P: Platform> ParameterBuffer<P> {
    /// The block of a WRITE SAME fits, and so do 256 UNMAP descriptors.
    pub const CAPACITY: usize = LARGEST_GRANULE;

    pub fn new() -> Result<Self, NoMemory> {
        Self::with_capacity(Self::CAPACITY)
    }

    /// For a unit with longer replies. What it takes in is still limited to [`Self::CAPACITY`].
    pub fn with_capacity(capacity: usize) -> Result<Self, NoMemory> {
        Ok(Self {
            bytes: Vector::filled(capacity.max(Self::CAPACITY), 0)?,
            len: 0,
        })
    }

    #[inline]
    pub(super) fn reply(&mut self) -> ParameterData<'_> {
        ParameterData::new(&mut self.bytes, &mut self.len)
    }

    /// Applies an allocation length, and returns what is left.
    pub(super) fn cut(&mut self, allocation: u64) -> usize {
        self.len = allocation.min(self.len as u64) as usize;
        self.len
    }

    pub(super) fn expect(&mut self, len: usize) -> Result<(), Sense> {
        if len > Self::CAPACITY {
            return Err(Sense::illegal(Asc::INVALID_FIELD_IN_CDB));
        }
        self.reply().append(len);
        Ok(())
    }

    pub(super) fn contents(&mut self) -> &mut [u8] {
        self.bytes.get_mut(..self.len).unwrap_or_default()
    }

    pub(super) fn copy_out(&self, offset: usize, to: &mut [u8]) {
        to.fill(0);
        copy(to, 0, within(&self.bytes, offset..self.len));
    }

    pub(super) fn copy_in(&mut self, offset: usize, from: &[u8]) {
        copy(self.contents(), offset, from);
    }
}

/// Parameter data that grows at its end.
pub struct ParameterData<'a> {
    bytes: &'a mut [u8],
    len: &'a mut usize,
}

impl<'a> ParameterData<'a> {
    /// Empty, in room that no command set owns.
    pub fn new(bytes: &'a mut [u8], len: &'a mut usize) -> Self {
        *len = 0;
        Self { bytes, len }
    }

    pub fn position(&self) -> usize {
        *self.len
    }

    /// Appends zeros, and lends them out to be filled in with [`BitField::put`].
    pub fn append(&mut self, len: usize) -> &mut [u8] {
        let start = *self.len;
        let Some(added) = self.bytes.get_mut(start..start + len) else {
            invariant::broken("parameter data outgrew its buffer");
            return &mut [];
        };
        *self.len += len;
        added.fill(0);
        added
    }

    /// Appends zeros until there are `len` bytes.
    pub fn pad_to(&mut self, len: usize) {
        self.append(len.saturating_sub(*self.len));
    }

    pub fn push(&mut self, bytes: &[u8]) {
        copy(self.append(bytes.len()), 0, bytes);
    }

    pub fn push_number(&mut self, width: usize, value: u64) {
        put(self.append(width), 0..width, value);
    }

    /// Appends an ASCII field, padded with spaces.
    pub fn push_text(&mut self, width: usize, text: &[u8]) {
        let field = self.append(width);
        field.fill(b' ');
        copy(field, 0, text);
    }

    /// Appends the vendor, the product and the revision, as INQUIRY has them.
    pub fn push_names(&mut self, names: &Names) {
        self.push_text(8, names.vendor.as_bytes());
        self.push_text(16, names.product.as_bytes());
        self.push_text(4, names.revision.as_bytes());
    }

    /// Fills in a field that was appended earlier.
    pub fn put(&mut self, field: BitField, value: impl Into<u64>) {
        field.put(self.bytes, value);
    }

    /// Fills in a length field with the number of bytes that now follow it.
    pub fn put_length(&mut self, field: BitField) {
        self.put(field, self.len.saturating_sub(field.end()) as u64);
    }

    pub fn written(&mut self) -> &mut [u8] {
        self.bytes.get_mut(..*self.len).unwrap_or_default()
    }

    pub(super) fn truncate(&mut self, len: usize) {
        *self.len = len.min(*self.len);
    }
}
