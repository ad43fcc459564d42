// SPDX-License-Identifier: GPL-2.0
/* The parameters' files, in /sys/module and in the driver's folder. */
#include "stand_in.h"

#include <linux/cleanup.h>
#include <linux/moduleparam.h>
#include <linux/slab.h>

#define INITIAL_VALUE(name, initial, ...) .name = initial,

struct parameters parameters = {
	PARAMETERS(INITIAL_VALUE, INITIAL_VALUE, INITIAL_VALUE, INITIAL_VALUE)
};
DEFINE_MUTEX(parameters_lock);
bool is_running;

static int change_max_queue(void)
{
	if (count_hosts() == 0)
		return 0;
	pr_err("max_queue changes only while there is no host\n");
	return -EBUSY;
}

static int change_write_protection(void)
{
	return for_each_device(set_write_protection);
}

static int change_random(void)
{
	return for_each_device(set_delay);
}

static int change_delay(void)
{
	parameters.ndelay = 0;
	return for_each_device(set_delay);
}

static int change_ndelay(void)
{
	if (parameters.ndelay)
		parameters.delay = DELAY_OVERRIDDEN;
	else if (parameters.delay == DELAY_OVERRIDDEN)
		parameters.delay = 1;
	return for_each_device(set_delay);
}

/* The units behind one port share some rules, so all are cleared before any is added. */
static int change_faults(void)
{
	int error = check_options();

	restart_command_count();
	if (error || !note_rules())
		return error;
	return for_each_device(clear_rules) ?: for_each_device(add_rules);
}

/* Bad blocks that lay past the end may now exist. */
static int change_size(void)
{
	return for_each_device(set_size) ?: change_faults();
}

enum kind { IS_NUMBER, IS_SWITCH, IS_TEXT };

struct parameter {
	struct driver_attribute in_driver;
	enum kind kind;
	enum files files;
	void *value;
	size_t size;
	int least, most;
	int (*take_effect)(void);
};

static int parse_number(const struct parameter *parameter, const char *text)
{
	const char *name = parameter->in_driver.attr.name;
	bool is_on;
	int number;

	if (parameter->kind == IS_SWITCH) {
		if (kstrtobool(text, &is_on))
			return refuse("%s accepts 0, 1, N or Y, not '%*pE'", name,
				      (int)strcspn(text, "\n"), text);
		number = is_on;
	} else if (kstrtoint(text, 0, &number)) {
		return refuse("%s accepts a whole number, not '%*pE'", name,
			      (int)strcspn(text, "\n"), text);
	} else if (parameter->least == parameter->most && number != parameter->least) {
		return refuse("the vsas stand-in does not honour %s, and accepts only %d", name,
			      parameter->least);
	} else if (number < parameter->least || number > parameter->most) {
		return refuse("the vsas stand-in honours %s from %d to %d, not %d", name,
			      parameter->least, parameter->most, number);
	}
	WRITE_ONCE(*(int *)parameter->value, number);
	return 0;
}

static int parse(const struct parameter *parameter, const char *text)
{
	size_t length = strlen(text);

	if (parameter->kind != IS_TEXT)
		return parse_number(parameter, text);
	if (length && text[length - 1] == '\n')
		length--;
	if (length >= parameter->size)
		return refuse("%s has at most %zu bytes", parameter->in_driver.attr.name,
			      parameter->size - 1);
	strscpy(parameter->value, text, length + 1);
	return 0;
}

/* A value that cannot take effect is taken back. */
static int store(const struct parameter *parameter, const char *text)
{
	void *old __free(kfree) = NULL;
	int error;

	guard(mutex)(&parameters_lock);
	old = kmemdup(parameter->value, parameter->size, GFP_KERNEL);
	if (!old)
		return -ENOMEM;
	error = parse(parameter, text);
	if (error || !is_running || !parameter->take_effect ||
	    !memcmp(old, parameter->value, parameter->size))
		return error;
	error = parameter->take_effect();
	if (error) {
		memcpy(parameter->value, old, parameter->size);
		if (parameter->take_effect != change_max_queue)
			parameter->take_effect();
	}
	return error;
}

static int store_in_module(const char *text, const struct kernel_param *file)
{
	/* Only a switch can come with no value. */
	return store(file->arg, text ?: "1");
}

static int show_in_module(char *page, const struct kernel_param *file)
{
	const struct parameter *parameter = file->arg;
	const int *number = parameter->value;

	switch (parameter->kind) {
	case IS_NUMBER:
		return sysfs_emit(page, "%d\n", READ_ONCE(*number));
	case IS_SWITCH:
		return sysfs_emit(page, "%c\n", READ_ONCE(*number) ? 'Y' : 'N');
	default:
		/* Linux holds a lock of its own over this and over each write. */
		return sysfs_emit(page, "%s\n", (const char *)parameter->value);
	}
}

