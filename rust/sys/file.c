// SPDX-License-Identifier: GPL-2.0
/* The files that hold media. */
#include <linux/blkdev.h>
#include <linux/cred.h>
#include <linux/falloc.h>
#include <linux/file.h>
#include <linux/filelock.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "bindings.h"

struct vsas_file {
	struct file *file;
	struct list_head link;
	/* As stat gives them: 9p has an inode in memory for each name of a file. */
	dev_t device;
	u64 inode;
	gfp_t old_gfp_mask;
};

static LIST_HEAD(open_files);
static DEFINE_SPINLOCK(open_files_lock);

struct io_scope {
	const struct cred *cred;
	unsigned int flags;
};

/*
 * Reclaim must not wait for a page that is on its way to this very file, and writeback must not
 * throttle us for the dirty pages above us. The I/O has the rights of whoever opened the file.
 */
static struct io_scope enter_io(struct vsas_file *file)
{
	return (struct io_scope){
		.cred = override_creds(file->file->f_cred),
		.flags = memalloc_flags_save(PF_MEMALLOC_NOIO | PF_LOCAL_THROTTLE),
	};
}

static void leave_io(struct io_scope *scope)
{
	memalloc_flags_restore(scope->flags);
	revert_creds(scope->cred);
}

#define IO_SCOPE(file) struct io_scope scope __cleanup(leave_io) = enter_io(file)

/* A disk of dm or md stays when the disks below it go, so only a read can tell. */
static bool is_unplugged(struct block_device *disk)
{
	void *block __free(kfree) = NULL;
	unsigned int size;

	if (!disk)
		return false;
	if (!disk_live(disk->bd_disk))
		return true;
#ifdef CONFIG_BLOCK_HOLDER_DEPRECATED
	if (list_empty(&disk->bd_disk->slave_bdevs))
		return false;
#endif
	size = bdev_logical_block_size(disk);
	block = kmalloc(size, GFP_NOIO);
	return block && bdev_rw_virt(disk, 0, block, size, REQ_OP_READ);
}

/* A name cannot be looked up on a dead filesystem, so this asks the longest part that can. */
static bool lies_on_unplugged_disk(const char *name)
{
	char *part __free(kfree) = kstrdup(name, GFP_KERNEL);
	struct path path;
	bool unplugged;

	if (!part)
		return false;
	while (kern_path(part, LOOKUP_FOLLOW, &path)) {
		char *slash = strrchr(part, '/');

		if (!slash)
			return false;
		*slash = 0;
	}
	unplugged = is_unplugged(path.dentry->d_sb->s_bdev);
	path_put(&path);
	return unplugged;
}

/* Opening a pipe waits, and opening a tape moves it, so the kind of file is checked first. */
static int look_up(const char *name, struct kstat *found)
{
	struct path path;
	int error = kern_path(name, LOOKUP_FOLLOW, &path);

	if (error)
		return error;
	error = vfs_getattr(&path, found, STATX_TYPE | STATX_MODE | STATX_INO, AT_STATX_SYNC_AS_STAT);
	path_put(&path);
	if (error)
		return error;
	return S_ISREG(found->mode) || S_ISBLK(found->mode) ? 0 : -VSAS_FILE_WRONG_KIND;
}

static struct file *open_by_name(const char *name, bool create)
{
	struct file *file = ERR_PTR(-EACCES);
	int flags = O_LARGEFILE | O_NOCTTY;
	struct kstat found;
	int error;

	if (lies_on_unplugged_disk(name))
		return ERR_PTR(-VSAS_FILE_ON_UNPLUGGED_DISK);
	error = look_up(name, &found);
	if (error == -ENOENT && create)
		return filp_open(name, flags | O_RDWR | O_CREAT, 0666);
	if (error)
		return ERR_PTR(error);
	if (S_ISBLK(found.mode))
		flags |= O_EXCL;
	if (found.mode & S_IWUGO)
		file = filp_open(name, flags | O_RDWR, 0);
	if (file == ERR_PTR(-EACCES) || file == ERR_PTR(-EPERM) || file == ERR_PTR(-EROFS))
		file = filp_open(name, flags | O_RDONLY, 0);
	if (file == ERR_PTR(-EBUSY) || file == ERR_PTR(-ETXTBSY))
		return ERR_PTR(-VSAS_FILE_CLAIMED);
	return file;
}

