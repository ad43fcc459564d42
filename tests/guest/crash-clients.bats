#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# `vsasctl crash` with the ready checks in examples/crash.
# bats file_tags=long

export BATS_TEST_TIMEOUT=3600
load helpers

# search STATUS EXAMPLE MOUNT-OPTIONS [OPTION...]: sets `output` to the JSON. With TYPE, mount need not probe.
search() {
	local example=examples/crash/$2.sh
	run --separate-stderr vsasctl crash rig --json --run "$example write $3" --check "exec $example check ${TYPE:+-t $TYPE}" "${@:4}"
	jq -r '"# \(.tried) of 10^\(.states_log10 | round) states, \(.failed) failed, \(.seconds | round) s"' <<<"$output" >&3
	output=$(jq 'del(.trials)' <<<"$output")
	((status == $1)) || fail "the status is $status, not $1:" "$output"
}

assert_finds() {
	search 3 "$1" "$2" --fail-fast
	assert_json ".failures[0] | .shrunk and (.lost | length) <= 2 and (.output | test(\"$3\"))"
}

assert_clean() {
	search 0 "$1" '' --states "$2"
	assert_json ".tried == $2 and .failed == 0"
}

add_ext4() {
	add rig size_mb=16 write_cache_mb=16 "$@"
	mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 "$DEV"
	TYPE=ext4
}

add_xfs() {
	add rig size_mb=300 write_cache_mb=16 pi_type=0 dix=off
	mkfs.xfs -q -d agcount=2 "$DEV"
	TYPE=xfs
}

add_raid5() {
	local policy=$1 name disks=()
	for name in "${@:2}"; do
		add "rig/$name" size_mb=8 write_cache_mb=1 pi_type=0
		disks+=("$DEV")
	done
	examples/crash/raid5.sh create "$policy" "${disks[@]}"
}

@test "ext4 with nobarrier loses a file" {
	add_ext4 block_size=4096
	assert_finds files '-o nobarrier' 'though fsync had returned'
}

@test "ext4 on a drive that ignores flushes loses a file" {
	add_ext4 block_size=4096 ignore_flush=1
	assert_finds files '' 'though fsync had returned'
}

@test "XFS that is told 'write through' loses a file" {
	add_xfs
	echo 'write through' >"/sys/block/${DEV#/dev/}/queue/write_cache"
	assert_finds files '' 'though fsync had returned'
}

@test "SQLite on a drive that ignores flushes loses a commit" {
	add_ext4 block_size=4096 ignore_flush=1
	assert_finds sqlite '' 'only [0-9]+ of|no such table'
}

@test "ext4 on blocks of 512 bytes does not survive a torn superblock" {
	add_ext4
	FILES=1 assert_finds files '' 'does not mount'
	assert_json '.failures[0].lost[0] | .lba == 0 and .torn'
}

@test "md RAID 5 has the write hole" {
	add_raid5 resync a b c
	assert_finds raid5 '' 'bystander [0-9]+ is damaged'
}

@test "md RAID 5 with a partial parity log keeps its bystanders" {
	add_raid5 ppl a b c
	assert_clean raid5 100
}

@test "md RAID 5 with a journal keeps its bystanders" {
	add_raid5 journal a b c log
	assert_clean raid5 100
}

@test "ext4 keeps its files in 500 states" {
	add_ext4 block_size=4096
	assert_clean files 500
}

@test "SQLite with WAL and FULL keeps its commits in 500 states" {
	add_ext4 block_size=4096
	assert_clean sqlite 500
}

@test "XFS keeps its files in 500 states" {
	add_xfs
	assert_clean files 500
}
