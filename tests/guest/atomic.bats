#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# COMPARE AND WRITE and WRITE ATOMIC. libiscsi.bats has their conformance suites.
# shellcheck disable=SC2016

load helpers
load paths

# bats test_tags=debug
@test "two hosts that count with COMPARE AND WRITE lose no step" {
	add_pair '' protocol=fcp
	run -0 python3 "$BATS_TEST_DIRNAME/atomic/count.py" 100 "$SG_A" "$SG_A" "$SG_B" "$SG_B"
	assert_matches "$output" '^count 400, miscompares [1-9]'
	head -c 1024 /dev/zero >"$TMP/stale"
	assert_sense 0E/1D/00 sg_compare_and_write --in="$TMP/stale" --lba=0 "$SG_B"
	sg_compare_and_write --in="$TMP/stale" --lba=1 "$SG_B"
}

# bats test_tags=debug
@test "a bad block leaves all the old data under RWF_ATOMIC, and a part under a plain write" {
	local frontend
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=8 atomic_blocks=128
		xfs_io -d -c 'pwrite -A -V1 -b 64k -S 0x41 0 64k' "$DEV"
		fault medium_error lba=100 op=write count=0
		run xfs_io -d -c 'pwrite -A -V1 -b 64k -S 0x42 0 64k' "$DEV"
		assert_contains "$output" 'pwrite: '
		assert_counter faults_fired -ge 1
		assert_equal "$(head -c 64k "$DEV" | tr -s AB)" A
		run xfs_io -d -c 'pwrite -b 64k -S 0x42 0 64k' "$DEV"
		assert_equal "$(head -c 64k "$DEV" | tr -s AB)" BA
	done
}

# bats test_tags=long
@test "a crash search finds a torn plain write, and no torn atomic one" {
	local frontend check='[ "$(head -c 16k $VSAS_DEVICES | tr -s "\0AB" | wc -c)" = 1 ]'
	workload() { echo "xfs_io -d -c 'pwrite $1 -b 16k -S 0x41 0 16k' -c 'pwrite $1 -b 16k -S 0x42 0 16k' $DEV"; }
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=1 write_cache_mb=1 atomic_blocks=32
		run -0 vsasctl crash $frontend --run "$(workload '-A -V1')" --check "$check"
		assert_contains "$output" 'Tried 3 of 3 states: none failed.'
		blkdiscard -f "$DEV"
		run -3 vsasctl crash $frontend --fail-fast --run "$(workload '')" --check "$check"
		assert_contains "$output" 'torn: without'
	done
}
