# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# The host write of T10's "End-to-End Data Protection Justification", section 4.2:
# two blocks at LBA 319, of which member 2 stores the first and member 3 the second.

# host_write RULE: tries it under RULE, with protection and without.
host_write() {
	local pi_type name
	for pi_type in 1 0; do
		name=type$pi_type
		echo "An array with pi_type=$pi_type"
		add "$name" type=array drives=3 stripe_blocks=64 size_mb=4 pi_type=$pi_type
		write_blocks "$DEV" 319 old319 old320
		write_blocks "$DEV" 683 old683
		fault "$name" "$1"
		echo "  write of new319 new320: $(write_blocks "$DEV" 319 new319 new320 && echo succeeded)"
		echo "  read: $(show_blocks "$DEV" 319 2)"
		counters "$name"
		((pi_type == 0)) || last_catch "$name"
	done
}
