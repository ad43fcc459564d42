#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Bacula's own test of a tape drive.

load helpers

@test "btape passes its test command" {
	# btape writes 20,000 blocks at a time: 1.3 GB at its default size.
	local block_size=1024
	add t type=tape size_mb=32
	cat >"$TMP/bacula-sd.conf" <<-END
		Storage {
		  Name = vsas-sd
		  Working Directory = "$TMP"
		  Pid Directory = "$TMP"
		  Plugin Directory = /usr/lib/bacula
		}
		Director {
		  Name = vsas-dir
		  Password = unused
		}
		Device {
		  Name = drive
		  Media Type = vsas
		  Device Type = Tape
		  Archive Device = $DEV
		  Maximum Block Size = $block_size
		}
	END
	run -0 btape -c "$TMP/bacula-sd.conf" drive <<<$'test\nquit'
	[[ $output != *"NOT correct"* && $output != *ERR=* && $output != *[Ff]ailed* ]]
	assert_contains "$output" "10000 blocks re-read correctly."
	assert_contains "$output" "Block 20000 re-read correctly."
	assert_contains "$output" "Total files=4, blocks=7"
	assert_contains "$output" "Block re-read correct. Test succeeded!"
	assert_contains "$output" "=== End Forward space files test ==="
}