/* As flock(2) with LOCK_EX and LOCK_NB. Closing the file unlocks it. */
static int lock_file(struct file *file)
{
	struct file_lock *lock = locks_alloc_lock();
	int error;

	if (!lock)
		return -ENOMEM;
	lock->c.flc_file = file;
	lock->c.flc_owner = file;
	lock->c.flc_pid = current->tgid;
	lock->c.flc_flags = FL_FLOCK;
	lock->c.flc_type = file->f_mode & FMODE_WRITE ? F_WRLCK : F_RDLCK;
	lock->fl_end = OFFSET_MAX;
	if (file->f_op->flock)
		error = file->f_op->flock(file, F_SETLK, lock);
	else
		error = locks_lock_file_wait(file, lock);
	locks_free_lock(lock);
	if (error == -EAGAIN)
		return -VSAS_FILE_LOCKED;
	/* A filesystem without locks can still hold a medium. */
	return error == -ENOMEM ? error : 0;
}

static bool has_other_writer(struct file *file)
{
	return atomic_read(&file_inode(file)->i_writecount) > !!(file->f_mode & FMODE_WRITER);
}

/*
 * A loop device takes no lock, but masks the flags of the mapping as we do. One that came and went
 * while we had the file has left our mask behind, so the mask alone proves nothing.
 */
static bool has_loop_device(struct file *file)
{
	if (mapping_gfp_mask(file->f_mapping) & __GFP_IO)
		return false;
	if (S_ISBLK(file_inode(file)->i_mode))
		return atomic_read(&file_bdev(file)->bd_openers) > 1;
#ifdef CONFIG_FILE_LOCKING
	if (atomic_read(&file_inode(file)->i_readcount) > !(file->f_mode & FMODE_WRITE))
		return true;
#endif
	return has_other_writer(file);
}

static int check_other_users(struct file *file)
{
	struct inode *inode = file_inode(file);

	if (IS_SWAPFILE(file->f_mapping->host))
		return -VSAS_FILE_CLAIMED;
	if (has_loop_device(file))
		return -VSAS_FILE_USED_BY_LOOP;
	/* It is claimed. udev locks a block device whenever it probes it. */
	if (S_ISBLK(inode->i_mode))
		return 0;
	if (vfs_inode_has_locks(inode))
		return -VSAS_FILE_LOCKED;
	if (has_other_writer(file))
		return -VSAS_FILE_OPEN_FOR_WRITING;
	return lock_file(file);
}

static int enlist(struct vsas_file *file)
{
	struct vsas_file *other;
	struct kstat found;
	int error = vfs_getattr(&file->file->f_path, &found, STATX_TYPE | STATX_INO,
				AT_STATX_SYNC_AS_STAT);

	if (error)
		return error;
	if (!S_ISREG(found.mode) && !S_ISBLK(found.mode))
		return -VSAS_FILE_WRONG_KIND;
	file->device = found.dev;
	file->inode = found.ino;
	guard(spinlock)(&open_files_lock);
	list_for_each_entry(other, &open_files, link)
		if (other->device == file->device && other->inode == file->inode)
			return -VSAS_FILE_USED_BY_VSAS;
	list_add(&file->link, &open_files);
	return 0;
}

/* Not left to a worker, so that the file is free as soon as the power is off. */
static void release(struct vsas_file *file)
{
	__fput_sync(file->file);
	scoped_guard(spinlock, &open_files_lock)
		list_del(&file->link);
	kfree(file);
}

