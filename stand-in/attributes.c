// SPDX-License-Identifier: GPL-2.0
/* From scsi_debug's parameters to vsas's attributes. */
#include "stand_in.h"

#include <linux/cleanup.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <scsi/scsi_proto.h>

/* The byte with which INQUIRY says that a LUN has no device. */
#define NO_DEVICE 0x7f
#define STREAMS 5
#define FIRST_WWN 0x3333333000000000ULL
#define MOST_EXTRA_ATTRIBUTES 64

/* Which of the pairs in vsas_attributes the hosts have taken. */
static DECLARE_BITMAP(is_of_host, MOST_EXTRA_ATTRIBUTES);

/* A host or a device whose attributes are being set. The first error ends that. */
struct subject {
	struct vsas_host *host;
	struct vsas_device *device;
	int error;
};

static int set_text(const struct subject *subject, const char *attribute, const char *value)
{
	return subject->host ? vsas->set_host(subject->host, attribute, value) :
			       vsas->set_device(subject->device, attribute, value);
}

/* vsas logs why it refuses a value, and this adds the parameter that the value came from. */
static __printf(4, 5) void set(struct subject *subject, const char *parameter,
			       const char *attribute, const char *format, ...)
{
	char value[48];
	va_list arguments;

	if (subject->error)
		return;
	va_start(arguments, format);
	vsnprintf(value, sizeof(value), format, arguments);
	va_end(arguments);
	subject->error = set_text(subject, attribute, value);
	if (subject->error)
		pr_err("%s is refused, as vsas's %s=%*pE\n", parameter, attribute,
		       (int)strlen(value), value);
}

