/* SPDX-License-Identifier: GPL-2.0 */
#include <linux/blk-integrity.h>
#include <linux/bsg-lib.h>
#include <linux/configfs.h>
#include <linux/crc-t10dif.h>
#include <linux/crc32.h>
#include <linux/hrtimer.h>
#include <linux/pr.h>
#include <linux/workqueue.h>
#include <net/checksum.h>
#include <scsi/scsi_cmnd.h>
#include <scsi/scsi_device.h>
#include <scsi/scsi_host.h>
#include <scsi/scsi_transport.h>
#include <scsi/scsi_transport_fc.h>
#include <scsi/scsi_transport_sas.h>

#include "interface.h"

#ifdef CONFIG_HIGHMEM
#error "vsas reaches I/O buffers through the direct map: it needs a kernel without HIGHMEM"
#endif
#ifndef CONFIG_PREEMPT_COUNT
#error "vsas must know where it may sleep: it needs a kernel with PREEMPT or PREEMPT_LAZY"
#endif
#if !defined(CONFIG_BLK_DEV_INTEGRITY) || !defined(CONFIG_DEBUG_FS) || \
	!IS_ENABLED(CONFIG_CONFIGFS_FS) || !IS_ENABLED(CONFIG_CRC32) || \
	!IS_ENABLED(CONFIG_SCSI_SAS_ATTRS) || !IS_ENABLED(CONFIG_SCSI_FC_ATTRS)
#error "vsas needs BLK_DEV_INTEGRITY, DEBUG_FS, CONFIGFS_FS, CRC32, SCSI_SAS_ATTRS and SCSI_FC_ATTRS"
#endif

/* Macros that bindgen cannot evaluate. */
enum vsas_constant {
	/* Reclaims, but starts no I/O, kills nothing and may fail. */
	VSAS_GFP_IO_PATH = GFP_NOIO | __GFP_RETRY_MAYFAIL | __GFP_NOWARN,
	VSAS_BLK_FEAT_CACHE_AND_FUA = BLK_FEAT_WRITE_CACHE | BLK_FEAT_FUA,
	VSAS_BLK_FEAT_ATOMIC_WRITES = BLK_FEAT_ATOMIC_WRITES,
	VSAS_BLK_FEAT_ZONED = BLK_FEAT_ZONED,
	VSAS_DMA_FROM_DEVICE = DMA_FROM_DEVICE,
	VSAS_DMA_TO_DEVICE = DMA_TO_DEVICE,
	VSAS_REQ_ATOMIC = REQ_ATOMIC,
	VSAS_REQ_FUA = REQ_FUA,
	VSAS_REQ_NOUNMAP = REQ_NOUNMAP,
	VSAS_REQ_FAILFAST_DEV = REQ_FAILFAST_DEV,
	VSAS_REQ_INTEGRITY = REQ_INTEGRITY,
	VSAS_REQ_OP_MASK = REQ_OP_MASK,
	VSAS_STS_OK = BLK_STS_OK,
	VSAS_STS_NOTSUPP = BLK_STS_NOTSUPP,
	VSAS_STS_TIMEOUT = BLK_STS_TIMEOUT,
	VSAS_STS_NOSPC = BLK_STS_NOSPC,
	VSAS_STS_MEDIUM = BLK_STS_MEDIUM,
	VSAS_STS_PROTECTION = BLK_STS_PROTECTION,
	VSAS_STS_RESV_CONFLICT = BLK_STS_RESV_CONFLICT,
	VSAS_STS_IOERR = BLK_STS_IOERR,
	VSAS_STS_INVAL = BLK_STS_INVAL,
	VSAS_STS_TRANSPORT = BLK_STS_TRANSPORT,
	VSAS_STS_ZONE_OPEN_RESOURCE = BLK_STS_ZONE_OPEN_RESOURCE,
};

/* The text of files in sysfs. Each ends at a zero, or fills its array. */
struct vsas_disk_names {
	char vendor[8];
	char model[16];
	char rev[4];
	char serial[40];
	char wwid[36];
	char wwn[34];
};

struct device *vsas_add_named_parent(struct device *parent, const char *name,
				     const struct vsas_disk_names *names);
void vsas_remove_named_parent(struct device *dev);

