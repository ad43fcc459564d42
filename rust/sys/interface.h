/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What vsas offers to another module: hosts that are in that module's name,
 * and devices on them. The stand-in for scsi_debug uses it.
 *
 * Each call may sleep. The caller makes one at a time for a host, and removes
 * a host's devices before the host. A refusal is in the kernel log.
 */
#ifndef VSAS_INTERFACE_H
#define VSAS_INTERFACE_H

#include <linux/types.h>

enum { VSAS_INTERFACE_VERSION = 1 };

struct device;
struct scsi_host_template;
struct vsas_root;
struct vsas_host;
struct vsas_device;
struct vsas_medium;

struct vsas_interface {
	u32 version;
	struct vsas_root *root;
	/* To be copied. The copy keeps all functions, though it may wrap them. */
	const struct scsi_host_template *host_template;

	/*
	 * The host has no transport class. The template and the parent must
	 * last until it is removed. Both add functions return an error pointer.
	 */
	struct vsas_host *(*add_host)(struct vsas_root *root, const char *name,
				      const struct scsi_host_template *host_template,
				      struct device *parent);
	struct vsas_device *(*add_device)(struct vsas_host *host, const char *name);
	void (*remove_host)(struct vsas_host *host);
	void (*remove_device)(struct vsas_device *device);

	/* A write to an attribute in configfs. -ENODATA, with no log line, if there is none. */
	int (*set_host)(struct vsas_host *host, const char *attribute, const char *value);
	int (*set_device)(struct vsas_device *device, const char *attribute, const char *value);
	/* A write to the file "faults". */
	int (*add_rules)(struct vsas_device *device, const char *rules);

	/*
	 * Lets a disk that is off, and has all its attributes, keep its blocks in
	 * *medium. If that is null it gets a new one, which starts with these bytes.
	 */
	int (*share_medium)(struct vsas_device *device, struct vsas_medium **medium,
			    const u8 *start, size_t size);
	/* The disks that use the medium keep it. It may be null. */
	void (*put_medium)(struct vsas_medium *medium);
};

/* For symbol_get(), which fails until it is filled, and keeps vsas loaded. */
extern struct vsas_interface vsas_interface;

#endif
