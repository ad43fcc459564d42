// SPDX-License-Identifier: GPL-2.0
#include <linux/kmod.h>
#include <linux/ratelimit.h>
#include <linux/sched/task_stack.h>
#include <scsi/scsi_dh.h>

#include "bindings.h"

static DEFINE_RATELIMIT_STATE(log_limit, DEFAULT_RATELIMIT_INTERVAL, DEFAULT_RATELIMIT_BURST);

void *vsas_sg_virt(struct scatterlist *sg)
{
	return sg_virt(sg);
}

struct scatterlist *vsas_sg_next(struct scatterlist *sg)
{
	return sg_next(sg);
}

struct bio_vec vsas_bvec_at(const struct bio_vec *vecs, const struct bvec_iter *iter)
{
	return mp_bvec_iter_bvec(vecs, *iter);
}

void vsas_bvec_advance(const struct bio_vec *vecs, struct bvec_iter *iter, unsigned int bytes)
{
	bvec_iter_advance_single(vecs, iter, bytes);
}

void *vsas_bvec_virt(struct bio_vec *vec)
{
	return bvec_virt(vec);
}

u32 vsas_t10_pi_ref_tag(struct request *rq)
{
	return t10_pi_ref_tag(rq);
}

struct gendisk *vsas_blk_mq_alloc_disk(struct blk_mq_tag_set *set, struct queue_limits *limits,
				       void *queuedata)
{
	return blk_mq_alloc_disk(set, limits, queuedata);
}

/* A kernel without zoned devices declares these two functions, and does not have them. */
int vsas_revalidate_disk_zones(struct gendisk *disk)
{
	return IS_ENABLED(CONFIG_BLK_DEV_ZONED) ? blk_revalidate_disk_zones(disk) : -EOPNOTSUPP;
}

int vsas_disk_report_zone(struct gendisk *disk, struct blk_zone *zone, unsigned int index,
			  struct blk_report_zones_args *args)
{
	if (!IS_ENABLED(CONFIG_BLK_DEV_ZONED))
		return -EOPNOTSUPP;
	return disk_report_zone(disk, zone, index, args);
}

const char *vsas_dev_name(const struct device *dev)
{
	return dev_name(dev);
}

bool vsas_dev_uevent_suppressed(const struct device *dev)
{
	return dev_get_uevent_suppress(dev);
}

/* To lockdep, each use of mutex_init is a class of its own. */
void vsas_subsystem_lock_init(struct mutex *lock)
{
	mutex_init(lock);
}

void vsas_gate_lock_init(struct mutex *lock)
{
	mutex_init(lock);
}

/* Takes a reference. Unlike scsi_device_lookup, it works while the module unloads. */
struct scsi_device *vsas_find_scsi_device(struct Scsi_Host *host, unsigned int target, u64 lun)
{
	struct scsi_device *device;

	guard(spinlock_irq)(host->host_lock);
	device = __scsi_device_lookup(host, 0, target, lun);
	if (device)
		get_device(&device->sdev_gendev);
	return device;
}

/*
 * Linux 7.3.4's scsi_dh_alua queues its first REPORT TARGET PORT GROUPS before it is ready for
 * that, and drops it. The device keeps its handler until its last reference goes.
 */
void vsas_rescan_device_handler(struct Scsi_Host *host, unsigned int target, u64 lun)
{
	struct scsi_device *device = scsi_device_lookup(host, 0, target, lun);

	if (!device)
		return;
	if (device->handler && device->handler->rescan)
		device->handler->rescan(device);
	scsi_device_put(device);
}

int vsas_fc_remote_port_chkready(struct fc_rport *port)
{
	return fc_remote_port_chkready(port);
}

/* Returns the request's whole length, which may be more than was copied. */
size_t vsas_bsg_read_request(struct bsg_job *job, void *buffer, size_t size)
{
	struct bsg_buffer *request = &job->request_payload;

	sg_copy_to_buffer(request->sg_list, request->sg_cnt, buffer, size);
	return request->payload_len;
}

void vsas_bsg_reply(struct bsg_job *job, const void *reply, size_t size)
{
	struct bsg_buffer *room = &job->reply_payload;

	bsg_job_done(job, 0, sg_copy_from_buffer(room->sg_list, room->sg_cnt, reply, size));
}

