#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Each allocation of a feature's set-up fails in turn. That gives an error, changes nothing and leaks nothing.
# bats file_tags=kmemleak,debug,long

load helpers
load memory

setup() {
	vsas_setup
	needs_debug_kernel failslab
	stop_udev
	allow_allocation_faults
	echo clear >/sys/kernel/debug/kmemleak
	head -c 8K /dev/urandom >"$TMP/data"
}

write_data() { dd if="$TMP/data" of="$DEV" bs=8K oflag=direct conv=fsync status=none; }

assert_data() { dd if="$DEV" bs=8K count=1 iflag=direct status=none | cmp - "$TMP/data"; }

# starve_power COUNT|all: of the device in use, which is on before and after.
starve_power() {
	unplug
	starve power_on "$CFG" "$1"
	plug
}

@test "path_to, lun_on, enclosure and backing" {
	add a/shelf type=enclosure slots=2
	add a/disk size_mb=4
	select_paths a/other
	mkdir "$CFG"
	starve store "$CFG/path_to" a/disk $'\n'
	starve store "$CFG/lun_on" disk $'\n'
	starve store "$CFG/enclosure" shelf $'\n'
	starve store "$CFG/backing" "$TMP/image" $'\n'
	# A reference that was left behind would keep these.
	rmdir "$CONFIGFS"/a/{shelf,disk}
	assert_no_leak
}

@test "the power of a second path, and of a LUN" {
	add a/disk size_mb=4 queues=1 write_cache_mb=1
	write_data
	add b/disk path_to=a/disk frontend=block queues=1
	starve_power 8
	assert_data
	add a/lun size_mb=4 lun_on=disk lun=1
	write_data
	starve_power 12
	assert_data
	use a/disk
	assert_data
	assert_no_leak
}

@test "the power of an enclosure, and of a drive that has yet to get a slot" {
	add a/shelf type=enclosure slots=2 queues=1
	starve_power 4
	add a/disk size_mb=4 enclosure=shelf
	write_data
	unplug
	echo >"$CFG/slot"
	starve_power 4
	assert_equal "$(<"$CFG/slot")" 0
	assert_data
	assert_no_leak
}

@test "the power of a disk with a cache, a task set and polled queues" {
	add disk size_mb=4 frontend=block queues=1 poll_queues=1 write_cache_mb=1 latency_us=100 queue_depth=4
	write_data
	starve_power all
	assert_data
	select_paths polled
	mkdir "$HOST_CFG"
	echo 1 >"$HOST_CFG/poll_queues"
	starve power_on "$HOST_CFG" 4
	assert_no_leak
}

@test "the power of a zoned disk" {
	add disk size_mb=4 frontend=block queues=1 zone_size_mb=1 max_open_zones=2 write_cache_mb=1
	write_data
	starve_power all
	assert_data
	assert_contains "$(blkzone report --count 1 "$DEV")" 'wptr 0x000010'
	assert_no_leak
}

# starve_files ATTRIBUTE...: of a medium that is made, and then of one that has data.
starve_files() {
	mkdir "$TMP/media"
	add disk size_mb=4 queues=1 "backing=$TMP/media/image" "$@"
	unplug
	rm "$TMP"/media/*
	starve new_files "$CFG" "$TMP/media"
	plug
	dd if="$TMP/data" of="$DEV" bs=8K "${WRITE_FLAGS-oflag=direct}" status=none
	starve_power 1
	dd if="$DEV" bs=8K count=1 status=none | cmp - "$TMP/data"
	assert_logged 'vspr" cannot be used: memory is short'
	assert_no_leak
}

@test "the power of a zoned disk in files" {
	starve_files frontend=block zone_size_mb=1
}

@test "the power of an array in files" {
	starve_files frontend=block type=array drives=2
}

@test "the power of a tape in files" {
	WRITE_FLAGS=conv=notrunc starve_files type=tape
}

@test "a recording, a long trace and a log of matches" {
	add disk size_mb=4 frontend=block queues=1 write_cache_mb=1
	starve store "$DBG/recording" start discard
	starve store "$DBG/trace" 'on 65536' off
	starve switch "$DBG/matches" on off
	assert_logged 'no memory for the log of matches'
	echo on >"$DBG/matches"
	fault drop frame=data nth=100
	echo start >"$DBG/recording"
	write_data
	assert_contains "$(<"$DBG/matches")" 'matches command='
	assert_contains "$(<"$DBG/events")" 'write '
	assert_no_leak
}

@test "a host and a parameter of the stand-in" {
	local driver=/sys/bus/pseudo/drivers/scsi_debug
	insmod /usr/local/lib/vsas/scsi_debug.ko add_host=0
	starve add_host "$driver/add_host" "$DEBUGFS/scsi_debug0"
	echo 1 >"$driver/add_host"
	starve store "$driver/ndelay" 100000 0
	wait_until rmmod scsi_debug
	assert_no_leak
}
