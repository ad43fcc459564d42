# SPDX-License-Identifier: GPL-2.0
# Rules about commands and bad blocks, as Linux and its tools meet them.
# tests/model/rules has the selectors and the schedules.

load helpers

read_block() { dd if="$1" bs=512 skip="$2" count=1 iflag=direct status=none; }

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