/* For a phy or a port. NULL if it is the host's. */
struct sas_rphy *vsas_expander_above(struct device *dev)
{
	return scsi_is_sas_expander_device(dev->parent) ? dev_to_rphy(dev->parent) : NULL;
}

struct sas_expander_device *vsas_expander_of(struct sas_rphy *rphy)
{
	return rphy_to_expander_device(rphy);
}

/* All files of transport classes share a key, and others are removed under this one's lock. */
void vsas_ignore_lockdep(struct device_attribute *attribute)
{
#ifdef CONFIG_DEBUG_LOCK_ALLOC
	attribute->attr.ignore_lockdep = true;
#endif
}

/* The member has no name in Rust that holds for every configuration. */
vsas_store_fn vsas_replace_store(struct device_attribute *attribute, vsas_store_fn store)
{
	swap(attribute->store, store);
	return store;
}

struct dentry *vsas_file_dentry(const struct file *file)
{
	return file_dentry(file);
}

void vsas_add_default_group(struct config_group *child, struct config_group *parent)
{
	configfs_add_default_group(child, parent);
}

unsigned long vsas_get_zeroed_page(gfp_t flags)
{
	return get_zeroed_page(flags);
}

unsigned long vsas_totalram_pages(void)
{
	return totalram_pages();
}

/* Unbound, so that a worker can use an idle CPU while its submitter polls. */
struct workqueue_struct *vsas_alloc_workqueue(void)
{
	return alloc_workqueue("vsas", WQ_MEM_RECLAIM | WQ_UNBOUND | WQ_HIGHPRI, 0);
}

void vsas_worker_wake(struct vsas_worker *worker)
{
	queue_work(worker->work_queue, &worker->work);
}

static enum hrtimer_restart wake_on_time(struct hrtimer *timer)
{
	vsas_worker_wake(container_of(timer, struct vsas_worker, timer));
	return HRTIMER_NORESTART;
}

void vsas_worker_init(struct vsas_worker *worker, struct workqueue_struct *work_queue,
		      work_func_t function)
{
	INIT_WORK(&worker->work, function);
	hrtimer_setup(&worker->timer, wake_on_time, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	worker->work_queue = work_queue;
}

void vsas_worker_wake_at(struct vsas_worker *worker, u64 nanoseconds)
{
	hrtimer_start(&worker->timer, ns_to_ktime(nanoseconds), HRTIMER_MODE_ABS);
}

/* The work sets the timer and the timer queues the work, so the work is disabled first. */
void vsas_worker_stop(struct vsas_worker *worker)
{
	disable_work_sync(&worker->work);
	hrtimer_cancel(&worker->timer);
}

bool vsas_should_fake_timeout(struct request *rq)
{
	return blk_should_fake_timeout(rq->q);
}

/* A command takes up to 6 of a stack's 16 KiB, and a larger stack comes with larger frames. */
bool vsas_stack_is_shallow(void)
{
	unsigned long top = (unsigned long)task_stack_page(current) + THREAD_SIZE;

	return top - (unsigned long)__builtin_frame_address(0) < THREAD_SIZE * 7 / 32;
}

bool vsas_may_sleep(void)
{
	return preemptible() && !rcu_preempt_depth();
}

void vsas_relax(void)
{
	if (vsas_may_sleep())
		cond_resched();
}

void vsas_warn(void)
{
	WARN_ON(1);
}

bool vsas_log_allowed(void)
{
	return ___ratelimit(&log_limit, KBUILD_MODNAME);
}

/* A kernel that cannot unload modules counts no references. */
int vsas_module_refcount(void)
{
#ifdef CONFIG_MODULE_UNLOAD
	return module_refcount(THIS_MODULE);
#else
	return 0;
#endif
}

void vsas_request_module(const char *name)
{
	request_module("%s", name);
}

unsigned int vsas_num_online_cpus(void)
{
	return num_online_cpus();
}

/* Rust cannot export a symbol of a module. interface.rs fills it. */
struct vsas_interface vsas_interface;
EXPORT_SYMBOL_GPL(vsas_interface);
