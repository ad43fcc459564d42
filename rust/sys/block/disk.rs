// SPDX-License-Identifier: GPL-2.0

//! Adding and removing a disk.

use super::{
    limits::{Config, SECTOR_SHIFT},
    queue::{BlockLayer, DiskDriver, RequestArea},
    reservations::Operations,
    zones::report_zones,
};
use crate::sys::{
    c,
    dispatch::{Closable, Dispatcher, Polled},
    named_parent::NamedParent,
    worker::WorkQueue,
    QUEUE_DEPTH, THIS_MODULE,
};
use core::ptr;
use kernel::{
    bindings,
    error::{from_err_ptr, to_result},
    prelude::*,
    sync::Arc,
    types::{Opaque, ScopeGuard},
};

/// A disk, which is removed when it is dropped.
///
/// # Invariants
///
/// `disk` has been added, and `self` owns a reference to it. Its queue uses `tag_set`, and has
/// `dispatcher` as its `queuedata`.
pub(crate) struct GenDisk<D: DiskDriver> {
    disk: *mut bindings::gendisk,
    tag_set: Pin<KBox<Opaque<bindings::blk_mq_tag_set>>>,
    dispatcher: Arc<Dispatcher<BlockLayer<D>>>,
    _parent: NamedParent,
}

// SAFETY: Any task may remove a disk, and `D` is `Send`.
unsafe impl<D: DiskDriver> Send for GenDisk<D> {}

impl<D: DiskDriver> GenDisk<D> {
    /// The block layer holds the module while the disk is open.
    const FILE_OPERATIONS: &'static bindings::block_device_operations =
        &bindings::block_device_operations {
            owner: THIS_MODULE,
            pr_ops: ptr::from_ref(Operations::<D>::TABLE).cast(),
            report_zones: Some(report_zones::<D>),
            ..pin_init::zeroed()
        };

    /// Adds `/dev/NAME`, and reads its partition table through `driver`.
    pub(crate) fn add(
        name: &CStr,
        parent: NamedParent,
        config: &Config,
        driver: D,
        work_queue: &Arc<WorkQueue>,
        before_io: impl FnOnce(Arc<dyn Closable>) -> Result,
    ) -> Result<Self> {
        let block_shift = config.block_bytes.checked_ilog2().ok_or(EINVAL)?;
        let sectors = config.blocks << block_shift.checked_sub(SECTOR_SHIFT).ok_or(EINVAL)?;
        let polled = Polled::new(config.queues, config.poll_queues)?;
        let front_end = BlockLayer {
            driver,
            block_shift,
        };
        let dispatcher = Dispatcher::new(front_end, polled.all_queues(), polled, work_queue)?;
        let polled = &dispatcher.polled;
        let boxed_tag_set = KBox::pin(Opaque::<bindings::blk_mq_tag_set>::zeroed(), GFP_KERNEL)?;
        let tag_set = boxed_tag_set.get();
        // SAFETY: The tag set is zeroed, pinned and ours alone, and its operations are static. The
        // dispatcher outlives it.
        to_result(unsafe {
            (*tag_set).ops = BlockLayer::<D>::QUEUE_OPERATIONS;
            (*tag_set).nr_hw_queues = polled.all_queues();
            (*tag_set).nr_maps = polled.maps();
            (*tag_set).driver_data = Arc::as_ptr(polled).cast_mut().cast();
            (*tag_set).queue_depth = QUEUE_DEPTH.into();
            (*tag_set).cmd_size = size_of::<RequestArea>() as u32;
            (*tag_set).numa_node = bindings::NUMA_NO_NODE;
            bindings::blk_mq_alloc_tag_set(tag_set)
        })?;
        let free_tag_set = ScopeGuard::new(|| {
            // SAFETY: This runs on failure only, when no disk uses the tag set.
            unsafe { bindings::blk_mq_free_tag_set(tag_set) }
        });
        before_io(dispatcher.clone())?;

        let queuedata = Arc::as_ptr(&dispatcher).cast_mut().cast();
        // SAFETY: The tag set is allocated, and `dispatcher` outlives the queue's last request.
        let disk = from_err_ptr(unsafe {
            c::vsas_blk_mq_alloc_disk(tag_set, &mut config.limits(), queuedata)
        })?;
        // SAFETY: This runs on failure only, and puts the reference that the allocation gave.
        let put_disk = ScopeGuard::new(move || unsafe { bindings::put_disk(disk) });

        // SAFETY: Nobody else has the disk before it is added. Its name starts as zeros, and
        // its parent is registered. Its queue can already carry the reports of zones.
        to_result(unsafe {
            let [room @ .., _terminator] = &mut (*disk).disk_name;
            room.iter_mut()
                .zip(name.to_bytes())
                .for_each(|(to, from)| *to = *from);
            (*disk).fops = Self::FILE_OPERATIONS;
            if config.is_removable {
                (*disk).flags |= bindings::GENHD_FL_REMOVABLE as c_int;
            }
            bindings::set_capacity(disk, sectors);
            bindings::set_disk_ro(disk, config.is_read_only);
            if config.zones.is_some() {
                to_result(c::vsas_revalidate_disk_zones(disk))?;
            }
            bindings::device_add_disk(parent.as_raw(), disk, ptr::null_mut())
        })?;
        put_disk.dismiss();
        free_tag_set.dismiss();
        Ok(Self {
            disk,
            tag_set: boxed_tag_set,
            dispatcher,
            _parent: parent,
        })
    }

    /// Tells user space of each that changes.
    pub(crate) fn set_medium(&self, bytes: u64, is_read_only: bool) {
        // SAFETY: By the invariant the disk is added. Both calls take the locks that they need.
        unsafe {
            bindings::set_capacity_and_notify(self.disk, bytes >> SECTOR_SHIFT);
            bindings::set_disk_ro(self.disk, is_read_only);
        }
    }
}

impl<D: DiskDriver> Drop for GenDisk<D> {
    fn drop(&mut self) {
        self.dispatcher.close();
        // SAFETY: By the invariant the disk is added and ours to put. `del_gendisk` drains the
        // queue and detaches it from the tag set, so nothing submits afterwards.
        unsafe {
            bindings::del_gendisk(self.disk);
            self.dispatcher.stop();
            bindings::put_disk(self.disk);
            bindings::blk_mq_free_tag_set(self.tag_set.get());
        }
    }
}
