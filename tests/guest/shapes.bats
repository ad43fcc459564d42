#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Physical blocks, provisioning, write protection, removable media and growth, as Linux sees them.

load helpers
load paths

# queue NAME...: the values of these files under the disk's /sys/block folder.
queue() {
	local name values=()
	for name; do values+=("$(<"/sys/block/${DEV##*/}/queue/$name")"); done
	echo "${values[*]}"
}

disk_has() { [[ $(<"/sys/block/${DEV##*/}/$1") == "$2" ]]; }

put() { dd if="$TMP/data" of="$DEV" bs=64k oflag=direct status=none "$@"; }

holds() { cmp -n 65536 "$1" <(dd if="$DEV" bs=64k count=1 iflag=direct status=none "${@:2}"); }

setup() {
	vsas_setup
	head -c 64k /dev/urandom >"$TMP/data"
}

@test "both front ends give Linux the limits of a misaligned 512e disk" {
	local frontend
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=16 physical_block_size=4096 lowest_aligned=7 \
			optimal_blocks=2048 atomic_blocks=48 removable=1
		assert_equal "$(queue {logical,physical}_block_size {minimum,optimal}_io_size ../alignment_offset ../removable)" \
			'512 4096 4096 1048576 3584 1'
		assert_equal "$(queue atomic_write_{max,unit_min,unit_max}_bytes)" '24576 512 16384'
	done
	# fdisk starts a partition on a physical block.
	echo , | sfdisk --quiet "$DEV"
	assert_equal "$(<"/sys/class/block/${DEV##*/}p1/alignment_offset") $(($(<"/sys/class/block/${DEV##*/}p1/start") % 8))" '0 7'
	unplug
	echo 8 >"$CFG/lowest_aligned"
	assert_refused "$CFG/power" 1 'lowest_aligned must be below physical_block_size / block_size'
}

# bats test_tags=debug
@test "growth and write protection reach every path" {
	add_pair '' frontend=block
	put
	echo 32 >"$CONFIGFS/b/disk/size_mb"
	assert_reports "$SG_A" 06/2A/09
	echo 1 >"/sys/block/${DEV_A##*/}/device/rescan"
	disk_has size 65536
	use b/disk
	disk_has size 65536
	put seek=511
	assert_refused "$CFG/size_mb" 31 'size_mb changes only while power is 0, unless it grows'

	use a/disk
	holds "$TMP/data" skip=511
	echo 1 >"$CFG/read_only"
	assert_reports "$SG_A" 06/2A/01
	assert_sense 07/27/00 sg_raw -s 512 -i /dev/zero "$SG_A" 2a 0 0 0 0 0 0 0 1 0
	echo 1 >"/sys/block/${DEV_A##*/}/device/rescan"
	disk_has ro 1
	use b/disk
	disk_has ro 1
	holds "$TMP/data"
	echo 0 >"$CFG/read_only"
	put seek=1
}

# bats test_tags=long
@test "vsasctl grows a disk in a file under a mounted ext4" {
	add disk frontend=block size_mb=16 "backing=$TMP/image"
	mkfs.ext4 -q "$DEV"
	mkdir "$TMP/mnt"
	mount "$DEV" "$TMP/mnt"
	vsasctl set disk size_mb=48
	resize2fs "$DEV"
	dd if=/dev/urandom of="$TMP/mnt/file" bs=1M count=24 conv=fsync status=none
	umount "$TMP/mnt"
	unplug
	assert_equal "$(stat -c %s "$TMP/image")" $((48 << 20))
	e2fsck -fn "$TMP/image"
	plug
}

@test "a disk on a block device grows once that device has" {
	add a/below size_mb=8 frontend=block
	local below=$DEV
	add b/disk frontend=block "backing=$below" pi_type=0
	assert_refused "$CFG/size_mb" 16 'b/disk: '
	echo 16 >"$CONFIGFS/a/below/size_mb"
	echo 16 >"$CFG/size_mb"
	put seek=255
	unplug
	DEV=$below holds "$TMP/data" skip=255
}

# bats test_tags=long
@test "blkdiscard uses the one command that unmaps, or finds none" {
	local frontend choice command mode opcode
	for frontend in scsi block; do
		for choice in unmap:unmap:0x42 write_same_16:writesame_16:0x93 write_same_10:writesame_10:0x41; do
			IFS=: read -r command mode opcode <<<"$choice"
			add disk frontend=$frontend size_mb=8 "unmap_commands=$command"
			[[ ! $SG ]] || assert_equal "$(cat "/sys/block/${DEV##*/}"/device/scsi_disk/*/provisioning_mode)" "$mode"
			put
			fault "delay ms=1 opcode=$opcode"
			blkdiscard -f "$DEV"
			assert_counter faults_fired 1
			holds /dev/zero
			remove_all
		done
		add full frontend=$frontend size_mb=8 provisioning=full
		put
		run ! blkdiscard -f "$DEV"
		assert_contains "$output" 'not supported'
		fallocate --punch-hole --length 64k "$DEV"
		holds /dev/zero
		add stale frontend=$frontend size_mb=8 unmap_zeroes=0
		put
		blkdiscard -f "$DEV"
		holds "$TMP/data"
		assert_equal "$(queue write_zeroes_unmap_max_hw_bytes)" 0
		remove_all
	done
}

# bats test_tags=long
@test "blocks of 1024 and 2048 bytes carry Linux's tuples" {
	local frontend size
	for frontend in scsi block; do
		for size in 1024 2048; do
			add disk frontend=$frontend size_mb=8 block_size=$size
			assert_equal "$(queue logical_block_size ../integrity/protection_interval_bytes)" "$size $size"
			put
			holds "$TMP/data"
			assert_counter guard_conversions -ge $((2 * 65536 / size))
			fault flip at=media lba=3
			run ! holds "$TMP/data"
			assert_logged 'caught a bad guard tag at LBA 3'
			remove_all
		done
	done
}

# bats test_tags=long
@test "an open disk keeps its removable medium, and a closed one gives it up" {
	local held
	add disk size_mb=8 removable=1
	put
	exec {held}<"$DEV"
	assert_sense 05/53/02 sg_start --eject "$SG"
	exec {held}<&-
	settle
	sg_start --eject "$SG"
	run ! dd if="$DEV" of=/dev/null count=1
	assert_contains "$output" 'No medium found'
	# udev locks the door while it looks at the empty drive.
	settle
	sg_start --load "$SG"
	holds "$TMP/data"
}
