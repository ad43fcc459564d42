#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A tape in a file. tests/across-guests/tape takes one from guest to guest.

load helpers
load tape

# A drive holds its files, so it must go before the mount below them.
teardown() {
	if [[ ${MOUNT-} ]]; then
		echo 0 >"$CONFIGFS/t/t/power"
		umount "$MOUNT"
	fi
	vsas_teardown
}

change_cartridge() { unplug && echo "$1" >"$CFG/backing" && plug; }

# bats test_tags=debug
@test "a cartridge outlives the module with its CRCs, and backing changes it" {
	noise 25000 "$TMP/data"
	add t type=tape size_mb=8 backing="$TMP/a.tap"
	tar -cf "$DEV" -C "$TMP" data
	# Three records of 10 KiB between their lengths, and a tape mark.
	assert_equal "$(stat -c %s "$TMP/a.tap")" $((3 * 10248 + 4))
	reload disks=0

	# The checkout is mounted read-only.
	add t type=tape backing="$BATS_TEST_DIRNAME/../fixtures/tape-v1.tap"
	assert_equal "$(<"$CFG/size_mb") $(<"$DEV") $(<"$DEV")" '2 no CRC 123456789vsas'
	run ! tape weof
	assert_contains "$output" 'Read-only file system'

	change_cartridge "$TMP/a.tap"
	assert_equal "$(<"$CFG/size_mb")" 8
	tar -xOf "${DEV/nst/st}" data | cmp - "$TMP/data"
	unplug
	printf damage | dd of="$TMP/a.tap" bs=1 seek=15000 conv=notrunc status=none
	plug
	run ! dd if="$DEV" of=/dev/null bs=10240
	assert_contains "$output" '1+0 records in'
	assert_logged 'a.tap": the object at byte 10248 does not match its CRC'
}

@test "a full filesystem gives ENOSPC, and all that the tape accepted reads back" {
	mount --mkdir -t tmpfs -o size=256k tmpfs "$TMP/small"
	MOUNT=$TMP/small
	noise 512K "$TMP/data"
	add t type=tape backing="$MOUNT/a.tap"
	run ! dd if="$TMP/data" of="$DEV" bs=64k
	assert_matches "$output" 'No space left on device.*3\+0 records out'
	assert_logged 'a.tap" cannot grow: its filesystem has no space for it'
	unplug
	plug
	truncate -s 192K "$TMP/data"
	assert_tape_file "$TMP/data"
	assert_position 4
}

# bats test_tags=long
@test "files that cannot be a tape are refused by name, and a file in use is too" {
	refused() {
		echo "$1" >"$CFG/backing"
		run ! tee "$CFG/power" <<<1
		assert_logged "t/other: \"$1\" $2"
	}
	add t type=tape backing="$TMP/a.tap"
	add lower size_mb=1
	local disk=$DEV
	add t/other type=tape
	unplug
	refused "$TMP/a.tap" 'is in use by another vsas device'
	refused "$disk" 'is a block device, and a tape needs a regular file'
	tar -cf "$TMP/plain.tar" -C /etc passwd
	refused "$TMP/plain.tar" 'is damaged at byte [0-9]+: '
	[[ ! -e $TMP/plain.tar.vsas ]]
}

# bats test_tags=debug,long
@test "a filemark reaches the disk below the file, and the loss of that disk gives a write error" {
	add lower size_mb=32 write_cache_mb=16
	mkfs.ext4 -q "$DEV"
	mount --mkdir -o commit=3600 "$DEV" "$TMP/disk"
	MOUNT=$TMP/disk
	noise 300000 "$TMP/data"
	add t type=tape backing="$MOUNT/a.tap"
	dd if="$TMP/data" of="$DEV" bs=10000 status=none
	sg_raw -s 1000 -i /dev/zero "$SG" 0a 00 00 03 e8 00

	echo cut >"$CONFIGFS/lower/lower/power"
	assert_sense 03/0C/00 sg_raw "$SG" 10 00 00 00 00 00
	unplug
	umount "$MOUNT"
	select_paths lower
	plug
	mount "$DEV" "$MOUNT"
	select_paths t
	plug
	assert_tape_file "$TMP/data"
	tape eod
	assert_position 31
}
