#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The module that stands in for scsi_debug. Linux's own is the judge.

load helpers

STAND_IN=/usr/local/lib/vsas/scsi_debug.ko
DRIVER=/sys/bus/pseudo/drivers/scsi_debug
PARAMETERS=/sys/module/scsi_debug/parameters

teardown() {
	local result=0
	release_disks && remove_scsi_debug || result=1
	vsas_teardown && return "$result"
}

# The scan of a disk's partitions lets go of the module a moment after it ends.
remove_scsi_debug() {
	[[ -d /sys/module/scsi_debug ]] || return 0
	settle
	wait_until rmmod scsi_debug
}

# Sets DISKS to the names of the block devices, in the order of their addresses.
find_disks() {
	DISKS=("$DRIVER"/adapter*/host*/target*/*/block/*)
	DISKS=("${DISKS[@]##*/}")
}

stand_in() {
	insmod "$STAND_IN" "$@" || fail "$(dmesg)" || return
	settle
	find_disks
	select_paths scsi_debug0/target0-lun0
}

# print_files FILE...: those that exist and can be read.
print_files() {
	local file value
	for file; do
		[[ -f $file ]] || continue
		value=$(<"$file") 2>/dev/null || continue
		echo "${file##*/}: ${value//$'\n'/ }"
	done
}

# What a script can learn of the devices from sysfs.
describe_devices() {
	local device disk
	for device in "$DRIVER"/adapter*/host*/target*/[0-9]*; do
		disk=${device##*/}
		echo "device ${device:${#DRIVER}:9} ${disk#*:}"
		print_files "$device"/{type,vendor,model,rev,blacklist} "$device"/../../scsi_host/*/proc_name \
			"$device"/scsi_disk/*/{allow_restart,cache_type,FUA,protection_{type,mode},app_tag_own,provisioning_mode,thin_provisioning,zeroing_mode,max_write_same_blocks}
		for disk in "$device"/block/*; do
			print_files "$disk"/{size,ro,removable,alignment_offset} "$disk"/*/{start,size} \
				"$disk"/integrity/{format,tag_size,device_is_integrity_capable} \
				"$disk"/queue/{{logical,physical}_block_size,{minimum,optimal}_io_size,discard_{granularity,max_hw_bytes}} \
				"$disk"/queue/{write_zeroes_{max,unmap_max_hw}_bytes,atomic_write_unit_{min,max}_bytes,write_cache,fua,rotational} \
				"$disk"/queue/{zoned,nr_zones,chunk_sectors,max_open_zones}
		done
	done
}

# assert_alike DESCRIBE PARAMETER...
assert_alike() {
	local real
	modprobe scsi_debug "${@:2}"
	[[ ! -e $PARAMETERS/vsas_rules ]] || fail "modprobe loaded the stand-in" || return
	real=$($1)
	remove_scsi_debug
	stand_in "${@:2}"
	diff <(echo "$real") <($1) || fail "scsi_debug (<) and the stand-in (>) differ with: ${*:2}" || return
	remove_scsi_debug
}

describe_all() {
	local file
	describe_devices
	for file in "$PARAMETERS"/* "$DRIVER"/*; do
		# The stand-in has no map of its medium, and its adapters cannot be unbound.
		[[ ${file##*/} =~ ^(vsas_.*|map|bind|unbind|uevent|zbc)$ ]] || print_files "$file"
	done
	print_files "$DRIVER/zbc"
}

first_block() { dd if="/dev/$1" bs=512 count=1 iflag=direct status=none | tr -d '\0'; }
write_first_block() { printf '%s' "$2" | dd of="/dev/$1" bs=512 conv=sync oflag=direct status=none; }
read_block() { dd if="/dev/${DISKS[0]}" of=/dev/null bs=512 skip="$1" count=1 iflag=direct status=none; }

# bats test_tags=smoke
@test "it has scsi_debug's files and defaults, and Linux sees the same disks" {
	stop_udev
	assert_alike describe_all
	assert_alike describe_devices dev_size_mb=40 physblk_exp=3 lowest_aligned=7 num_parts=3 lbpws=1 \
		dif=1 dix=1 guard=1 atomic_wr=1 delay=0
	assert_logged 'scsi_debug: this is the vsas stand-in'
}

# bats test_tags=long
@test "so it does for each kind of parameter" {
	local line
	stop_udev
	modprobe sr_mod
	while read -ra line; do
		assert_alike describe_devices delay=0 "${line[@]}"
	done <<-END
		sector_size=4096 opt_blks=64 opt_xferlen_exp=2 write_same_length=1000 lbpws10=1
		sector_size=2048 lbpu=1 lbprz=0 unmap_max_blocks=4096 unmap_granularity=16
		dev_size_mb=300 num_parts=4 removable=1 wp=1
		virtual_gb=3 num_parts=2 opts=0x1000
		dif=2 dix=1 ato=0
		dif=3 dix=1
		dif=0 dix=1
		dif=1
		atomic_wr=1 atomic_wr_gran=4 atomic_wr_align=4 atomic_wr_max_length=64
		add_host=2 num_tgts=2 max_luns=3
		max_luns=3 no_lun_0=1
		inq_vendor=HITACHI inq_product=OPEN-V inq_rev=7
		allow_restart=1
		no_uld=1
		ptype=1
		ptype=5
		zbc=host-managed
		ptype=0x14 dev_size_mb=64 zone_size_mb=4 zone_cap_mb=3 zone_nr_conv=2 zone_max_open=5
	END
}

