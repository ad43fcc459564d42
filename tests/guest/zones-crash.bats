#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# `vsasctl crash` on zoned disks, bare and under the filesystems that know zones.
# shellcheck disable=SC2016,SC2030,SC2031

load helpers
load zones

FILES_SH=examples/crash/files.sh

setup() {
	vsas_setup
	head -c 1M /dev/urandom >"$TMP/data"
}

# Zone 0 starts with 4 KiB. The workload gives zone 1 two physical blocks, resets zone 0 and
# writes it again, and finishes zone 1.
WORKLOAD='put 1 8 && blkzone reset -c 1 "$DEV" && put 0 4 && blkzone finish -o 4096 -c 1 "$DEV"'

# Notes the pointers. Each zone must hold just what lies below its own, and take a write there.
check_zones() {
	local -a written
	local zone
	read -ra written <<<"$(pointers)"
	echo "${written[*]}" >>"$TMP/seen"
	for zone in 0 1; do
		holds $zone $((written[zone] == 4096 ? 8 : written[zone] / 2)) || return
		((written[zone] == 4096)) || put $zone 4 seek=$(((zone << 21) + written[zone] * 512)) || return
	done
}

# search NAME OPTION...: runs check_zones on each state of the disk in use.
search() {
	declare -f put holds pointers check_zones >"$TMP/functions"
	: >"$TMP/seen"
	run -0 env BASH_ENV="$TMP/functions" TMP="$TMP" DEV="$DEV" vsasctl crash "$@" --check 'bash -c check_zones'
	assert_contains "$output" 'Tried 8 of 8 states: none failed.'
	assert_equal "$(sort "$TMP/seen" | tr '\n' ,)" '0 0,0 16,0 4096,0 8,8 0,8 16,8 4096,8 8,'
}

@test "each state has prefixes and their pointers, across a reset and a finish" {
	local shape=(size_mb=4 zone_size_mb=2 physical_block_size=4096 write_cache_mb=1)
	add old "${shape[@]}"
	put 0 4
	search old --run "bash -c '$WORKLOAD'" --save "$TMP/saved"
	# Linux has the final pointers again.
	assert_equal "$(pointers)" '8 4096'
	put 0 4 seek=4096

	add new frontend=block "${shape[@]}"
	search new --load "$TMP/saved"
	add other size_mb=4 write_cache_mb=1
	run -1 vsasctl crash other --load "$TMP/saved" --check true
	assert_contains "$output" 'zone_size_mb=2'
}

# survives MKFS [ATTRIBUTE...]: the filesystem passes a search, and fails one on a drive that lies.
survives() {
	local search=(vsasctl crash disk --run "$FILES_SH write" --check "$FILES_SH check")
	add disk size_mb=256 zone_size_mb=4 block_size=4096 write_cache_mb=16 "${@:2}"
	$1 "$DEV"
	run -0 "${search[@]}" --states 60
	assert_contains "$output" 'Tried 60 of'
	$1 "$DEV"
	echo 1 >"$CFG/ignore_flush"
	run -3 "${search[@]}" --fail-fast --shrink 0
}

# bats test_tags=long
@test "btrfs keeps its promises on sequential zones alone" {
	survives 'mkfs.btrfs -qf -m single -n 4096' max_open_zones=14
}

# bats test_tags=long
@test "btrfs does not mount after a cut between the two copies of its metadata" {
	add disk size_mb=256 zone_size_mb=4 block_size=4096 write_cache_mb=16
	mkfs.btrfs -qf -m dup "$DEV"
	run -3 vsasctl crash disk --run "$FILES_SH write" --check "$FILES_SH check" --fail-fast
	assert_matches "$output" 'Lost +no write that had begun.*does not mount'
	assert_logged 'write pointer offset mismatch of zones in DUP profile'
}

# bats test_tags=long
@test "f2fs keeps its promises beside conventional zones" {
	survives 'mkfs.f2fs -qfm' frontend=block conventional_zones=8
}
