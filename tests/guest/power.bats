#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The volatile write cache, the loss of power, and the recording's files.

load helpers
load queue

# put BLOCK TEXT [OFLAG] and get BLOCK use the start of a block of 4 KiB. Neither sends a flush.
put() { dd of="$DEV" bs=4k seek="$1" conv=sync "oflag=direct${3:+,$3}" status=none <<<"$2"; }

get() { dd if="$DEV" bs=4k skip="$1" count=1 iflag=direct status=none | head -n 1 | tr -d '\0'; }

tell() { echo "$*" >"$DBG/recording"; }

# files_after_cut MOUNT_OPTIONS [KEY=VALUE...]: sets KEPT to how many of 20 fsynced files ext4 keeps.
files_after_cut() {
	local number
	add_kind protocol=ssp write_cache_mb=8 "${@:2}"
	mkfs.ext4 -q -E nodiscard "$DEV"
	unplug && plug
	mount -o "$1" "$DEV" "$TMP"
	for number in {1..20}; do echo "$number" >"$TMP/file$number"; done
	sync "$TMP"/file*
	echo cut >"$CFG/power"
	umount "$TMP"
	plug
	mount "$DEV" "$TMP"
	KEPT=0
	for number in {1..20}; do
		[[ ! -f $TMP/file$number || $(<"$TMP/file$number") != "$number" ]] || KEPT=$((KEPT + 1))
	done
	umount "$TMP"
}

# bats test_tags=debug
@test "a cut loses what no flush or FUA has made durable, on disks and arrays and both front ends" {
	for kind in protocol=fcp 'frontend=block type=array'; do
		add_kind "$kind" write_cache_mb=1
		assert_equal "$(<"$SYSFS/queue/write_cache") $(<"$SYSFS/queue/fua")" 'write back 1'
		put 1 flushed
		put 2 discarded
		sync "$DEV"
		put 3 forced dsync
		put 1 lost
		put 4 lost
		blkdiscard --force --offset 8K --length 4K "$DEV" 2>/dev/null
		echo cut >"$CFG/power"
		assert_equal "$(<"$CFG/power")" 0
		assert_counter power_cuts 1
		assert_counter lost_blocks 24
		plug
		assert_equal "$(get 1) $(get 2) $(get 3) $(get 4)" 'flushed discarded forced '
	done
}

@test "ext4 keeps its fsynced files through a cut, but not with nobarrier" {
	files_after_cut barrier
	assert_equal "$KEPT" 20
	files_after_cut nobarrier
	assert_equal "$KEPT" 0
	assert_counter lost_blocks -gt 0
}

# bats test_tags=long
@test "ext4 loses its fsynced files on a drive that ignores flushes, unless the cut keeps the cache" {
	files_after_cut barrier ignore_flush=1
	assert_equal "$KEPT" 0
	assert_counter flushes -gt 0
	files_after_cut barrier ignore_flush=1 power_loss=keep
	assert_equal "$KEPT" 20
}

@test "a rule cuts the power as a flush arrives, and power 0 loses nothing" {
	add_kind protocol=ssp write_cache_mb=1
	put 1 unplugged
	echo 1 >"$CFG/ignore_flush"
	unplug && plug
	put 1 lost
	fault power_cut op=flush
	run ! sync "$DEV"
	assert_counter faults_fired 1
	assert_counter lost_blocks 8
	plug
	assert_equal "$(get 1)" unplugged
}

