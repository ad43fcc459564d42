// SPDX-License-Identifier: GPL-2.0

//! The kernel's mutexes and spinlocks, as the model's locks.

use crate::model::platform::{Lock, LockClass, NoMemory};
use crate::sys::memory::IO_PATH;
use core::ops::{Deref, DerefMut};
use kernel::{
    prelude::*,
    static_lock_class,
    sync::lock::{self, Backend},
};

pub(in crate::driver) struct Boxed<T, B: Backend>(Pin<KBox<lock::Lock<Movable<T>, B>>>);

/// A kernel lock pins what it guards, unless that says it need not be.
struct Movable<T>(T);

impl<T> Unpin for Movable<T> {}

struct LockGuard<'a, T, B: Backend>(lock::Guard<'a, Movable<T>, B>);

impl<T, B: Backend> Deref for LockGuard<'_, T, B> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0 .0
    }
}

impl<T, B: Backend> DerefMut for LockGuard<'_, T, B> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0 .0
    }
}

impl<T, B: Backend> Lock<T> for Boxed<T, B> {
    fn new(value: T, class: LockClass) -> Result<Self, NoMemory> {
        // Each use of the macro is a class of its own to lockdep.
        let (name, key) = match class {
            LockClass::Settings => (c"vsas_settings", static_lock_class!()),
            LockClass::Target => (c"vsas_target", static_lock_class!()),
            LockClass::UnitSettings => (c"vsas_unit_settings", static_lock_class!()),
            LockClass::Exclusion => (c"vsas_exclusion", static_lock_class!()),
            LockClass::Paths => (c"vsas_paths", static_lock_class!()),
            LockClass::Topology => (c"vsas_topology", static_lock_class!()),
            LockClass::Lane => (c"vsas_lane", static_lock_class!()),
            LockClass::Trace => (c"vsas_trace", static_lock_class!()),
            LockClass::Zones => (c"vsas_zones", static_lock_class!()),
            LockClass::Cache => (c"vsas_cache", static_lock_class!()),
            LockClass::Array => (c"vsas_array", static_lock_class!()),
            LockClass::Unit => (c"vsas_unit", static_lock_class!()),
            LockClass::Reservations => (c"vsas_reservations", static_lock_class!()),
            LockClass::Store => (c"vsas_store", static_lock_class!()),
            LockClass::RuleNames => (c"vsas_rule_names", static_lock_class!()),
            LockClass::TaskSet => (c"vsas_task_set", static_lock_class!()),
            LockClass::Rules => (c"vsas_rules", static_lock_class!()),
        };
        KBox::pin_init(lock::Lock::new(Movable(value), name, key), IO_PATH)
            .map(Self)
            .map_err(|_| NoMemory)
    }

    #[inline]
    fn lock(&self) -> impl DerefMut<Target = T> {
        LockGuard(self.0.lock())
    }

    #[inline]
    fn try_lock(&self) -> Option<impl DerefMut<Target = T>> {
        self.0.try_lock().map(LockGuard)
    }
}
