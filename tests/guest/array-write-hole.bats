#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Linux md RAID 5 on vsas disks, when a write loses a frame and then the power.

load helpers

# assert_write_hole POLICY WRONG: so many bystanders are wrong if their disk is dead at the restart.
assert_write_hole() {
	local before="faults_fired 2
  bystanders, if their disk is dead at the restart: $2 of 8 wrong
  written blocks, after md has recovered:"
	local after="
  bystanders, if their disk fails after that: 0 of 8 wrong"
	run -0 examples/write-hole.sh "$1"
	assert_contains "${output%with the frame counter*}" "$before new0 new1 new4 new5 old4 old5 old6 old7$after"
	assert_contains "${output#*with the frame counter}" "$before new0 new1 old2 old3 old4 old5 old6 old7$after"
}

@test "the 2002 mode misplaces blocks, the frame counter does not, and both leave the write hole" {
	assert_write_hole resync 6
}

@test "md's partial parity log saves the bystanders in both modes" {
	assert_write_hole ppl 0
}