/* For an attribute that takes the parameter's number as it is. */
#define PASS_ON(subject, parameter, attribute) \
	set(subject, #parameter, attribute, "%u", parameters.parameter)

/* Returns the next KEY=VALUE of vsas_attributes, or null. */
static char *next_pair(char **rest)
{
	char *pair = NULL;

	while (*rest && !(pair && *pair))
		pair = strim(strsep(rest, strchr(parameters.vsas_attributes, ';') ? ";" : " \t"));
	return pair && *pair ? pair : NULL;
}

static bool has_extra_attribute(const char *key_and_sign)
{
	const char *all = parameters.vsas_attributes;

	for (const char *at = all; (at = strstr(at, key_and_sign)); at++) {
		if (at == all || strchr("; \t", at[-1]))
			return true;
	}
	return false;
}

/* A host takes those that it knows, and then each of its devices takes the others. */
static int set_extra_attributes(const struct subject *subject)
{
	char *copy __free(kfree) = kstrdup(parameters.vsas_attributes, GFP_KERNEL);
	char *rest = copy, *value;
	int error = copy ? 0 : -ENOMEM;

	for (int index = 0; !error && (value = next_pair(&rest)); index++) {
		const char *key = strsep(&value, "=");

		if (index == MOST_EXTRA_ATTRIBUTES)
			return refuse("vsas_attributes has at most %d pairs", index);
		if (!value)
			return refuse("vsas_attributes: '%*pE' is not of the form KEY=VALUE",
				      (int)strlen(key), key);
		if (subject->device && test_bit(index, is_of_host))
			continue;
		error = set_text(subject, key, value);
		if (subject->host)
			__assign_bit(index, is_of_host, error != -ENODATA);
		if (error == -ENODATA && subject->device)
			return refuse("vsas_attributes: '%*pE' is no attribute", (int)strlen(key), key);
		if (error == -ENODATA)
			error = 0;
		if (error)
			pr_err("vsas_attributes: %s is refused\n", key);
	}
	return error;
}

static bool zbc_is(const char *const words[])
{
	return match_string(words, -1, parameters.zbc) >= 0;
}

bool is_zoned(void)
{
	return parameters.ptype == TYPE_ZBC;
}

bool is_tape(void)
{
	return parameters.ptype == TYPE_TAPE;
}

/* Only disks in RAM can. */
bool shares_a_medium(void)
{
	return !is_tape() && !has_extra_attribute("backing=") && !has_extra_attribute("type=");
}

static u64 size_mb(void)
{
	return parameters.virtual_gb ? (u64)parameters.virtual_gb * SZ_1K : parameters.dev_size_mb;
}

u64 capacity_in_blocks(void)
{
	return div_u64(size_mb() * SZ_1M, parameters.sector_size);
}

/* Fills in the defaults that depend on other parameters, and refuses what does not go together. */
int settle_parameters(void)
{
	static const char *const not_zoned[] = { "", "none", "no", "0", NULL };
	static const char *const managed[] = { "host-managed", "managed", "2", NULL };
	static const char *const reserved[] = { "power=", "frontend=", "path_to=", "lun_on=", "lun=" };

	if (zbc_is(managed))
		parameters.ptype = TYPE_ZBC;
	else if (!zbc_is(not_zoned))
		return refuse("the vsas stand-in honours zbc as none or host-managed only");
	if (!parameters.dev_size_mb)
		parameters.dev_size_mb = is_zoned() ? 128 : 8;
	if (parameters.ndelay)
		parameters.delay = DELAY_OVERRIDDEN;
	parameters.submit_queues = min_t(int, parameters.submit_queues, nr_cpu_ids);
	parameters.poll_queues = min(parameters.poll_queues, parameters.submit_queues - 1);

	if (!is_power_of_2(parameters.sector_size))
		return refuse("sector_size accepts 512, 1024, 2048 or 4096");
	if (parameters.lowest_aligned >= 1 << parameters.physblk_exp)
		return refuse("the vsas stand-in honours lowest_aligned below 2^physblk_exp only");
	if (!parameters.unmap_max_blocks)
		return refuse("the vsas stand-in does not honour unmap_max_blocks=0");
	if (parameters.num_parts && !is_tape() && !shares_a_medium())
		return refuse("num_parts goes with neither backing nor type in vsas_attributes");
	for (size_t index = 0; index < ARRAY_SIZE(reserved); index++) {
		if (has_extra_attribute(reserved[index]))
			return refuse("vsas_attributes cannot have %s", reserved[index]);
	}
	return check_options();
}

int describe_host(struct vsas_host *handle)
{
	struct subject host = { .host = handle };
	const char *guard = parameters.guard ? "ip" : "crc";

	set(&host, "dix", "dix", "%s", parameters.dix ? guard : "off");
	set(&host, "dif", "dif", "%d", parameters.dif != 0);
	set(&host, "submit_queues", "queues", "%d", parameters.submit_queues - parameters.poll_queues);
	PASS_ON(&host, poll_queues, "poll_queues");
	return host.error ?: set_extra_attributes(&host);
}

int set_size(struct vsas_device *handle)
{
	struct subject device = { .device = handle };

	set(&device, parameters.virtual_gb ? "virtual_gb" : "dev_size_mb", "size_mb", "%llu", size_mb());
	return device.error;
}

int set_delay(struct vsas_device *handle)
{
	struct subject device = { .device = handle };
	unsigned int time = parameters.ndelay ? DIV_ROUND_UP(parameters.ndelay, NSEC_PER_USEC) :
						jiffies_to_usecs(max(parameters.delay, 0));

	if (!has_extra_attribute("latency_us="))
		set(&device, "delay", "latency_us", "%u", parameters.random ? 0 : time);
	if (!has_extra_attribute("jitter_us="))
		set(&device, "random", "jitter_us", "%u", parameters.random ? time : 0);
	return device.error;
}

int set_write_protection(struct vsas_device *handle)
{
	struct subject device = { .device = handle };

	PASS_ON(&device, wp, "read_only");
	return device.error;
}

/* Scripts know these numbers: the first disk of host 0 has the serial number 2000. */
static void set_names(struct subject *device, const struct place *place)
{
	unsigned int host = parameters.vpd_use_hostno ? place->host_number + 1 : 0;
	unsigned int number = host * 2000 + place->target * 1000 + place->lun;

	set(device, "inq_vendor", "vendor", "\"%-8s\"", parameters.inq_vendor);
	set(device, "inq_product", "product", "\"%-16s\"", parameters.inq_product);
	set(device, "inq_rev", "revision", "\"%-4s\"", parameters.inq_rev);
	set(device, "vpd_use_hostno", "serial", "%u", number);
	set(device, "vpd_use_hostno", "wwn", "%llx", FIRST_WWN + number);
	if (!parameters.vpd_use_hostno)
		set(device, "vpd_use_hostno", "alua", "optimized");
	if (parameters.no_lun_0 && place->lun == 0)
		set(device, "no_lun_0", "peripheral", "%d", NO_DEVICE);
	else if (parameters.ptype != TYPE_DISK && !is_tape() && !is_zoned())
		PASS_ON(device, ptype, "peripheral");
}

static void set_provisioning(struct subject *device)
{
	char commands[40];
	int length = snprintf(commands, sizeof(commands), "%s%s%s", parameters.lbpu ? ",unmap" : "",
			      parameters.lbpws ? ",write_same_16" : "",
			      parameters.lbpws10 ? ",write_same_10" : "");

	if (length)
		set(device, "lbpu", "unmap_commands", "%s", commands + 1);
	else
		set(device, "lbpu", "provisioning", "full");
	PASS_ON(device, lbprz, "unmap_zeroes");
	PASS_ON(device, unmap_max_blocks, "unmap_blocks");
	PASS_ON(device, unmap_granularity, "unmap_granularity");
}

static void set_zones(struct subject *device)
{
	/* The largest, up to 128 MiB, of which four fit. */
	unsigned int size = parameters.zone_size_mb ?: rounddown_pow_of_two(clamp_t(u64, size_mb() / 4, 1, 128));
	u64 zones = DIV_ROUND_UP_ULL(size_mb(), size);
	u64 most_open = parameters.zone_max_open;

	/* Each sequential zone is then followed by a gap, which counts as a zone. */
	if (parameters.zone_cap_mb && parameters.zone_cap_mb < size && zones > parameters.zone_nr_conv)
		zones += zones - parameters.zone_nr_conv;
	if (most_open >= zones - 1)
		most_open = (zones - 1) / 2;
	set(device, "zone_size_mb", "zone_size_mb", "%u", size);
	if (parameters.zone_cap_mb)
		PASS_ON(device, zone_cap_mb, "zone_capacity_mb");
	PASS_ON(device, zone_nr_conv, "conventional_zones");
	set(device, "zone_max_open", "max_open_zones", "%llu", most_open);
}

static void set_shape(struct subject *device)
{
	PASS_ON(device, sector_size, "block_size");
	set(device, "physblk_exp", "physical_block_size", "%d", parameters.sector_size << parameters.physblk_exp);
	PASS_ON(device, lowest_aligned, "lowest_aligned");
	PASS_ON(device, opt_blks, "optimal_blocks");
	set(device, "opt_xferlen_exp", "optimal_granularity", "%d", 1 << parameters.opt_xferlen_exp);
	PASS_ON(device, write_same_length, "write_same_blocks");
	PASS_ON(device, dif, "pi_type");
	PASS_ON(device, ato, "ato");
	PASS_ON(device, removable, "removable");
	set(device, "opts", "wce", "%s", parameters.opts & OPTION_NO_WRITE_CACHE ? "off" : "on");
	set(device, "ptype", "streams", "%d", STREAMS);
	set_provisioning(device);
	if (parameters.atomic_wr) {
		PASS_ON(device, atomic_wr_max_length, "atomic_blocks");
		PASS_ON(device, atomic_wr_gran, "atomic_granularity");
		PASS_ON(device, atomic_wr_align, "atomic_alignment");
	}
	if (is_zoned())
		set_zones(device);
}

int describe_device(struct vsas_device *handle, const struct place *place)
{
	struct subject device = { .device = handle };

	if (place->lun) {
		set(&device, "max_luns", "lun_on", DEVICE_NAME_FORMAT, place->target, 0);
		set(&device, "max_luns", "lun", "%u", place->lun);
	}
	if (is_tape())
		set(&device, "ptype", "type", "tape");
	else
		set_shape(&device);
	set_names(&device, place);
	return device.error ?: set_size(handle) ?: set_delay(handle) ?:
	       set_write_protection(handle) ?: set_extra_attributes(&device);
}
