#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Disks and arrays in files. The tests that need several guests are in tests/across-guests.

# The stack tracer is slow.
# shellcheck disable=SC2034
BATS_TEST_TIMEOUT=900

load helpers
load pi

setup() {
	vsas_setup
	stop_udev
	IMAGE=$TMP/image
	head -c 65536 /dev/urandom >"$TMP/data"
}

# A device holds its files, so it must go before the mounts below them.
teardown() {
	local power
	for power in "$CONFIGFS"/upper/*/power; do
		[[ ! -e $power ]] || echo 0 >"$power"
	done
	[[ ! ${LOOP-} ]] || losetup -d "$LOOP"
	[[ ! ${SMALL-} ]] || umount "$SMALL"
	vsas_teardown
}

# Without udev, a disk is ready when it opens.
wait_for_nodes() { wait_until disk_opens; }

disk_opens() {
	DEV=/dev/$(<"$CFG/dev") SG=/dev/$(<"$CFG/sg")
	[[ -b $DEV ]] && : 2>/dev/null <"$DEV"
}

# write_data PLACE [DD-OPTION...] and has_data PLACE count in units of the data's size.
write_data() { dd if="$TMP/data" of="$DEV" bs=64k seek="$1" oflag=direct status=none "${@:2}"; }

has_data() { dd if="$DEV" bs=64k skip="$1" count=1 iflag=direct status=none | cmp -s - "$TMP/data"; }

# refused FILE ERROR REASON [KEY=VALUE...]: a new device on FILE does not power on.
refused() {
	local folder=$CONFIGFS/upper/refused setting
	mkdir -p "$folder"
	echo 1 >"$CONFIGFS/upper/power"
	for setting in "backing=$1" "${@:4}"; do
		echo "${setting#*=}" >"$folder/${setting%%=*}"
	done
	if echo 1 2>"$TMP/error" >"$folder/power"; then
		fail "$1 was taken"
	fi
	assert_contains "$(<"$TMP/error")" "$2"
	assert_logged "upper/refused: \"$1(\.vsas)?\" $3"
	rmdir "$folder"
}

# bats test_tags=debug
@test "blocks, tuples, names and damage outlive the module, in a raw image" {
	add first backing="$IMAGE" size_mb=8 product=Kept
	local wwn
	wwn=$(<"$CFG/wwn")
	assert_equal "$(<"/sys/block/${DEV##*/}/queue/write_cache")" 'write back'
	write_data 1
	fault flip at=media lba=4000
	reload disks=0
	cmp -i 65536:0 -n 65536 "$IMAGE" "$TMP/data"
	add second backing="$IMAGE"
	assert_equal "$(<"$CFG/size_mb") $(<"$CFG/product") $(<"$CFG/wwn")" "8 Kept $wwn"
	head -c 1024 "$TMP/data" >"$TMP/two"
	sg_raw -r 1040 -o "$TMP/blocks" "$SG" 28 20 00 00 00 80 00 00 02 00
	pi_case check_blocks "$TMP/two" "$TMP/blocks" 128
	assert_sense 0B/10/01 sg_raw -r 512 "$SG" 28 00 00 00 0f a0 00 00 01 00
}

# bats test_tags=smoke
@test "an array keeps a file for each member, and a discard punches holes in them" {
	add array type=array drives=4 stripe_blocks=8 size_mb=8 backing="$IMAGE" frontend=block
	write_data 0
	unplug
	cmp -i 0:12288 -n 4096 "$IMAGE.4" "$TMP/data"
	assert_equal "$(stat -c '%s %b' "$IMAGE.4")" '2097152 32'
	plug
	has_data 0
	blkdiscard -q "$DEV"
	assert_equal "$(stat -c '%s %b' "$IMAGE.4")" '2097152 0'
	cmp -n 65536 "$DEV" /dev/zero
}

# bats test_tags=long,debug
@test "flush and FUA reach the storage of a block device, which is held exclusively" {
	local command lower
	add lower size_mb=4 write_cache_mb=1
	lower=$DEV
	for command in '35 00 00 00 00 00 00 00 00 00' '2a 08 00 00 00 00 00 00 01 00'; do
		add upper/disk backing="$lower" pi_type=0
		head -c 65536 /dev/urandom >"$TMP/data"
		write_data 1
		# shellcheck disable=SC2086
		sg_raw -s 512 -i /dev/zero "$SG" $command
		write_data 2
		refused "$lower" 'Device or resource busy' 'is in use'
		use lower
		echo cut >"$CFG/power"
		rmdir "$CONFIGFS/upper/disk"
		plug
		has_data 1
		run ! has_data 2
		lower=$DEV
	done
	rm /dev/sd*.vsas
}

