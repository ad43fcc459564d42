// SPDX-License-Identifier: GPL-2.0

//! A disk's `pr_ops`, behind the ioctls `IOC_PR_*`. They return what sd's do.

use super::own_command::{CommandError, CommandQueue};
use crate::sys::c;
use core::{marker::PhantomData, slice};
use kernel::{bindings::block_device, prelude::*};

/// Types have the numbers of `enum pr_type`, but come from the user unchecked.
#[derive(Clone, Copy)]
pub(crate) enum ReservationChange {
    Register {
        new_key: u64,
        ignores_key: bool,
    },
    Reserve {
        pr_type: u32,
    },
    Release {
        pr_type: u32,
    },
    Preempt {
        victim: u64,
        pr_type: u32,
        aborts: bool,
    },
    Clear,
}

pub(crate) struct RegisteredKeys {
    pub(crate) generation: u32,
    /// It includes those for which there was no room.
    pub(crate) count: u32,
}

/// Without a reservation, `key` and `pr_type` are zero.
pub(crate) struct HeldReservation {
    pub(crate) generation: u32,
    pub(crate) key: u64,
    pub(crate) pr_type: u32,
}

/// It gets no reference to the driver, which may be gone while its disk is still open.
pub(crate) trait ReservationDriver {
    /// `key` is the one that the caller has registered.
    fn change(
        queue: &CommandQueue<'_>,
        key: u64,
        change: ReservationChange,
    ) -> Result<(), CommandError>;

    fn read_keys(
        queue: &CommandQueue<'_>,
        keys: &mut [u64],
    ) -> Result<RegisteredKeys, CommandError>;

    fn read_reservation(queue: &CommandQueue<'_>) -> Result<HeldReservation, CommandError>;
}

/// Zero, an errno below it, or an `enum pr_status` above it.
fn status_of(result: Result<(), CommandError>) -> c_int {
    match result {
        Ok(()) => 0,
        Err(CommandError::NotSent(error)) => error.to_errno(),
        Err(CommandError::Ended(status)) => match u32::from(status) {
            c::VSAS_STS_INVAL => EINVAL.to_errno(),
            c::VSAS_STS_RESV_CONFLICT => c::PR_STS_RESERVATION_CONFLICT as c_int,
            c::VSAS_STS_TRANSPORT => c::PR_STS_PATH_FAILED as c_int,
            _ => c::PR_STS_IOERR as c_int,
        },
    }
}

/// The block layer and dm call each of its functions with an open device of a `GenDisk`, in a
/// task that may sleep. That is the safety requirement of them all.
pub(super) struct Operations<D>(PhantomData<D>);

impl<D: ReservationDriver> Operations<D> {
    pub(super) const TABLE: &'static c::pr_ops = &c::pr_ops {
        pr_register: Some(Self::register),
        pr_reserve: Some(Self::reserve),
        pr_release: Some(Self::release),
        pr_preempt: Some(Self::preempt),
        pr_clear: Some(Self::clear),
        pr_read_keys: Some(Self::read_keys),
        pr_read_reservation: Some(Self::read_reservation),
    };

    /// # Safety
    ///
    /// See the type.
    unsafe fn change(device: *mut block_device, key: u64, change: ReservationChange) -> c_int {
        // SAFETY: The caller vouches for the device.
        let queue = unsafe { CommandQueue::of(device) };
        status_of(D::change(&queue, key, change))
    }

    /// # Safety
    ///
    /// See the type.
    unsafe extern "C" fn register(
        device: *mut block_device,
        key: u64,
        new_key: u64,
        flags: u32,
    ) -> c_int {
        if flags & !c::PR_FL_IGNORE_KEY != 0 {
            return not_supported();
        }
        let change = ReservationChange::Register {
            new_key,
            ignores_key: flags != 0,
        };
        // SAFETY: The caller vouches for the device.
        unsafe { Self::change(device, key, change) }
    }

    /// # Safety
    ///
    /// See the type.
    unsafe extern "C" fn reserve(
        device: *mut block_device,
        key: u64,
        pr_type: c::pr_type,
        flags: u32,
    ) -> c_int {
        if flags != 0 {
            return not_supported();
        }
        // SAFETY: The caller vouches for the device.
        unsafe { Self::change(device, key, ReservationChange::Reserve { pr_type }) }
    }

    /// # Safety
    ///
    /// See the type.
    unsafe extern "C" fn release(
        device: *mut block_device,
        key: u64,
        pr_type: c::pr_type,
    ) -> c_int {
        // SAFETY: The caller vouches for the device.
        unsafe { Self::change(device, key, ReservationChange::Release { pr_type }) }
    }

    /// # Safety
    ///
    /// See the type.
    unsafe extern "C" fn preempt(
        device: *mut block_device,
        key: u64,
        victim: u64,
        pr_type: c::pr_type,
        aborts: bool,
    ) -> c_int {
        let change = ReservationChange::Preempt {
            victim,
            pr_type,
            aborts,
        };
        // SAFETY: The caller vouches for the device.
        unsafe { Self::change(device, key, change) }
    }

    /// # Safety
    ///
    /// See the type.
    unsafe extern "C" fn clear(device: *mut block_device, key: u64) -> c_int {
        // SAFETY: The caller vouches for the device.
        unsafe { Self::change(device, key, ReservationChange::Clear) }
    }

    /// # Safety
    ///
    /// See the type. `answer` is ours for the call, with the `num_keys` zeroed keys that follow it.
    unsafe extern "C" fn read_keys(device: *mut block_device, answer: *mut c::pr_keys) -> c_int {
        // SAFETY: The caller vouches for both pointers.
        unsafe {
            let first_key = (&raw mut (*answer).keys).cast();
            let keys = slice::from_raw_parts_mut(first_key, (*answer).num_keys as usize);
            status_of(D::read_keys(&CommandQueue::of(device), keys).map(|found| {
                ((*answer).generation, (*answer).num_keys) = (found.generation, found.count);
            }))
        }
    }

    /// # Safety
    ///
    /// See the type. `answer` is ours for the call.
    unsafe extern "C" fn read_reservation(
        device: *mut block_device,
        answer: *mut c::pr_held_reservation,
    ) -> c_int {
        // SAFETY: The caller vouches for both pointers.
        unsafe {
            status_of(D::read_reservation(&CommandQueue::of(device)).map(|held| {
                (*answer).generation = held.generation;
                ((*answer).key, (*answer).type_) = (held.key, held.pr_type);
            }))
        }
    }
}

fn not_supported() -> c_int {
    -(kernel::bindings::EOPNOTSUPP as c_int)
}