# bats test_tags=debug
@test "its disks share a medium that outlives their hosts, and have names of their own" {
	stop_udev
	stand_in num_tgts=2 max_luns=2 delay=0
	assert_equal "${#DISKS[@]}" 4
	write_first_block "${DISKS[0]}" shared
	assert_equal "$(first_block "${DISKS[3]}")" shared
	assert_equal "$(cat /sys/block/sd*/device/wwid | sort -u | wc -l)" 4
	assert_counter commands -gt 0

	echo -1 >"$DRIVER/add_host"
	assert_equal "$(<"$DRIVER/add_host") $(ls "$CONFIGFS")" '0 '
	echo 1 | tee "$DRIVER"/{num_tgts,max_luns} >/dev/null
	echo 0 >"$DRIVER/vpd_use_hostno"
	echo 1 >"$DRIVER/add_host"
	echo 1 >"$DRIVER/per_host_store"
	echo 1 >"$DRIVER/add_host"
	use scsi_debug0/target0-lun0
	assert_equal "$(first_block "${DEV##*/}")" shared
	use scsi_debug1/target0-lun0
	assert_equal "$(first_block "${DEV##*/}")" ''
	assert_equal "$(sort -u /sys/block/sd*/device/wwid)" naa.3333333000000000

	exec {held}<"$DEV"
	run ! rmmod scsi_debug
	exec {held}<&-
	run ! mkdir "$HOST_CFG/another"
	run ! rmdir "$CFG"
	unplug
	echo enclosure >"$CFG/type"
	run ! plug
	assert_logged 'an enclosure needs the SAS class'
}

# bats test_tags=debug
@test "a path to one of its disks outlives it" {
	stop_udev
	stand_in delay=0
	write_first_block "${DISKS[0]}" kept
	add other path_to=scsi_debug0/target0-lun0
	remove_scsi_debug
	assert_equal "$(first_block "${DEV##*/}")" kept
	run ! insmod "$STAND_IN"
	remove_all
	stand_in
}

@test "its files make faults, and a disk grow, while it is loaded" {
	stop_udev
	stand_in delay=0
	echo 100 >"$PARAMETERS/medium_error_start"
	echo 2 >"$PARAMETERS/medium_error_count"
	read_block 100
	echo 2 >"$DRIVER/opts"
	read_block 99
	run ! read_block 101
	read_block 102
	assert_counter faults_fired -gt 0

	echo 0x8 >"$DRIVER/opts"
	echo 2 >"$DRIVER/every_nth"
	reset_counters
	read_block 101 && read_block 101
	assert_counter faults_fired 1
	run ! tee "$DRIVER/opts" <<<1
	assert_equal "$(<"$DRIVER/opts")" 0x8

	echo 100000 >"$PARAMETERS/medium_error_start"
	echo 2 >"$DRIVER/opts"
	echo 2 >"$DRIVER/virtual_gb"
	assert_contains "$(<"$DBG/faults")" lba=100000-100001
	echo 1 >"/sys/block/${DISKS[0]}/device/rescan"
	assert_equal "$(<"/sys/block/${DISKS[0]}/size")" $((2 << 21))
	echo 2500 >"$DRIVER/ndelay"
	assert_equal "$(<"$CFG/latency_us") $(<"$DRIVER/delay")" '3 -9999'

	echo 0x8000 >"$DRIVER/opts"
	echo 1 >"$DRIVER/every_nth"
	echo 1 >"$DRIVER/add_host"
	read_block 0 3>&- &
	sleep 1
	[[ -d /proc/$! ]] || fail "a read has passed a host that is always busy"
	echo 0 >"$DRIVER/opts"
	wait $!
}

@test "its disks take vsas's rules and attributes, and vsasctl" {
	stop_udev
	stand_in delay=0 dif=1 dix=1 guard=1 'vsas_attributes="write_cache_mb=4 protocol=fcp"' \
		'vsas_rules="drop frame=data op=write; lose_write lba=900"'
	write_first_block "${DISKS[0]}" volatile
	assert_equal "$(first_block "${DISKS[0]}")" volatile
	assert_counter srr_sent 1
	assert_counter guard_conversions -gt 0
	echo cut >"$CFG/power"
	plug
	assert_equal "$(first_block "${DEV##*/}")" ''
	command -v vsasctl || skip "the guest has no vsasctl"
	assert_contains "$(vsasctl fault scsi_debug0)" 'lose_write lba=900'
}

# bats test_tags=debug
@test "a parameter that it does not honour refuses the load by name" {
	local line
	stop_udev
	while read -ra line; do
		dmesg --clear
		run ! insmod "$STAND_IN" "${line[@]:1}"
		assert_logged "scsi_debug: [^"$'\n'"]*${line[0]}"
		[[ ! -e $CONFIGFS/scsi_debug0 && ! -e $DEBUGFS/scsi_debug0 && ! -e /sys/bus/pseudo ]]
	done <<-END
		honour.fake_rw fake_rw=1
		honour.0x20.of.opts opts=0x22
		zbc zbc=host-aware
		sector_size sector_size=520
		inq_vendor inq_vendor=123456789
		max_luns num_tgts=2 max_luns=200
		atomic_wr_gran atomic_wr=1 atomic_wr_gran=3
		vsas_rules vsas_rules=flop add_host=2
		colour.*no.attribute vsas_attributes=colour=red
	END
}
