/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A module that takes scsi_debug's name and parameters, and has vsas make its devices.
 *
 *   parameters.h   the table of parameters
 *   parameters.c   their files in sysfs
 *   attributes.c   from parameters to vsas's attributes
 *   rules.c        from parameters to vsas's rules
 *   partitions.c   the partition table of num_parts
 *   commands.c     what the host itself does to a command
 *   hosts.c        the pseudo bus, its adapters and their devices
 *   module.c       loading and unloading
 */
#ifndef STAND_IN_H
#define STAND_IN_H

#define pr_fmt(format) KBUILD_MODNAME ": " format

#include <linux/device.h>
#include <linux/module.h>
#include <scsi/scsi_host.h>

#include "../rust/sys/interface.h"
#include "parameters.h"

#define PARTITION_TABLE_BYTES 512
/* What delay reads as while ndelay decides. */
#define DELAY_OVERRIDDEN -9999

enum option {
	OPTION_MEDIUM_ERROR = 0x2,
	OPTION_TIMEOUT = 0x4,
	OPTION_RECOVERED_ERROR = 0x8,
	OPTION_TRANSPORT_ERROR = 0x10,
	OPTION_MEDIUM_ACCESS_TIMEOUT = 0x80,
	OPTION_TASK_SET_FULL = 0x800,
	OPTION_NO_WRITE_CACHE = 0x1000,
	OPTION_HOST_BUSY = 0x8000,
};

/* Where a device is. */
struct place {
	unsigned int host_number;
	unsigned int target;
	unsigned int lun;
};

#define DEVICE_NAME_FORMAT "target%u-lun%u"

/* Logs why the parameters are refused, and gives the error. */
#define refuse(format, ...) (pr_err(format "\n", ##__VA_ARGS__), -EINVAL)

extern const struct vsas_interface *vsas;

/* parameters.c. The lock is held for each call that reads them, but in commands.c. */
extern struct parameters parameters;
extern struct mutex parameters_lock;
/* From the end of loading to the start of unloading, a write has its effect at once. */
extern bool is_running;
const struct attribute_group **driver_files(void);

/* attributes.c */
int settle_parameters(void);
bool is_zoned(void);
bool is_tape(void);
bool shares_a_medium(void);
u64 capacity_in_blocks(void);
int describe_host(struct vsas_host *host);
int describe_device(struct vsas_device *device, const struct place *place);
int set_size(struct vsas_device *device);
int set_delay(struct vsas_device *device);
int set_write_protection(struct vsas_device *device);

/* rules.c */
int check_options(void);
bool note_rules(void);
int clear_rules(struct vsas_device *device);
int add_rules(struct vsas_device *device);

/* partitions.c */
void make_partition_table(u8 *table);

/* commands.c */
const struct scsi_host_template *host_template(void);
void restart_command_count(void);
extern struct driver_attribute driver_attr_group_number_stats;

/* hosts.c */
int register_bus(void);
void unregister_bus(void);
int count_hosts(void);
int add_hosts(int count);
void remove_all_hosts(void);
int fill_hosts(void);
int for_each_device(int (*change)(struct vsas_device *device));

#endif
