#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# All features at once, against a shadow of each medium. On the debug kernel, KASAN and lockdep judge too.

load helpers

setup() {
	vsas_setup
	stop_udev
	unload
	# Other files load it. It would hold back the I/O of a path by its own idea of that path's state.
	[[ ! -d /sys/module/scsi_dh_alua ]] || wait_until rmmod scsi_dh_alua
}

torture() { TMPDIR=$TMP python3 -BS tests/guest/torture/torture.py "$@"; }

# bats test_tags=debug
@test "each fault and each disruption takes effect under I/O, and no block is wrong" {
	local decks=1
	[[ ! -e /sys/kernel/debug/failslab ]] || decks=2
	run -0 torture --seed 1 --decks "$decks"
	assert_matches "$output" "$decks unloads.*No wrong block"
}

@test "the shadow notices a drive that ignores flushes" {
	run -1 torture --seed 1 --only cut --hide ignore_flush
	assert_matches "$output" 'step cut took effect.*FAILED with seed 1 .* of shared: .* found version'
}

# bats test_tags=long
@test "the shadow notices a flipped bit and a lost write" {
	run -1 torture --seed 1 --only grow --hide flip
	assert_matches "$output" 'FAILED with seed 1 .* of plain: .* found bytes that nobody wrote'
	unload
	run -1 torture --seed 1 --only grow --hide lose_write
	assert_matches "$output" 'FAILED with seed 1 .* of plain: .* found version'
}
