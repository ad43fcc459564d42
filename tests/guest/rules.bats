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
