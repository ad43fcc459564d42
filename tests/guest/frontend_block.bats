#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The block front end, /dev/vsasN.

load helpers

add_block() {
	add "$1" frontend=block "${@:2}" || return
	SYSFS=/sys/block/${DEV##*/}
}

write_random() {
	head -c 1M /dev/urandom >"$TMP/data"
	dd if="$TMP/data" of="$DEV" bs=1M oflag=direct status=none
}

read_back() { dd if="$DEV" bs=1M count=1 iflag=direct status=none | cmp - "$TMP/data"; }

write_block() { dd if=/dev/zero of="$DEV" bs=4k count=1 oflag="direct${1:+,$1}" status=none; }

# bats test_tags=smoke
@test "a block disk carries data through the HBA and the link" {
	add_block disk
	assert_matches "$DEV:$SG" '^/dev/vsas[0-9]+:$'
	assert_equal "$(lsscsi)" ''
	write_random
	read_back
	assert_counter frames -ge 2048
	assert_counter guard_conversions 4096
}

@test "the integrity profile follows dix, dif, pi_type and ato" {
	local settings expected
	while IFS=: read -r settings expected; do
		# shellcheck disable=SC2086
		add_block disk $settings
		assert_equal "$(cd "$SYSFS/integrity" && xargs -a <(cat format device_is_integrity_capable tag_size))" "$expected"
		write_random
		read_back
		rmdir "$CFG" "$HOST_CFG"
	done <<-EOF
		dix=ip:T10-DIF-TYPE1-IP 1 0
		dix=crc pi_type=2 ato=1 block_size=4096:T10-DIF-TYPE1-CRC 1 2
		dix=crc pi_type=3 ato=1:T10-DIF-TYPE3-CRC 1 6
		dix=ip pi_type=0:T10-DIF-TYPE1-IP 0 0
		dix=crc dif=0 ato=1:T10-DIF-TYPE1-CRC 0 0
		dix=off pi_type=2:none 0 0
	EOF
}

@test "fio verifies mixed sizes on a partition, on two queues" {
	add_block disk queues=2
	echo 'start=63' | sfdisk --quiet "$DEV"
	wait_until test -b "${DEV}p1"
	fio --name=mixed --filename="${DEV}p1" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randwrite \
		--bsrange=512-1m --size=16m --numjobs=2 --offset_increment=32m --cpus_allowed=0,1 \
		--cpus_allowed_policy=split --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal
	assert_counter failed_commands 0
}

@test "udev links a block disk and its partitions as it does sd's" {
	local link
	add_block disk 'serial=A/1 B' wwn=5000c500a1b2c3d4 size_mb=16
	printf 'label: gpt\nname=first, uuid=0a1b2c3d-0000-4000-8000-000000000001\n' | sfdisk --quiet "$DEV"
	wait_until test -b "${DEV}p1"
	mkfs.ext4 -q -L data -U 0a1b2c3d-0000-4000-8000-000000000002 "${DEV}p1"
	# These tests turn off the watch that would send this event.
	udevadm trigger --settle "${DEV}p1"
	for link in by-id/{wwn-0x5000c500a1b2c3d4,vsas-Virtual_disk_A_1_B} "by-path/$(udevadm info --query=property --value --property=ID_PATH "$DEV")"; do
		assert_equal "$(realpath "/dev/disk/$link"{,-part1})" "$DEV"$'\n'"${DEV}p1"
	done
	for link in by-{label/data,partlabel/first} by-{partuuid/0a1b2c3d-0000-4000-8000-000000000001,uuid/0a1b2c3d-0000-4000-8000-000000000002}; do
		[[ /dev/disk/$link -ef ${DEV}p1 ]] || fail "$link is not the partition"
	done
	assert_matches "$(lsblk --nodeps --output VENDOR,MODEL,REV,WWN "$DEV")" 'VSAS +Virtual disk +0001 0x5000c500a1b2c3d4'
}

# The mode and text of each file in sysfs, but for those that have a reason to differ:
# - dev, diskseq, range, stat and uevent belong to one disk in one major number;
# - only a SCSI device has queue/bsg;
# - sd follows the drive's WCE, and /dev/vsasN always sends flushes and FUA.
describe_in_sysfs() (
	cd "/sys/block/${DEV##*/}" || return
	{
		find . -name bsg -prune -o -printf '%p %m\n'
		grep -rs '' . device/{vendor,model,rev,wwid} --exclude={dev,diskseq,range,stat,uevent,write_cache,fua}
	} | sort
)

@test "both front ends show a disk alike in sysfs" {
	local settings
	for settings in dix=ip 'dix=crc block_size=4096 pi_type=3 ato=1 queues=1' 'dix=off type=array'; do
		# shellcheck disable=SC2086
		add disk $settings
		describe_in_sysfs >"$TMP/sd"
		assert_contains "$(<"$TMP/sd")" queue/discard_granularity:4096
		echo 0 >"$HOST_CFG/power"
		add_block disk
		describe_in_sysfs | diff "$TMP/sd" -
		rmdir "$CFG" "$HOST_CFG"
	done
}

@test "a flush is a command, and a FUA write needs no flush of its own" {
	add_block disk
	assert_equal "$(<"$SYSFS/queue/write_cache") $(<"$SYSFS/queue/fua")" 'write back 1'
	sync "$DEV"
	assert_counter commands 1
	# Linux ends this write with one flush. Without FUA it would send two.
	write_block dsync
	assert_counter commands 3
	assert_counter failed_commands 0
}

@test "discard and write-zeroes clear their range without sending it" {
	local size option
	for size in 512 4096; do
		add_block "disk$size" block_size="$size"
		for option in '' --zeroout; do
			write_random
			reset_counters
			blkdiscard --force --quiet $option --offset 64k --length 512k "$DEV"
			assert_counter failed_commands 0
			dd if=/dev/zero of="$TMP/data" bs=64k seek=1 count=8 conv=notrunc status=none
			read_back
		done
		reset_counters
		fallocate --zero-range --length 32M "$DEV"
		assert_counter frames -lt 32
		blkdiscard --force --quiet "$DEV"
	done
}

@test "an error of the link is retried five times, and one of protection never" {
	add_block disk retries=off
	fault corrupt frame=data op=write
	write_block
	assert_counter commands 2
	reset_counters
	fault corrupt frame=xfer_rdy count=0
	run ! write_block
	assert_contains "$output" 'Input/output error'
	assert_counter commands 6
	fault clear
	reset_counters
	fault flip at=hba op=write lba=0
	run ! write_block
	assert_contains "$output" 'Invalid or incomplete multibyte'
	assert_counter commands 1
}

@test "a timeout aborts a hung command and sends it again, five times at most" {
	add_block disk
	echo 200 >"$SYSFS/queue/io_timeout"
	fault hang op=write
	write_block
	assert_counter aborts 1
	reset_counters
	fault hang op=write count=0
	run ! write_block
	assert_contains "$output" 'Connection timed out'
	assert_counter aborts 6
	fault clear
	write_block
}

@test "a tape is refused with the reason, and the medium stays" {
	add_block disk
	write_random
	unplug
	run ! add disk type=tape
	assert_logged 'disk/disk: a tape needs frontend=scsi'
	assert_equal "$(<"$CFG/power")" 0
	add disk type=disk
	read_back
}

@test "a medium can move between the front ends" {
	add_block disk pi_type=2
	write_random
	echo 0 >"$HOST_CFG/power"
	add disk frontend=scsi
	read_back
}

@test "on both front ends, the HBA checks the application tag that io_uring asks for" {
	tagged() {
		fio --name=tags --filename="$DEV" --direct=1 --ioengine=io_uring --size=4k --bs=4k --md_per_io_size=64 \
			--pi_act=0 --pi_chk=GUARD,REFTAG,APPTAG --apptag_mask=0xffff --rw="$1" --apptag="$2" --minimal
	}
	local frontend
	for frontend in scsi block; do
		add "$frontend" frontend="$frontend" dix=crc ato=1
		tagged write 0x1234
		tagged read 0x1234
		assert_counter hba_app_errors 0
		run ! tagged read 0x4321
		assert_counter hba_app_errors -ge 1
	done
}
