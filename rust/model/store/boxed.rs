// SPDX-License-Identifier: GPL-2.0

//! A value on the heap, since a unit is built by value and a kernel's stack is small.

use core::ops::{Deref, DerefMut};

use crate::model::platform::{NoMemory, Platform, Vector};

/// The vector has one item.
pub struct Boxed<P: Platform, T>(P::Vec<T>);

impl<P: Platform, T> Boxed<P, T> {
    pub fn new(value: T) -> Result<Self, NoMemory> {
        let mut items = P::Vec::new();
        items.push(value)?;
        Ok(Self(items))
    }

    pub fn consume(mut self, take: impl FnOnce(T)) {
        if let Some(value) = self.0.pop() {
            take(value);
        }
    }
}

impl<P: Platform, T> Deref for Boxed<P, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0[0]
    }
}

impl<P: Platform, T> DerefMut for Boxed<P, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0[0]
    }
}

/// A vector with the one item that `make` gives, whose copies stay out of the caller's frame.
#[inline(never)]
pub fn on_heap<P: Platform, T>(
    make: impl FnOnce() -> Result<T, NoMemory>,
) -> Result<P::Vec<T>, NoMemory> {
    let mut items = P::Vec::new();
    items.reserve(1)?;
    items.push(make()?)?;
    Ok(items)
}
