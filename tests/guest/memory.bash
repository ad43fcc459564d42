# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of leaks and failed allocations share.

needs_debug_kernel() { [[ -e /sys/kernel/debug/$1 ]] || skip "needs the debug kernel's $1"; }

assert_no_leak() {
	unload
	# kmemleak reports an object that is five seconds old and unchanged in two scans.
	sleep 6
	echo scan >/sys/kernel/debug/kmemleak
	echo scan >/sys/kernel/debug/kmemleak
	assert_equal "$(</sys/kernel/debug/kmemleak)" ''
}

allow_allocation_faults() {
	local kind
	for kind in failslab fail_page_alloc; do
		echo N >"/sys/kernel/debug/$kind/ignore-gfp-wait"
		echo 0 >"/sys/kernel/debug/$kind/verbose"
	done
	echo 0 >/sys/kernel/debug/fail_page_alloc/min-order
	echo 0 >/sys/kernel/debug/failslab/times
	echo N >/sys/kernel/debug/failslab/cache-filter
	echo Y >/sys/kernel/debug/failslab/task-filter
	echo 100 >/sys/kernel/debug/failslab/probability
}

# The threads that are unbound and of high priority are those of the module's work queue.
mark_workers() {
	local pid nice name
	while read -r pid nice name; do
		[[ $nice != -20 || $name != kworker/u* ]] || echo "$1" >"/proc/$pid/make-it-fail"
	done < <(ps -eo pid=,ni=,comm=)
}

starve() { python3 -BS tests/guest/hardening/starved.py "$@"; }
