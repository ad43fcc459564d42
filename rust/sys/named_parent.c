// SPDX-License-Identifier: GPL-2.0
/* The part of named_parent.rs that needs sysfs's macros. */
#include <linux/module.h>
#include <linux/platform_device.h>

#include "bindings.h"

#define DISK_NAME_ATTRIBUTE(name)                                                           \
	static ssize_t name##_show(struct device *dev, struct device_attribute *attribute, \
				   char *page)                                              \
	{                                                                                   \
		const struct vsas_disk_names *names = dev_get_platdata(dev);                \
                                                                                            \
		return sysfs_emit(page, "%.*s\n", (int)sizeof(names->name), names->name);   \
	}                                                                                   \
	static DEVICE_ATTR_RO(name)

DISK_NAME_ATTRIBUTE(vendor);
DISK_NAME_ATTRIBUTE(model);
DISK_NAME_ATTRIBUTE(rev);
DISK_NAME_ATTRIBUTE(serial);
DISK_NAME_ATTRIBUTE(wwid);
DISK_NAME_ATTRIBUTE(wwn);

static struct attribute *disk_name_attrs[] = {
	&dev_attr_vendor.attr,
	&dev_attr_model.attr,
	&dev_attr_rev.attr,
	&dev_attr_serial.attr,
	&dev_attr_wwid.attr,
	&dev_attr_wwn.attr,
	NULL,
};
ATTRIBUTE_GROUPS(disk_name);

static void (*release_platform_device)(struct device *dev);

static void release_with_parent(struct device *dev)
{
	struct device *parent = dev->parent;

	release_platform_device(dev);
	put_device(parent);
	module_put(THIS_MODULE);
}

/*
 * An open SCSI device outlives its removal, and holds its host only through the devices above it.
 * Those of the SAS class hold their parents until their release, and a platform device does not.
 */
static void hold_parent(struct device *dev)
{
	__module_get(THIS_MODULE);
	get_device(dev->parent);
	WRITE_ONCE(release_platform_device, dev->release);
	dev->release = release_with_parent;
}

/* Copies both name and names. The latter is null for a SAS port. */
struct device *vsas_add_named_parent(struct device *parent, const char *name,
				     const struct vsas_disk_names *names)
{
	struct platform_device *device = platform_device_alloc(name, PLATFORM_DEVID_NONE);
	int error = 0;

	if (!device)
		return ERR_PTR(-ENOMEM);
	device->dev.parent = parent;
	if (names) {
		device->dev.groups = disk_name_groups;
		error = platform_device_add_data(device, names, sizeof(*names));
	} else {
		hold_parent(&device->dev);
	}
	if (!error)
		error = platform_device_add(device);
	if (error) {
		platform_device_put(device);
		return ERR_PTR(error);
	}
	return &device->dev;
}

void vsas_remove_named_parent(struct device *dev)
{
	platform_device_unregister(to_platform_device(dev));
}
