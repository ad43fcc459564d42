#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# What users type into configfs and debugfs. rust/vsasctl/tests/cli/typing.rs has the tool's part.

load helpers

@test "configfs takes units, and the usual words for a switch and a protocol" {
	local file typed shown
	select_paths typed
	mkdir -p "$CFG"
	while read -r file shown typed; do
		echo "$typed" >"$HOST_CFG/$file"
		assert_equal "$file=$(<"$HOST_CFG/$file")" "$file=$shown"
	done <<-END
		protocol fcp fc
		protocol ssp SAS
		dix off 0
		dif 0 false
		typed/size_mb 1024 1G
		typed/write_cache_mb 16 16 MiB
		typed/block_size 4096 4k
		typed/pi_type 0 none
		typed/ato 1 on
		typed/ato 0 off
		typed/link down off
		power 1 true
	END
}

@test "debugfs takes spaces, dashes and any line ending, and shows text as it was typed" {
	select_paths typed
	mkdir -p "$CFG"
	printf '# a comment\rdrop frame = data lba=0–7\r\nhang\r' >"$DBG/faults"
	assert_equal "$(<"$DBG/faults")" $'drop frame=data lba=0-7 # hits=0\nhang # hits=0'
	run ! fault 'drop lba=7–0'
	run ! fault '“hang”'
	run ! fault 'drop frame=ack'
	assert_contains "$(LANG=C.UTF-8 dmesg)" 'not "7–0"'
	assert_logged 'type straight ones.*use drop primitive=ack'
}

@test "debugfs takes the usual words for the switches of the trace and the log of matches" {
	local file word
	add typed
	for file in trace matches; do
		for word in 1 0 true false ON off; do echo "$word" >"$DBG/$file"; done
		run ! sh -c "echo 2 >'$DBG/$file'"
	done
	fault drop frame=data op=write nth=1000
	for word in true:1 0:0; do
		echo "${word%:*}" >"$DBG/matches"
		dd if=/dev/zero of="$DEV" bs=3584 count=1 oflag=direct
		assert_equal "$(grep -vc '^#' "$DBG/matches")" "${word#*:}"
	done
}

@test "vsasctl passes on the module's refusal as it was typed" {
	run -1 vsasctl add typed backing=/nö/image
	assert_contains "$output" /nö/image
}