/* Why a file is not opened, where no errno says it. They lie among the errnos, above all in use. */
enum vsas_file_refusal {
	VSAS_FILE_WRONG_KIND = 4000,
	VSAS_FILE_ON_UNPLUGGED_DISK,
	VSAS_FILE_USED_BY_VSAS,
	VSAS_FILE_USED_BY_LOOP,
	VSAS_FILE_OPEN_FOR_WRITING,
	VSAS_FILE_LOCKED,
	VSAS_FILE_CLAIMED,
};

struct vsas_file;

int vsas_file_open(const char *name, bool create, struct vsas_file **opened);
void vsas_file_close(struct vsas_file *file);
int vsas_file_unlink(struct vsas_file *file);
bool vsas_file_is_block_device(struct vsas_file *file);
u64 vsas_file_disk_sequence(struct vsas_file *file);
bool vsas_file_is_read_only(struct vsas_file *file);
s64 vsas_file_size(struct vsas_file *file);
s64 vsas_file_read(struct vsas_file *file, loff_t offset, void *buffer, size_t size);
s64 vsas_file_write(struct vsas_file *file, loff_t offset, const void *data, size_t size);
int vsas_file_set_size(struct vsas_file *file, loff_t size);
int vsas_file_punch_hole(struct vsas_file *file, loff_t offset, loff_t size);
s64 vsas_file_seek(struct vsas_file *file, loff_t offset, bool hole);
int vsas_file_sync(struct vsas_file *file);

struct vsas_worker {
	struct work_struct work;
	struct hrtimer timer;
	struct workqueue_struct *work_queue;
};

typedef ssize_t (*vsas_store_fn)(struct device *, struct device_attribute *, const char *, size_t);

/* Rust cannot call macros and inline functions; helpers.c wraps them. */
void *vsas_sg_virt(struct scatterlist *sg);
struct scatterlist *vsas_sg_next(struct scatterlist *sg);
struct bio_vec vsas_bvec_at(const struct bio_vec *vecs, const struct bvec_iter *iter);
void vsas_bvec_advance(const struct bio_vec *vecs, struct bvec_iter *iter, unsigned int bytes);
void *vsas_bvec_virt(struct bio_vec *vec);
u32 vsas_t10_pi_ref_tag(struct request *rq);
struct gendisk *vsas_blk_mq_alloc_disk(struct blk_mq_tag_set *set, struct queue_limits *limits,
				       void *queuedata);
int vsas_revalidate_disk_zones(struct gendisk *disk);
int vsas_disk_report_zone(struct gendisk *disk, struct blk_zone *zone, unsigned int index,
			  struct blk_report_zones_args *args);
const char *vsas_dev_name(const struct device *dev);
bool vsas_dev_uevent_suppressed(const struct device *dev);
void vsas_subsystem_lock_init(struct mutex *lock);
void vsas_gate_lock_init(struct mutex *lock);
struct scsi_device *vsas_find_scsi_device(struct Scsi_Host *host, unsigned int target, u64 lun);
void vsas_rescan_device_handler(struct Scsi_Host *host, unsigned int target, u64 lun);
int vsas_fc_remote_port_chkready(struct fc_rport *port);
size_t vsas_bsg_read_request(struct bsg_job *job, void *buffer, size_t size);
void vsas_bsg_reply(struct bsg_job *job, const void *reply, size_t size);
struct sas_rphy *vsas_expander_above(struct device *dev);
struct sas_expander_device *vsas_expander_of(struct sas_rphy *rphy);
void vsas_ignore_lockdep(struct device_attribute *attribute);
vsas_store_fn vsas_replace_store(struct device_attribute *attribute, vsas_store_fn store);
struct dentry *vsas_file_dentry(const struct file *file);
void vsas_add_default_group(struct config_group *child, struct config_group *parent);
unsigned long vsas_get_zeroed_page(gfp_t flags);
unsigned long vsas_totalram_pages(void);
struct workqueue_struct *vsas_alloc_workqueue(void);
void vsas_worker_init(struct vsas_worker *worker, struct workqueue_struct *work_queue,
		      work_func_t function);
void vsas_worker_wake(struct vsas_worker *worker);
void vsas_worker_wake_at(struct vsas_worker *worker, u64 nanoseconds);
void vsas_worker_stop(struct vsas_worker *worker);
bool vsas_should_fake_timeout(struct request *rq);
bool vsas_stack_is_shallow(void);
bool vsas_may_sleep(void);
void vsas_relax(void);
void vsas_warn(void);
bool vsas_log_allowed(void);
int vsas_module_refcount(void);
void vsas_request_module(const char *name);
unsigned int vsas_num_online_cpus(void);
