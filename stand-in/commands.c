// SPDX-License-Identifier: GPL-2.0
/* What the host itself does to a command, before vsas has it. */
#include "stand_in.h"

#include <scsi/scsi_cmnd.h>
#include <scsi/scsi_device.h>

#define GROUPS 64

static atomic_t commands, commands_at_full_depth;
static atomic_long_t writes_of_group[GROUPS];

void restart_command_count(void)
{
	atomic_set(&commands, 0);
	atomic_set(&commands_at_full_depth, 0);
}

static bool is_nth(atomic_t *count)
{
	unsigned int nth = abs(READ_ONCE(parameters.every_nth));

	return nth && (unsigned int)atomic_inc_return(count) % nth == 0;
}

/* With no delay, a command would have left before the next one came. */
static bool fills_the_queue(struct scsi_cmnd *command)
{
	return READ_ONCE(parameters.delay) &&
	       scsi_device_busy(command->device) >= READ_ONCE(command->device->queue_depth);
}

static void count_write(const struct scsi_cmnd *command)
{
	const u8 *cdb = command->cmnd;
	u8 group;

	if (cdb[0] == WRITE_6)
		group = 0;
	else if (cdb[0] == WRITE_10 || (cdb[0] == VARIABLE_LENGTH_CMD && cdb[9] == WRITE_32))
		group = cdb[6];
	else if (cdb[0] == WRITE_12)
		group = cdb[10];
	else if (cdb[0] == WRITE_16)
		group = cdb[14];
	else
		return;
	atomic_long_inc(&writes_of_group[group % GROUPS]);
}

static enum scsi_qc_status queue_command(struct Scsi_Host *host, struct scsi_cmnd *command)
{
	int options = READ_ONCE(parameters.opts);

	/* The holder of the lock may be scanning a host, and only the next holder could end this fault. */
	if (options & OPTION_HOST_BUSY && !mutex_is_locked(&parameters_lock) && is_nth(&commands))
		return SCSI_MLQUEUE_HOST_BUSY;
	if (options & OPTION_TASK_SET_FULL && fills_the_queue(command) &&
	    is_nth(&commands_at_full_depth)) {
		set_status_byte(command, SAM_STAT_TASK_SET_FULL);
		scsi_done(command);
		return 0;
	}
	count_write(command);
	return vsas->host_template->queuecommand(host, command);
}

static int configure_device(struct scsi_device *device, struct queue_limits *limits)
{
	device->no_uld_attach = parameters.no_uld;
	device->allow_restart = READ_ONCE(parameters.allow_restart);
	return vsas->host_template->sdev_configure(device, limits);
}

/* For the next host. Linux reads the fields that can change only as it makes one. */
const struct scsi_host_template *host_template(void)
{
	static struct scsi_host_template template;

	if (!template.module) {
		template = *vsas->host_template;
		template.module = THIS_MODULE;
		template.name = "SCSI DEBUG (vsas)";
		template.proc_name = KBUILD_MODNAME;
		template.queuecommand = queue_command;
		template.sdev_configure = configure_device;
	}
	template.can_queue = min(parameters.max_queue, vsas->host_template->can_queue);
	template.cmd_per_lun = template.can_queue;
	template.dma_boundary = parameters.clustering ? ULONG_MAX : PAGE_SIZE - 1;
	return &template;
}

static ssize_t group_number_stats_show(struct device_driver *driver, char *page)
{
	int length = 0;

	for (int group = 0; group < GROUPS; group++)
		length += sysfs_emit_at(page, length, "%d %ld\n", group,
					atomic_long_read(&writes_of_group[group]));
	return length;
}

/* Any write zeroes the counts. */
static ssize_t group_number_stats_store(struct device_driver *driver, const char *text, size_t length)
{
	for (int group = 0; group < GROUPS; group++)
		atomic_long_set(&writes_of_group[group], 0);
	return length;
}

DRIVER_ATTR_RW(group_number_stats);
