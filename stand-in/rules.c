// SPDX-License-Identifier: GPL-2.0
/* From opts, every_nth and vsas_rules to vsas's rules. */
#include "stand_in.h"

#include <linux/seq_buf.h>

#define HONOURED_OPTIONS                                                               \
	(OPTION_MEDIUM_ERROR | OPTION_TIMEOUT | OPTION_RECOVERED_ERROR |               \
	 OPTION_TRANSPORT_ERROR | OPTION_MEDIUM_ACCESS_TIMEOUT | OPTION_TASK_SET_FULL | \
	 OPTION_NO_WRITE_CACHE | OPTION_HOST_BUSY)

static const struct {
	enum option option;
	const char *rule;
} PERIODIC_RULES[] = {
	{ OPTION_TIMEOUT, "hang" },
	{ OPTION_MEDIUM_ACCESS_TIMEOUT, "hang op=read" },
	{ OPTION_MEDIUM_ACCESS_TIMEOUT, "hang op=write" },
	{ OPTION_RECOVERED_ERROR, "fail sense=01/5d/00 op=read" },
	{ OPTION_RECOVERED_ERROR, "fail sense=01/5d/00 op=write" },
	{ OPTION_TRANSPORT_ERROR, "fail sense=0b/4b/03 op=read" },
	{ OPTION_TRANSPORT_ERROR, "fail sense=0b/4b/03 op=write" },
};

/* Each rule that is made here takes less than this. */
#define LONGEST_RULE 80
#define RULES_BYTES (sizeof(parameters.vsas_rules) + (ARRAY_SIZE(PERIODIC_RULES) + 1) * LONGEST_RULE)

/* What each device gets. */
static char rules[RULES_BYTES];

int check_options(void)
{
	int others = parameters.opts & ~HONOURED_OPTIONS;

	return others ? refuse("the vsas stand-in does not honour 0x%x of opts", others) : 0;
}

static void print_rules(struct seq_buf *text)
{
	u64 first_bad = parameters.medium_error_start;
	u64 end_of_bad = min(first_bad + parameters.medium_error_count, capacity_in_blocks());
	int nth = parameters.every_nth;

	/* First, so that a refusal has their line numbers. */
	seq_buf_printf(text, "%s\n", parameters.vsas_rules);
	if (parameters.opts & OPTION_MEDIUM_ERROR && first_bad < end_of_bad && !is_tape())
		seq_buf_printf(text, "medium_error op=read lba=%llu-%llu count=0\n", first_bad,
			       end_of_bad - 1);
	for (size_t index = 0; nth && index < ARRAY_SIZE(PERIODIC_RULES); index++) {
		/* A negative every_nth strikes each command from that one on. */
		if (parameters.opts & PERIODIC_RULES[index].option)
			seq_buf_printf(text, "%s nth=%d every=%d\n", PERIODIC_RULES[index].rule,
				       abs(nth), max(nth, 1));
	}
}

/* Makes the rules from the parameters, and returns whether they have changed. */
bool note_rules(void)
{
	static char new_rules[RULES_BYTES];
	struct seq_buf text;

	seq_buf_init(&text, new_rules, sizeof(new_rules));
	print_rules(&text);
	seq_buf_str(&text);
	strreplace(new_rules, ';', '\n');
	if (!strcmp(rules, new_rules))
		return false;
	strscpy(rules, new_rules);
	return true;
}

int clear_rules(struct vsas_device *device)
{
	return vsas->add_rules(device, "clear");
}

int add_rules(struct vsas_device *device)
{
	int error = vsas->add_rules(device, rules);

	if (error)
		pr_err("%s is refused\n", parameters.vsas_rules[0] ? "vsas_rules" : "opts");
	return error;
}
