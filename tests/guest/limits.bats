#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The limits of interface.rst's table. configfs.bats has those of folders and names, and
# tests/across-guests/memory-cap runs out of memory first.

load helpers

# refused FILE TEXT ERROR LOG: the write fails with ERROR, and the kernel logs the regex LOG.
refused() {
	dmesg --clear
	run ! dd of="$1" bs=1M iflag=fullblock conv=notrunc status=none <<<"$2"
	assert_contains "$output" "$3"
	assert_logged "$4"
}

@test "each attribute takes its limit, and names it to a larger value" {
	local limit
	select_paths lab/device
	mkdir -p "$CFG"
	for limit in write_cache_mb=1024 queue_depth=256 latency_us=60000000 lun=255 atomic_blocks=1024 type=enclosure slots=100; do
		echo "${limit#*=}" >"$CFG/${limit%=*}"
		[[ $limit == type=* ]] ||
			refused "$CFG/${limit%=*}" $((${limit#*=} + 1)) 'Invalid argument' "${limit%=*} .*${limit#*=}"
	done
}

@test "a ninth path, a fifth enclosure in a row and one zone too many are refused by name" {
	stop_udev
	local n
	mkdir -p "$CONFIGFS"/lab/{path{1..9},shelf{1..5},zoned}
	cd "$CONFIGFS/lab"
	echo 1 >power
	for n in {2..8}; do echo lab/path1 >"path$n/path_to"; done
	refused path9/path_to lab/path1 'No space left' 'the limit is 8 paths to a unit'
	for n in {1..5}; do
		echo enclosure >"shelf$n/type"
		echo 1 >"shelf$n/slots"
		((n == 1)) || echo "shelf$((n - 1))" >"shelf$n/enclosure"
		((n == 5)) || echo 1 >"shelf$n/power"
	done
	refused shelf5/power 1 'No space left' 'the limit is 4 enclosures in a row'
	echo 1048577 >zoned/size_mb
	echo 1 >zoned/zone_size_mb
	refused zoned/power 1 'Invalid argument' 'over 1048576 zones'
	cd /
}

@test "the files in debugfs name their limits" {
	stop_udev
	add disk write_cache_mb=1
	refused "$DBG/faults" "$(printf 'hang name=n%d\n' {1..20000})" 'Invalid argument' 'line 257: .* limit of 256 rules'
	refused "$DBG/trace" 'on 65537' 'Invalid argument' '1 to 65536'
	refused "$DBG/recording" 'start limit_mb=32769' 'Invalid argument' 32768
	echo 'start limit_mb=32768' >"$DBG/recording"
	printf '%04096d\n' 0 >"$DBG/marks"
	refused "$DBG/marks" "$(printf %04097d 0)" 'Invalid argument' 'limit of 4096 bytes'
}