@test "a host's cut takes all its devices at one instant, under load" {
	local -a disks=()
	for name in a b; do
		add "host/$name" size_mb=16 write_cache_mb=1 power_loss=keep
		disks+=("$DEV")
	done
	# Each disk gets a number only after the other has acknowledged the one before.
	python3 - "${disks[@]}" <<-'EOF' 3>&- &
		import itertools, mmap, os, sys
		disks = [os.open(path, os.O_WRONLY | os.O_DIRECT) for path in sys.argv[1:]]
		block, alive = mmap.mmap(-1, 4096), {0, 1}
		for number in itertools.count(1):
		    block[:9] = b"%8d\n" % number
		    try:
		        os.pwrite(disks[number % 2], block, 4096)
		    except OSError:
		        alive.discard(number % 2)
		    if not alive:
		        break
	EOF
	wait_until assert_counter commands -gt 50 2>/dev/null
	echo cut >"$HOST_CFG/power"
	wait $!
	assert_equal "$(cat "$HOST_CFG"/{,a/,b/}power | xargs)" '0 0 0'
	echo 1 >"$HOST_CFG/power"
	local -a numbers=()
	for name in a b; do
		select_paths "host/$name"
		assert_counter power_cuts 1
		assert_counter flushes 0
		plug
		numbers+=("$(get 1)")
	done
	assert_matches "$((numbers[0] - numbers[1]))" '^-?1$'
}

# bats test_tags=debug,long
@test "fio verifies its data and tuples through a small cache, and a random cut tears no block" {
	add_kind protocol=ssp write_cache_mb=1 power_loss=random
	run_fio --rw=randwrite --bsrange=512-32k --size=2M --numjobs=2 --offset_increment=2M --verify=crc32c --fsync=200
	run_fio --rw=randwrite --size=4M
	assert_counter evicted_blocks -gt 0
	echo cut >"$CFG/power"
	assert_counter lost_blocks -gt 0
	plug
	dd if="$DEV" of=/dev/null bs=1M count=4 iflag=direct status=none
	assert_counter target_guard_errors 0
}

# bats test_tags=debug
@test "a recording shows its states with no replug, and gives the last one back" {
	add_kind protocol=ssp write_cache_mb=1
	put 1 base
	tell start
	put 1 first
	sync "$DEV"
	printf 'promised \xff\n' >>"$DBG/marks"
	put 2 second
	tell stop
	assert_equal "$(cut -d' ' -f1 "$DBG/events" | xargs)" 'write flush mark write'
	assert_equal "$(<"$DBG/marks")" $'promised \xff'
	tell state 2 0
	assert_equal "$(get 1) $(get 2)" 'base second'
	put 2 check
	assert_equal "$(dd if="$DBG/blocks" bs=520 skip=16 count=1 status=none | head -n 1)" check
	tell state 1
	assert_equal "$(get 1) $(get 2)" 'first '
	run ! tell state 3
	assert_logged 'disk/disk: recording: a state cannot have 3 writes of 2'
	tell discard
	assert_equal "$(get 1) $(get 2)" 'first second'
}

# bats test_tags=long
@test "at its limit a recording fails, and the I/O goes on" {
	add_kind frontend=block write_cache_mb=1
	tell start limit_mb=1
	run_fio --rw=write --bs=128k --size=2M --loops=2 --verify=crc32c
	assert_contains "$(<"$DBG/recording")" $'status failed\nreason it reached its limit of memory'
}

# bats test_tags=long
@test "a recording gives way when memory runs short, and the I/O goes on" {
	add disk size_mb=256 write_cache_mb=1
	dd if=/dev/urandom of="$TMP/data" bs=1M count=8 status=none
	hide_memory
	tell start
	for _ in {1..12}; do dd if="$TMP/data" of="$DEV" bs=1M oflag=direct status=none; done
	assert_contains "$(<"$DBG/recording")" 'reason the machine ran short of memory'
	cmp -n 8M "$TMP/data" "$DEV"
}

# bats test_tags=long,debug
@test "recordings start, change state and lose their power under fio" {
	for kind in "${KINDS[@]}" type=array; do
		add_kind "$kind" write_cache_mb=1 power_loss=random
		run_fio --rw=randrw --size=4M --numjobs=2 --fsync=50 --time_based --runtime=600 &>/dev/null 3>&- &
		for _ in 1 2 3; do
			tell start
			wait_until grep -q '^writes [1-9][0-9]' "$DBG/recording"
			for command in stop 'state 9 1 3' 'state 2' keep; do tell "$command"; done
		done
		tell start
		echo cut >"$HOST_CFG/power"
		wait $! && fail 'fio did not notice the cut'
		assert_counter power_cuts 1
		assert_counter target_guard_errors 0
		assert_contains "$(<"$DBG/recording")" 'status off'
	done
}
