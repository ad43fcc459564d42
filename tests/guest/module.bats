#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Loading and unloading, the parameters, and the SCSI host as Linux sees it.

load helpers

# The folders of the device in use, in the SAS transport class.
find_sas_folders() {
	local path
	path=$(realpath "/sys/class/scsi_generic/${SG##*/}/device")
	END_DEVICE=${path%/target*}
	PHYS=("${END_DEVICE%/*}"/phy-*)
	PHYS=("${PHYS[@]/*\///sys/class/sas_phy/}")
	END_DEVICE=/sys/class/sas_end_device/${END_DEVICE##*/}
}

read_block() { dd if="$DEV" of=/dev/null bs=4096 count=1 iflag=direct status=none; }

# refused_load PARAMETERS LOG-REGEX
refused_load() {
	# shellcheck disable=SC2086
	run ! modprobe vsas $1
	assert_logged "$2"
	[[ ! -e /sys/module/vsas && ! -e $CONFIGFS && ! -e $DEBUGFS ]]
}

# bats test_tags=smoke,debug
@test "a bare modprobe gives a protected SAS disk, and modprobe -r takes it away" {
	reload
	# No waiting: the disk is there when modprobe returns.
	assert_matches "$(lsscsi -t)" 'disk +sas:0x5[0-9a-f]{15} +/dev/sd[a-z]'
	use default/disk0
	assert_equal "$(<"/sys/block/${DEV##*/}/integrity/format")" T10-DIF-TYPE1-IP
	assert_equal "$(blockdev --getsize64 --getss "$DEV")" $'268435456\n512'
	head -c 1M /dev/urandom >"$TMP/data"
	reset_counters
	dd if="$TMP/data" of="$DEV" bs=1M oflag=direct status=none
	dd if="$DEV" bs=1M count=1 iflag=direct status=none | cmp - "$TMP/data"
	assert_counter guard_conversions -ge 4096
	unload
	[[ ! -e $DEV && ! -e $CONFIGFS && ! -e $DEBUGFS ]]
}

@test "fio verifies mixed sizes from 512 bytes to 1 MiB on two queues" {
	add disk queues=2
	local queues=("/sys/block/${DEV##*/}"/mq/*)
	assert_equal "${#queues[@]}" 2
	fio --name=mixed --filename="$DEV" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randwrite \
		--bsrange=512-1m --size=24m --numjobs=2 --offset_increment=32m --cpus_allowed=0,1 \
		--cpus_allowed_policy=split --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal
	assert_counter failed_commands 0
	assert_counter frames -ge $((48 * 1024))
}

@test "ext4 on a partition survives mkfs, a copy, a remount and fsck" {
	add disk size_mb=64
	echo 'start=2048' | sfdisk --quiet "$DEV"
	wait_until test -b "${DEV}1"
	mkfs.ext4 -q "${DEV}1"
	mkdir "$TMP/mount"
	mount "${DEV}1" "$TMP/mount"
	cp -r /usr/share/common-licenses "$TMP/mount"
	umount "$TMP/mount"
	blockdev --flushbufs "${DEV}1"
	mount "${DEV}1" "$TMP/mount"
	diff -r /usr/share/common-licenses "$TMP/mount/common-licenses"
	umount "$TMP/mount"
	e2fsck -fn "${DEV}1"
	run ! grep -iE 'I/O error|protection error' <(dmesg)
}

@test "the parameters shape the default host" {
	reload disks=2 tapes=1 size_mb=32 block_size=4096 pi_type=3 dix=1
	use default/disk1
	assert_equal "$(blockdev --getsize64 --getss "$DEV")" $'33554432\n4096'
	assert_equal "$(<"/sys/block/${DEV##*/}/integrity/format")" T10-DIF-TYPE3-CRC
	use default/tape0
	assert_matches "$DEV" '^/dev/nst[0-9]+$'
	assert_equal "$(<"$CFG/size_mb") $(<"$CFG/pi_type")" '32 0'
	[[ ! -e $HOST_CFG/disk2 && ! -e $HOST_CFG/tape1 ]]
	reload dix=0
	use default/disk0
	assert_equal "$(<"/sys/block/${DEV##*/}/integrity/format")" none
	reload disks=0
	[[ -d $CONFIGFS && ! -e $CONFIGFS/default ]]
}

@test "a bad parameter refuses the load, and the log names it" {
	unload
	refused_load size_mb=0 'size_mb accepts a number from 1 to 16777216, not "0"'
	refused_load block_size=520 'block_size accepts 512, 1024, 2048 or 4096'
	refused_load 'disks=0 pi_type=4' 'pi_type accepts 0, 1, 2 or 3'
	refused_load dix=3 'dix accepts 0 .off., 1 .CRC. or 2 .IP., not 3'
	refused_load 'disks=200 tapes=57' 'disks and tapes add up to 257; the limit is 256'
	refused_load disks=many 'invalid for parameter .disks'
}

@test "the default host can be changed and added to" {
	reload size_mb=16
	use default/disk0
	echo 0 >"$HOST_CFG/power"
	add default/disk0 dix=crc size_mb=8
	assert_equal "$(blockdev --getsize64 "$DEV")" 8388608
	assert_equal "$(<"/sys/block/${DEV##*/}/integrity/format")" T10-DIF-TYPE1-CRC
	run ! rmdir "$CFG"
	add default/extra
	read_block
	run ! modprobe -r vsas
	rmdir "$CFG"
}

@test "a disk has a port of one phy a queue, a tape one phy, and each its own address" {
	add host/disk queues=2
	find_sas_folders
	assert_equal "${#PHYS[@]}" 2
	assert_equal "$(<"${PHYS[1]}/negotiated_linkrate") $(<"${PHYS[1]}/initiator_port_protocols")" '12.0 Gbit ssp'
	local disk host
	disk=$(<"${END_DEVICE/sas_end_device/sas_device}/sas_address") host=$(<"${PHYS[0]}/sas_address")
	assert_contains "$(sg_vpd -p di_port "$SG")" "$disk"
	add host/tape type=tape
	find_sas_folders
	assert_equal "${#PHYS[@]} $(<"${PHYS[0]}/sas_address")" "1 $host"
	[[ $disk != "$host" && $disk != $(<"${END_DEVICE/sas_end_device/sas_device}/sas_address") ]]
}

@test "tlr_supported and tlr_enabled follow the attribute and the mode page" {
	add disk
	find_sas_folders
	tlr() { echo "$(<"$END_DEVICE/tlr_supported")$(<"$END_DEVICE/tlr_enabled")"; }
	assert_equal "$(tlr)" 11
	sdparm --quiet --transport=sas --clear=TLR "$SG"
	assert_equal "$(tlr)" 10
	echo off >"$CFG/retries"
	assert_equal "$(tlr)" 00
	echo standard >"$CFG/retries"
	assert_equal "$(tlr)" 11
}

@test "a phy counts link errors, and can be disabled and reset" {
	add disk queues=1
	find_sas_folders
	local phy=${PHYS[0]}
	assert_equal "$(<"$phy/invalid_dword_count")" 0
	fault corrupt frame=data op=read
	read_block
	assert_counter faults_fired 1
	(($(<"$phy/invalid_dword_count") > 0))
	echo 0 >"$phy/enable"
	assert_equal "$(<"$phy/negotiated_linkrate") $(<"$phy/loss_of_dword_sync_count")" 'Phy disabled 1'
	run ! read_block
	echo 1 >"$phy/link_reset"
	read_block
	echo 1 >"$phy/hard_reset"
	read_sense sg_raw "$SG" 0 0 0 0 0 0
	assert_matches "$SENSE" '^06/29/'
}

@test "each reset that Linux can ask for reaches the device" {
	add disk
	local kind
	for kind in device target host; do
		sg_reset --no-escalate "--$kind" "$SG"
		read_block
	done
	assert_counter resets 3
	# Each leaves a unit attention, as the power did before them.
	assert_equal "$(dmesg | grep -c 'Power-on or device reset occurred')" 4
}

@test "a short answer has its residue, and a command can move 16 MiB" {
	add disk
	assert_contains "$(sg_raw -r 4096 "$SG" 25 0 0 0 0 0 0 0 0 0 2>&1)" 'Received 8 bytes'
	assert_equal "$(<"/sys/block/${DEV##*/}/queue/max_hw_sectors_kb")" 16384
	head -c 16M /dev/urandom >"$TMP/data"
	reset_counters
	sg_dd if="$TMP/data" of="$SG" bs=512 bpt=32768 count=32768
	# The other is an INQUIRY.
	assert_counter commands 2
	cmp -n 16M "$TMP/data" "$DEV"
}

# bats test_tags=smoke
@test "protocol=fcp gives a Fibre Channel host, whose remote port goes with the plug" {
	add disk protocol=fcp
	assert_matches "$(lsscsi -t)" "disk +fc:0x5[0-9a-f]{15},0x[0-9a-f]{6} +$DEV"
	read_block
	unplug
	assert_equal "$(ls /sys/class/fc_remote_ports)" ''
	plug
	read_block
}
