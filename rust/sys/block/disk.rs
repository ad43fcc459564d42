// SPDX-License-Identifier: GPL-2.0

//! Adding and removing a disk.

use super::{
    limits::{Config, SECTOR_SHIFT},
    queue::{Driver, Private, Shared},
};
use crate::sys::{c, named_parent::NamedParent, parking::Parked, QUEUE_DEPTH, THIS_MODULE};
use core::ptr;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::Arc,
    types::ScopeGuard,
};

/// A disk, which is removed when it is dropped.
///
/// # Invariants
///
/// `disk` has been added, and `self` owns a reference to it. Its queue uses `shared.tag_set`, and
/// has `shared` as its `queuedata`.
pub(crate) struct Disk<D: Driver> {
    disk: *mut bindings::gendisk,
    shared: Arc<Shared<D>>,
    _parent: NamedParent,
}

// SAFETY: Any task may remove a disk, and `D` is `Send`.
unsafe impl<D: Driver> Send for Disk<D> {}

/// The block layer holds the module while the disk is open.
const FILE_OPERATIONS: &bindings::block_device_operations = &bindings::block_device_operations {
    owner: THIS_MODULE,
    ..pin_init::zeroed()
};

impl<D: Driver> Disk<D> {
    /// Adds `/dev/NAME`, and reads its partition table through `driver`.
    pub(crate) fn add(
        name: &CStr,
        parent: NamedParent,
        config: &Config,
        driver: D,
        before_io: impl FnOnce(Arc<dyn Parked>) -> Result,
    ) -> Result<Self> {
        let block_shift = config.block_bytes.checked_ilog2().ok_or(EINVAL)?;
        let sectors = config.blocks << block_shift.checked_sub(SECTOR_SHIFT).ok_or(EINVAL)?;
        let shared = Arc::pin_init(Shared::new(driver, block_shift), GFP_KERNEL)?;
        let tag_set = shared.tag_set.get();
        // SAFETY: The tag set is zeroed, pinned and ours alone, and its operations are static.
        to_result(unsafe {
            (*tag_set).ops = Shared::<D>::QUEUE_OPERATIONS;
            (*tag_set).nr_hw_queues = config.queues;
            (*tag_set).queue_depth = QUEUE_DEPTH.into();
            (*tag_set).cmd_size = size_of::<Private>() as u32;
            (*tag_set).numa_node = bindings::NUMA_NO_NODE;
            (*tag_set).flags = bindings::BLK_MQ_F_BLOCKING;
            bindings::blk_mq_alloc_tag_set(tag_set)
        })?;
        let free_tag_set = ScopeGuard::new(|| {
            shared.close();
            // SAFETY: This runs on failure only, when no disk uses the tag set.
            unsafe { bindings::blk_mq_free_tag_set(tag_set) }
        });
        before_io(shared.clone())?;

        let queuedata = Arc::as_ptr(&shared).cast_mut().cast();
        // SAFETY: The tag set is allocated, and `shared` outlives the queue's last request.
        let disk = from_err_ptr(unsafe {
            c::vsas_blk_mq_alloc_disk(tag_set, &mut config.limits(), queuedata)
        })?;
        // SAFETY: This runs on failure only, and puts the reference that the allocation gave.
        let put_disk = ScopeGuard::new(move || unsafe { bindings::put_disk(disk) });

        // SAFETY: Nobody else has the disk before it is added. Its name starts as zeros, and
        // its parent is registered.
        to_result(unsafe {
            let [room @ .., _terminator] = &mut (*disk).disk_name;
            room.iter_mut()
                .zip(name.to_bytes())
                .for_each(|(to, from)| *to = *from);
            (*disk).fops = FILE_OPERATIONS;
            bindings::set_capacity(disk, sectors);
            bindings::device_add_disk(parent.as_raw(), disk, ptr::null_mut())
        })?;
        put_disk.dismiss();
        free_tag_set.dismiss();
        Ok(Self {
            disk,
            shared,
            _parent: parent,
        })
    }
}

impl<D: Driver> Drop for Disk<D> {
    fn drop(&mut self) {
        self.shared.close();
        // SAFETY: By the invariant the disk is added and ours to put. `del_gendisk` drains the
        // queue and detaches it from the tag set, so nothing uses `shared` afterwards.
        unsafe {
            bindings::del_gendisk(self.disk);
            bindings::put_disk(self.disk);
            bindings::blk_mq_free_tag_set(self.shared.tag_set.get());
        }
    }
}
