// SPDX-License-Identifier: GPL-2.0
/* Loading and unloading. */
#include "stand_in.h"

#include <linux/delay.h>
#include <linux/kmod.h>

const struct vsas_interface *vsas;

/* With a plain dependency, "modprobe -r scsi_debug" would unload vsas too, and its own disks. */
static int find_vsas(void)
{
	vsas = try_then_request_module(symbol_get(vsas_interface), "vsas");
	if (!vsas) {
		pr_err("this is the vsas stand-in, and the module vsas could not be loaded\n");
		return -ENODEV;
	}
	if (vsas->version != VSAS_INTERFACE_VERSION) {
		symbol_put(vsas_interface);
		return refuse("this stand-in was built for another release of vsas");
	}
	return 0;
}

static int start(void)
{
	int error;

	guard(mutex)(&parameters_lock);
	error = settle_parameters();
	if (error)
		return error;
	note_rules();
	error = add_hosts(parameters.add_host);
	/* As in scsi_debug, only the driver's file of this name goes on to count the hosts. */
	parameters.add_host = 0;
	is_running = !error;
	return error;
}

/* Linux frees a module that fails to load, even while one of its disks is open. */
static void wait_for_users(void)
{
#ifdef CONFIG_MODULE_UNLOAD
	while (module_is_coming(THIS_MODULE) && module_refcount(THIS_MODULE) > 1)
		msleep(100);
#endif
}

static void stop(void)
{
	scoped_guard(mutex, &parameters_lock) {
		is_running = false;
		remove_all_hosts();
	}
	wait_for_users();
	unregister_bus();
	symbol_put(vsas_interface);
}

static int __init load(void)
{
	int error = find_vsas();

	if (error)
		return error;
	pr_info("this is the vsas stand-in, not Linux's scsi_debug\n");
	error = register_bus();
	if (error) {
		symbol_put(vsas_interface);
		return error;
	}
	error = start();
	if (error)
		stop();
	return error;
}

static void __exit unload(void)
{
	stop();
}

module_init(load);
module_exit(unload);
MODULE_DESCRIPTION("The vsas stand-in for scsi_debug");
MODULE_LICENSE("GPL");
