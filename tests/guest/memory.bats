#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Leaks and failed allocations, which only the debug kernel can show.
# bats file_tags=kmemleak

load helpers
load memory

# cycle ATTRIBUTE...: makes a device, uses it, and removes it.
cycle() {
	add cycle size_mb=4 "$@"
	fault corrupt frame=data op=write
	echo on 64 >"$DBG/trace"
	dd if=/dev/zero of="$DEV" bs=16k count=1 conv=notrunc status=none
	rmdir "$CFG" "$HOST_CFG"
}

KINDS=(type=disk type=tape type=array protocol=fcp frontend=block)

# survives_starved_power_on COUNT ATTRIBUTE
survives_starved_power_on() {
	needs_debug_kernel failslab
	allow_allocation_faults
	add "${2#*=}" "$2" queues=1 size_mb=8
	head -c 8K /dev/urandom >"$TMP/data"
	dd if="$TMP/data" of="$DEV" bs=8K oflag=direct status=none
	unplug
	starve power_on "$CFG" "$1"
	plug
	cmp -n 8K "$DEV" "$TMP/data"
}

# bats test_tags=debug
@test "create-and-remove cycles leave no leak" {
	needs_debug_kernel kmemleak
	echo clear >/sys/kernel/debug/kmemleak
	for ((round = 0; round < ${VSAS_CYCLES:-10}; round++)); do
		cycle "${KINDS[round % ${#KINDS[@]}]}"
	done
	assert_no_leak
}

# bats test_tags=debug
@test "paths, LUNs and shelves leave no leak, whatever state they are removed in" {
	needs_debug_kernel kmemleak
	echo clear >/sys/kernel/debug/kmemleak
	add a/shelf type=enclosure slots=2
	add a/inner type=enclosure slots=2 enclosure=shelf
	add a/disk size_mb=4 enclosure=inner
	add a/tape type=tape lun_on=disk lun=1
	add b/disk protocol=fcp path_to=a/disk
	add a/spare size_mb=4 enclosure=shelf slot=1
	sg_ses --dev-slot-num=1 --set=devoff "/dev/$(<"$CONFIGFS/a/shelf/sg")"
	wait_until assert_counter power_cuts 1 2>/dev/null
	echo down >"$CONFIGFS/b/disk/link"
	echo down >"$CONFIGFS/a/inner/link"
	assert_no_leak
}

# bats test_tags=debug
@test "a failed allocation during a write loses nothing that was acknowledged" {
	needs_debug_kernel failslab
	allow_allocation_faults
	add disk size_mb=8
	# A write that finds no memory in the caller is sent again by a worker.
	starve writes "$DEV" sound
	assert_counter failed_commands 0
	blkdiscard -f "$DEV"
	mark_workers 1
	starve writes "$DEV" starved || { mark_workers 0 && false; }
	mark_workers 0
	assert_counter failed_commands -gt 0
}

# bats test_tags=debug,long
@test "a failed allocation while a block disk is powered on leaves it off and usable" {
	survives_starved_power_on 8 frontend=block
}

# bats test_tags=debug,long
@test "a failed allocation while a SCSI disk is powered on leaves it off and usable" {
	survives_starved_power_on 4 protocol=ssp
	survives_starved_power_on 4 protocol=fcp
}

# bats test_tags=debug
@test "a failed allocation for a folder, a host, a rule or a trace changes nothing and leaks nothing" {
	needs_debug_kernel failslab
	allow_allocation_faults
	echo clear >/sys/kernel/debug/kmemleak
	select_paths starved
	starve mkdir "$HOST_CFG"
	mkdir "$HOST_CFG"
	starve mkdir "$CFG"
	for protocol in fcp ssp; do
		echo "$protocol" >"$HOST_CFG/protocol"
		starve power_on "$HOST_CFG" 4
	done
	add starved size_mb=8
	starve store "$DBG/faults" $'drop nth=100\ncorrupt nth=100\n' clear
	starve store "$DBG/trace" 'on 64' off
	assert_no_leak
}

# bats test_tags=debug,long
@test "a load that fails halfway waits for the files that are open" {
	needs_debug_kernel failslab
	allow_allocation_faults
	local failslab=/sys/kernel/debug/failslab loader stats
	unload
	modprobe vsas disks=64 size_mb=1 2>"$TMP/error" 3>&- &
	loader=$!
	wait_until test -e "$DEBUGFS/default/disk0/stats"
	exec {stats}<"$DEBUGFS/default/disk0/stats"
	# Only the loader's next files in debugfs fail, which stops short of the SAS class.
	echo 1 >/sys/kernel/slab/debugfs_inode_cache/failslab
	echo Y >"$failslab/cache-filter"
	echo 1 >"/proc/$loader/make-it-fail"
	echo -1 >"$failslab/times"
	wait_until assert_logged 'loading failed, and ends when' 2>/dev/null
	echo 0 >"$failslab/times"
	assert_equal "$(</sys/module/vsas/initstate)" coming
	exec {stats}<&-
	if wait "$loader"; then fail 'the module loaded'; fi
	assert_contains "$(<"$TMP/error")" 'Cannot allocate memory'
	[[ ! -d /sys/module/vsas ]]
}