@test "a file in use, of the wrong kind, or on the device itself is refused by name" {
	local busy='Device or resource busy' invalid='Invalid argument'
	# Without a journal, ext4 changes metadata that is being written, and so breaks a guard from Linux.
	add disk backing="$IMAGE" size_mb=4 dix=off
	ln "$IMAGE" "$TMP/link"
	refused "$TMP/link" "$busy" 'is in use by another vsas device'
	run ! flock -n "$IMAGE" true
	mkfs.ext4 -q -O ^has_journal "$DEV"
	mkdir "$TMP/mnt"
	mount "$DEV" "$TMP/mnt"
	cp "$TMP/data" "$TMP/mnt/inner"
	mount -o remount,ro "$TMP/mnt"
	refused "$DEV" "$busy" 'is in use: it is mounted'
	unplug
	echo "$TMP/mnt/inner" >"$CFG/backing"
	run ! plug
	assert_logged 'disk/disk: ".*/inner" lies on this same device'
	refused "$DEV" 'No such file' 'does not exist, and vsas makes no image in /dev'

	modprobe loop
	LOOP=$(losetup --find --show "$IMAGE")
	refused "$IMAGE" "$busy" 'is in use by a loop device'
	# shellcheck disable=SC2094 # The file is only held open.
	refused "$TMP/data" "$busy" 'is in use: something has it open for writing' 9>>"$TMP/data"
	refused "$TMP/data" "$invalid" 'has size_mb 1, but size_mb is set to 2' size_mb=2
	refused "$TMP/none/image" 'No such file' 'or its directory does not exist'
	mkfifo "$TMP/pipe"
	refused "$TMP/pipe" "$invalid" 'is neither a regular file nor a block device'
}

@test "a full filesystem gives a sense code, and all that was written stays" {
	# An earlier test may have used up the module's share of the log.
	reload disks=0
	SMALL=$TMP/small
	mkdir "$SMALL"
	mount -t tmpfs -o size=160k small "$SMALL"
	add upper/disk backing="$SMALL/image" size_mb=4
	write_data 0
	write_data 1
	assert_sense 07/27/07 sg_raw -s 65536 -i "$TMP/data" "$SG" 2a 00 00 00 01 00 00 00 80 00
	assert_logged 'image" cannot grow: its filesystem has no space for it'
	unplug
	plug
	has_data 0
	has_data 1
	blkdiscard -q --length 64k "$DEV"
	write_data 2
	has_data 2
}

# bats test_tags=long,debug
@test "a read-only file gives a write-protected disk of its exact size, with escape tuples" {
	local frontend
	chmod a-w "$TMP/data"
	for frontend in block scsi; do
		remove_all
		add disk backing="$TMP/data" frontend=$frontend
		assert_equal "$(<"/sys/block/${DEV##*/}/ro") $(<"/sys/block/${DEV##*/}/size")" '1 128'
		has_data 0
	done
	assert_sense 07/27/00 sg_raw -s 512 -i /dev/zero "$SG" 2a 00 00 00 00 00 00 00 01 00
	sg_raw -r 520 -o "$TMP/block" "$SG" 28 20 00 00 00 00 00 00 01 00
	assert_equal "$(od -An -tx8 -j512 "$TMP/block")" ' ffffffffffffffff'
	[[ ! -e $TMP/data.vsas ]]
}

@test "a power cut takes unflushed writes out of the file, and a recording's states leave it alone" {
	add disk backing="$IMAGE" size_mb=4 write_cache_mb=1
	write_data 0 conv=fsync
	write_data 1
	echo cut >"$CFG/power"
	cmp -n 65536 "$IMAGE" "$TMP/data"
	cmp -i 65536:0 -n 65536 "$IMAGE" /dev/zero
	plug
	echo start >"$DBG/recording"
	write_data 2
	echo stop >"$DBG/recording"
	cp "$IMAGE" "$TMP/final"
	echo state 0 >"$DBG/recording"
	has_data 0
	run ! has_data 2
	write_data 3 conv=fsync
	has_data 3
	echo discard >"$DBG/recording"
	has_data 2
	unplug
	cmp "$IMAGE" "$TMP/final"
}

# bats test_tags=long
@test "a disk of the module's parameters takes the size of a file, and a format is kept" {
	reload
	use default/disk0
	unplug
	echo "$TMP/data" >"$CFG/backing"
	plug
	sg_format --format --quick --wait --size=4096 --fmtpinfo=0 "$SG"
	reload disks=0
	add disk backing="$TMP/data"
	assert_equal "$(<"$CFG/block_size") $(<"$CFG/pi_type") $(stat -c '%s %b' "$TMP/data")" '4096 0 65536 0'
}

# bats test_tags=long,debug
@test "a file on XFS on another vsas disk stays under 13,500 bytes of stack" {
	local type deepest tracing=/sys/kernel/tracing tracer=/proc/sys/kernel/stack_tracer_enabled
	mkdir "$TMP/mnt"
	add lower size_mb=320
	mkfs.xfs -q -K "$DEV"
	mount "$DEV" "$TMP/mnt"
	for type in disk array; do
		if [[ -e $tracer ]]; then
			[[ -e $tracing/stack_max_size ]] || mount -t tracefs tracefs "$tracing"
			echo 0 >"$tracing/stack_max_size"
			echo 1 >"$tracer"
		fi
		add "upper/$type" type=$type backing="$TMP/mnt/$type" size_mb=16 write_cache_mb=1
		write_data 0 conv=fsync
		write_data 100
		blkdiscard -q --offset 4096 --length 8192 "$DEV"
		echo cut >"$CFG/power"
		echo 3 >/proc/sys/vm/drop_caches
		plug
		has_data 0
		dd if=/dev/zero of="$DEV" bs=512 seek=1 count=1 oflag=direct,sync status=none
		[[ -e $tracer ]] || continue
		echo 0 >"$tracer"
		deepest=$(<"$tracing/stack_max_size")
		echo "# $type: $deepest bytes" >&3
		((deepest > 0 && deepest < 13500)) || fail "$(<"$tracing/stack_trace")"
	done
	[[ -e $tracer ]] || skip "the I/O worked, but the kernel has no stack tracer"
}