static const struct kernel_param_ops value_ops = {
	.set = store_in_module,
	.get = show_in_module,
};

static const struct kernel_param_ops switch_ops = {
	.flags = KERNEL_PARAM_OPS_FL_NOARG,
	.set = store_in_module,
	.get = show_in_module,
};

static ssize_t show_in_driver(const struct parameter *parameter, char *page)
{
	const int *number = parameter->value;

	if (number == &parameters.add_host)
		return sysfs_emit(page, "%d\n", count_hosts());
	if (number == &parameters.opts)
		return sysfs_emit(page, "0x%x\n", READ_ONCE(*number));
	if (parameter->value == parameters.zbc)
		return sysfs_emit(page, "%s\n", is_zoned() ? "host-managed" : "none");
	return sysfs_emit(page, "%d\n", READ_ONCE(*number));
}

static int store_in_driver(const struct parameter *parameter, const char *text)
{
	int count;

	if (parameter->value != &parameters.add_host)
		return store(parameter, text);
	if (kstrtoint(text, 10, &count))
		return refuse("add_host accepts a whole number");
	guard(mutex)(&parameters_lock);
	return is_running ? add_hosts(count) : -ENODEV;
}

#define MODE(files) ((files) & WRITABLE ? 0644 : 0444)

/* sysfs does not tell a driver's handler which file it serves, so each has its own pair. */
#define DEFINE_PARAMETER(_name, _kind, _least, _most, _files, effect, ops, type, description)  \
	static struct parameter parameter_##_name;                                             \
	static ssize_t _name##_show(struct device_driver *driver, char *page)                  \
	{                                                                                      \
		return show_in_driver(&parameter_##_name, page);                               \
	}                                                                                      \
	static ssize_t _name##_store(struct device_driver *driver, const char *text,           \
				     size_t length)                                            \
	{                                                                                      \
		return store_in_driver(&parameter_##_name, text) ?: (ssize_t)length;           \
	}                                                                                      \
	static struct parameter parameter_##_name = {                                          \
		.in_driver = __ATTR(_name, MODE(_files), _name##_show, _name##_store),         \
		.kind = _kind,                                                                 \
		.files = _files,                                                               \
		.value = &parameters._name,                                                    \
		.size = sizeof(parameters._name),                                              \
		.least = _least,                                                               \
		.most = _most,                                                                 \
		.take_effect = effect,                                                         \
	};                                                                                     \
	module_param_cb(_name, &ops, &parameter_##_name, MODE(_files));                        \
	__MODULE_PARM_TYPE(_name, type);                                                       \
	MODULE_PARM_DESC(_name, description);

#define DEFINE_NUMBER(name, initial, least, most, files, effect, description) \
	DEFINE_PARAMETER(name, IS_NUMBER, least, most, files, effect, value_ops, "int", description)
#define DEFINE_SWITCH(name, initial, files, effect, description) \
	DEFINE_PARAMETER(name, IS_SWITCH, 0, 1, files, effect, switch_ops, "bool", description)
#define DEFINE_TEXT(name, initial, longest, files, effect, description) \
	DEFINE_PARAMETER(name, IS_TEXT, 0, 0, files, effect, value_ops, "string", description)
#define DEFINE_DEFAULT_ONLY(name, initial, files) \
	DEFINE_NUMBER(name, initial, initial, initial, files, NULL, "accepts only " #initial)

PARAMETERS(DEFINE_NUMBER, DEFINE_SWITCH, DEFINE_TEXT, DEFINE_DEFAULT_ONLY)

#define LIST_ENTRY(name, ...) &parameter_##name,

static struct parameter *const all[] = {
	PARAMETERS(LIST_ENTRY, LIST_ENTRY, LIST_ENTRY, LIST_ENTRY)
};

const struct attribute_group **driver_files(void)
{
	/* With group_number_stats, and the null at the end. */
	static struct attribute *files[ARRAY_SIZE(all) + 2];
	static const struct attribute_group group = { .attrs = files };
	static const struct attribute_group *groups[] = { &group, NULL };
	size_t count = 0;

	files[count++] = &driver_attr_group_number_stats.attr;
	for (size_t index = 0; index < ARRAY_SIZE(all); index++) {
		if (all[index]->files & IN_DRIVER)
			files[count++] = &all[index]->in_driver.attr;
	}
	return groups;
}
