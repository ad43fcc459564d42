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

    /// `make` runs once there is room, so what it has taken is never dropped for want of memory.
    pub fn make<E: From<NoMemory>>(make: impl FnOnce() -> Result<T, E>) -> Result<Self, E> {
        on_heap::<P, T, E>(make).map(Self)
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
pub fn on_heap<P: Platform, T, E: From<NoMemory>>(
    make: impl FnOnce() -> Result<T, E>,
) -> Result<P::Vec<T>, E> {
    let mut items = P::Vec::new();
    items.reserve(1)?;
    items.push(make()?)?;
    Ok(items)
}