int vsas_file_open(const char *name, bool create, struct vsas_file **opened)
{
	struct vsas_file *file = kzalloc(sizeof(*file), GFP_KERNEL);
	int error;

	if (!file)
		return -ENOMEM;
	INIT_LIST_HEAD(&file->link);
	file->file = open_by_name(name, create);
	if (IS_ERR(file->file)) {
		error = PTR_ERR(file->file);
		kfree(file);
		return error;
	}
	error = enlist(file) ?: check_other_users(file->file);
	if (!error && vsas_file_is_block_device(file) && is_unplugged(file_bdev(file->file)))
		error = -VSAS_FILE_ON_UNPLUGGED_DISK;
	if (error) {
		/* Nothing was written yet. After any other error, somebody else may be using it. */
		if (error == -ENOMEM && file->file->f_mode & FMODE_CREATED)
			vsas_file_unlink(file);
		release(file);
		return error;
	}
	file->old_gfp_mask = mapping_gfp_mask(file->file->f_mapping);
	mapping_set_gfp_mask(file->file->f_mapping, file->old_gfp_mask & ~(__GFP_IO | __GFP_FS));
	*opened = file;
	return 0;
}

void vsas_file_close(struct vsas_file *file)
{
	mapping_set_gfp_mask(file->file->f_mapping, file->old_gfp_mask);
	release(file);
}

int vsas_file_unlink(struct vsas_file *file)
{
	const struct path *path = &file->file->f_path;
	struct dentry *parent, *child;
	int error = mnt_want_write(path->mnt);

	if (error)
		return error;
	parent = dget_parent(path->dentry);
	child = start_removing_dentry(parent, path->dentry);
	error = PTR_ERR_OR_ZERO(child) ?:
		vfs_unlink(mnt_idmap(path->mnt), d_inode(parent), child, NULL);
	end_removing(child);
	dput(parent);
	mnt_drop_write(path->mnt);
	return error;
}

bool vsas_file_is_block_device(struct vsas_file *file)
{
	return S_ISBLK(file_inode(file->file)->i_mode);
}

u64 vsas_file_disk_sequence(struct vsas_file *file)
{
	return vsas_file_is_block_device(file) ? file_bdev(file->file)->bd_disk->diskseq : 0;
}

bool vsas_file_is_read_only(struct vsas_file *file)
{
	return !(file->file->f_mode & FMODE_WRITE) ||
	       (vsas_file_is_block_device(file) && bdev_read_only(file_bdev(file->file)));
}

s64 vsas_file_size(struct vsas_file *file)
{
	IO_SCOPE(file);
	struct kstat found;

	if (vsas_file_is_block_device(file))
		return bdev_nr_bytes(file_bdev(file->file));
	return vfs_getattr(&file->file->f_path, &found, STATX_SIZE, AT_STATX_SYNC_AS_STAT) ?:
	       found.size;
}

/* kernel_read and kernel_write would log a warning for some files of /proc. */
s64 vsas_file_read(struct vsas_file *file, loff_t offset, void *buffer, size_t size)
{
	IO_SCOPE(file);
	struct kvec vector = { buffer, size };
	struct iov_iter to;

	iov_iter_kvec(&to, ITER_DEST, &vector, 1, size);
	return vfs_iter_read(file->file, &to, &offset, 0);
}

s64 vsas_file_write(struct vsas_file *file, loff_t offset, const void *data, size_t size)
{
	IO_SCOPE(file);
	struct kvec vector = { (void *)data, size };
	struct iov_iter from;

	iov_iter_kvec(&from, ITER_SOURCE, &vector, 1, size);
	return vfs_iter_write(file->file, &from, &offset, 0);
}

int vsas_file_set_size(struct vsas_file *file, loff_t size)
{
	IO_SCOPE(file);

	if (!(file->file->f_mode & FMODE_WRITE))
		return -EBADF;
	return size < 0 ? -EFBIG : vfs_truncate(&file->file->f_path, size);
}

int vsas_file_punch_hole(struct vsas_file *file, loff_t offset, loff_t size)
{
	IO_SCOPE(file);
	int error = vfs_fallocate(file->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);

	/* A block device punches only whole blocks of its own. */
	return error == -EINVAL ? -EOPNOTSUPP : error;
}

s64 vsas_file_seek(struct vsas_file *file, loff_t offset, bool hole)
{
	IO_SCOPE(file);

	return vfs_llseek(file->file, offset, hole ? SEEK_HOLE : SEEK_DATA);
}

int vsas_file_sync(struct vsas_file *file)
{
	IO_SCOPE(file);
	int error = vsas_file_is_read_only(file) ? 0 : vfs_fsync(file->file, 1);

	/* A filesystem without fsync has no storage of its own. */
	return error == -EINVAL ? 0 : error;
}
