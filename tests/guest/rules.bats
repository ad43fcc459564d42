# SPDX-License-Identifier: GPL-2.0
# Rules about commands and bad blocks, as Linux and its tools meet them.
# tests/model/rules has the selectors and the schedules.

load helpers

read_block() { dd if="$1" bs=512 skip="$2" count=1 iflag=direct status=none; }

@test "fail ends a command with any sense or status, and Linux retries BUSY" {
	add disk size_mb=8
	fault fail sense=04/44/00 opcode=0x35
	read_block "$DEV" 0 >/dev/null
	assert_sense 04/44/00 sg_raw "$SG" 35 0 0 0 0 0 0 0 0 0
	fault fail status=reservation_conflict op=unmap
	run ! blkdiscard --force --length 4096 "$DEV"
	assert_logged 'reservation conflict'
	reset_counters
	fault fail status=busy op=read lba=9 count=3
	read_block "$DEV" 9 >/dev/null
	assert_counter faults_fired 3
	assert_counter commands 4
}

@test "the same seed makes a chance fail the same commands" {
	failures() {
		vsasctl set disk seed="$1"
		sg_dd if="$SG" of=/dev/null bs=512 bpt=1 count=40 coe=1 2>&1 | grep -i 'unrecovered read error at'
	}
	add disk size_mb=8
	fault medium_error op=read chance=0.3
	local first
	first=$(failures 7)
	assert_counter faults_fired -ge 4
	assert_counter faults_fired -le 24
	assert_equal "$(failures 7)" "$first"
	[[ $(failures 8) != "$first" ]]
}

@test "md heals a bad block by writing it again" {
	local good
	add md/good size_mb=8
	good=$DEV
	add md/bad size_mb=8
	stop_udev
	mdadm --quiet --create /dev/md0 --run --level=1 --metadata=1.0 --bitmap=none --assume-clean \
		--raid-devices=2 "$DEV" --write-mostly "$good"
	echo precious | dd of=/dev/md0 bs=512 seek=5000 conv=sync oflag=direct status=none
	fault medium_error lba=5000-5001 until=rewrite
	run ! read_block "$DEV" 5000
	run ! read_block "$DEV" 5000

	assert_equal "$(read_block /dev/md0 5000 | tr -d '\0')" precious
	assert_logged 'read error corrected'
	assert_equal "$(read_block "$DEV" 5000 | tr -d '\0')" precious
	assert_equal "$(</sys/block/md0/md/degraded)" 0
	assert_sense 03/11/00 sg_raw -r 512 "$SG" 28 0 0 0 13 89 0 0 1 0
	assert_matches "$(<"$DBG/faults")" ' healed=1$'
}

# bats test_tags=debug
@test "a rule on one device wakes one on another of its host, and on no other host" {
	add other/disk size_mb=1
	add rig/second size_mb=1
	local second=$SG
	add rig/first size_mb=1
	fault medium_error op=read lba=9 name=first
	run -1 vsasctl fault other/disk fail sense=04/44/00 after=first
	assert_contains "$output" 'would never wake'
	vsasctl fault rig/second fail sense=04/44/00 opcode=0x35 after=first
	sg_raw "$second" 35 0 0 0 0 0 0 0 0 0
	run ! read_block "$DEV" 9
	assert_sense 04/44/00 sg_raw "$second" 35 0 0 0 0 0 0 0 0 0
}

# bats test_tags=debug
@test "Linux gets its data through rewritten and repeated frames, on both protocols" {
	local protocol rule
	head -c 8192 /dev/urandom >"$TMP/data"
	for protocol in ssp fcp; do
		add "$protocol" size_mb=1 protocol="$protocol"
		for rule in 'rewrite frame=xfer_rdy field=offset value=512' 'duplicate frame=data op=write' \
			'rewrite frame=data op=read field=offset value=4'; do
			fault "$rule"
			dd if="$TMP/data" of="$DEV" bs=8k oflag=direct status=none
			dd if="$DEV" bs=8k count=1 iflag=direct status=none | cmp - "$TMP/data"
		done
		assert_counter faults_fired 3
		assert_counter offset_errors -ge 2
		assert_counter counter_mismatches -ge 1
		# Only the tuples can tell that a write has gone to the wrong block.
		fault rewrite frame=command op=write field=lba value=100
		run ! dd if="$TMP/data" of="$DEV" bs=8k oflag=direct status=none
		assert_counter target_ref_errors 1
	done
}

# bats test_tags=long
@test "Linux's error handler gets past an abort and a waiting command with a wrong tag" {
	add disk size_mb=1
	echo 1 >"/sys/block/${DEV##*/}/device/timeout"
	fault $'delay ms=2500 op=read lba=9\nrewrite frame=task field=managed_tag value=77'
	read_block "$DEV" 9 >/dev/null
	fault $'delay ms=50 op=read lba=9\nrewrite frame=command op=read lba=9 field=tag value=0x7777'
	read_block "$DEV" 9 >/dev/null
	sleep 2
	read_block "$DEV" 9 >/dev/null
	assert_counter faults_fired 4
}
