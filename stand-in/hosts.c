// SPDX-License-Identifier: GPL-2.0
/* The pseudo bus, its adapters, and the vsas host and devices of each. */
#include "stand_in.h"

#include <linux/slab.h>

/* These are vsas's limits too. */
#define MOST_HOSTS 64
#define MOST_DEVICES 256

struct unit {
	struct vsas_device *device;
	struct place place;
};

struct adapter {
	struct device device;
	struct vsas_host *host;
	/* An entry of media. */
	struct vsas_medium **medium;
	unsigned int host_number;
	/* In the order of their making, so a target's LUN 0 comes before its others. */
	struct unit units[MOST_DEVICES];
	int count;
};

static const struct bus_type bus = { .name = "pseudo" };
static struct device_driver driver = {
	.name = KBUILD_MODNAME,
	.bus = &bus,
	.owner = THIS_MODULE,
	.suppress_bind_attrs = true,
};
static struct device *root;

static struct adapter *adapters[MOST_HOSTS];
static int adapter_count;
/* A medium outlives its hosts. With per_host_store a host has the one of its own index. */
static struct vsas_medium *media[MOST_HOSTS];

int register_bus(void)
{
	int error;

	root = root_device_register("pseudo_0");
	if (IS_ERR(root))
		return PTR_ERR(root);
	error = bus_register(&bus);
	if (!error) {
		driver.groups = driver_files();
		error = driver_register(&driver);
		if (error)
			bus_unregister(&bus);
	}
	if (error)
		root_device_unregister(root);
	return error;
}

void unregister_bus(void)
{
	driver_unregister(&driver);
	bus_unregister(&bus);
	root_device_unregister(root);
}

int count_hosts(void)
{
	return READ_ONCE(adapter_count);
}

static int give_medium(struct adapter *adapter, struct vsas_device *device)
{
	u8 table[PARTITION_TABLE_BYTES];

	if (!shares_a_medium())
		return 0;
	if (parameters.num_parts)
		make_partition_table(table);
	return vsas->share_medium(device, adapter->medium, table,
				  parameters.num_parts ? sizeof(table) : 0);
}

static bool has_unit(const struct adapter *adapter, const struct place *place)
{
	for (int index = 0; index < adapter->count; index++) {
		if (!memcmp(&adapter->units[index].place, place, sizeof(*place)))
			return true;
	}
	return false;
}

static int add_unit(struct adapter *adapter, const struct place *place)
{
	struct vsas_device *device;
	char name[32];
	int error;

	if (adapter->count == MOST_DEVICES)
		return refuse("num_tgts and max_luns make at most %d devices on a host", MOST_DEVICES);
	snprintf(name, sizeof(name), DEVICE_NAME_FORMAT, place->target, place->lun);
	device = vsas->add_device(adapter->host, name);
	if (IS_ERR(device))
		return PTR_ERR(device);
	error = describe_device(device, place) ?: give_medium(adapter, device) ?: add_rules(device) ?:
		vsas->set_device(device, "power", "1");
	if (error)
		vsas->remove_device(device);
	else
		adapter->units[adapter->count++] = (struct unit){ device, *place };
	return error;
}

static int check_device_count(void)
{
	if (parameters.num_tgts * parameters.max_luns > MOST_DEVICES)
		return refuse("num_tgts times max_luns is at most %d", MOST_DEVICES);
	return 0;
}

/* Adds the devices that num_tgts and max_luns call for, and removes none. */
static int fill(struct adapter *adapter)
{
	struct place place = { .host_number = adapter->host_number };
	int error = check_device_count();

	for (place.target = 0; !error && place.target < parameters.num_tgts; place.target++) {
		for (place.lun = 0; !error && place.lun < parameters.max_luns; place.lun++)
			error = has_unit(adapter, &place) ? 0 : add_unit(adapter, &place);
	}
	return error;
}

int fill_hosts(void)
{
	int error = check_device_count();

	for (int index = 0; !error && index < adapter_count; index++)
		error = fill(adapters[index]);
	return error;
}

int for_each_device(int (*change)(struct vsas_device *device))
{
	int error = 0;

	for (int host = 0; !error && host < adapter_count; host++) {
		for (int unit = 0; !error && unit < adapters[host]->count; unit++)
			error = change(adapters[host]->units[unit].device);
	}
	return error;
}

static void release_adapter(struct device *device)
{
	kvfree(container_of(device, struct adapter, device));
}

static void remove_adapter(struct adapter *adapter)
{
	while (adapter->count)
		vsas->remove_device(adapter->units[--adapter->count].device);
	if (adapter->host)
		vsas->remove_host(adapter->host);
	device_unregister(&adapter->device);
}

static int adopt_host(struct device *child, void *adapter)
{
	struct Scsi_Host *host = dev_to_shost(child);

	if (!host)
		return 0;
	((struct adapter *)adapter)->host_number = host->host_no;
	/* With no LUN 0 to tell it better, Linux would put the LUN into reserved bits of INQUIRY. */
	host->no_scsi2_lun_in_cdb = 1;
	return 0;
}

static int start_host(struct adapter *adapter, int index)
{
	struct vsas_host *host;
	char name[32];
	int error;

	snprintf(name, sizeof(name), KBUILD_MODNAME "%d", index);
	host = vsas->add_host(vsas->root, name, host_template(), &adapter->device);
	if (IS_ERR(host))
		return PTR_ERR(host);
	adapter->host = host;
	error = describe_host(host) ?: vsas->set_host(host, "power", "1");
	if (error)
		return error;
	device_for_each_child(&adapter->device, adapter, adopt_host);
	return fill(adapter);
}

static int add_adapter(void)
{
	struct adapter *adapter = kvzalloc(sizeof(*adapter), GFP_KERNEL);
	int index = adapter_count, error;

	if (!adapter)
		return -ENOMEM;
	adapter->medium = &media[parameters.per_host_store ? index : 0];
	device_initialize(&adapter->device);
	adapter->device.bus = &bus;
	adapter->device.parent = root;
	adapter->device.release = release_adapter;
	error = dev_set_name(&adapter->device, "adapter%d", index) ?: device_add(&adapter->device);
	if (error) {
		put_device(&adapter->device);
		return error;
	}
	error = start_host(adapter, index);
	if (error) {
		remove_adapter(adapter);
		return error;
	}
	adapters[index] = adapter;
	WRITE_ONCE(adapter_count, index + 1);
	return 0;
}

/* A negative count removes the last ones. */
int add_hosts(int count)
{
	int error = 0;

	if (count > MOST_HOSTS - adapter_count)
		return refuse("add_host: the limit is %d hosts", MOST_HOSTS);
	for (; count < 0 && adapter_count; count++) {
		remove_adapter(adapters[adapter_count - 1]);
		WRITE_ONCE(adapter_count, adapter_count - 1);
	}
	for (; count > 0 && !error; count--)
		error = add_adapter();
	return error;
}

void remove_all_hosts(void)
{
	add_hosts(-MOST_HOSTS);
	for (int index = 0; index < MOST_HOSTS; index++)
		vsas->put_medium(media[index]);
}
