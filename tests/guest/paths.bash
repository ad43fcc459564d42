# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the tests of paths and LUNs share.

# add_pair HOST_A_SETTINGS HOST_B_SETTINGS [KEY=VALUE...]: makes the small disk a/disk, and its
# second path b/disk. Sets DEV_A, SG_A, DEV_B and SG_B, and uses a/disk.
add_pair() {
	remove_all
	echo "with $*:"
	# shellcheck disable=SC2086
	add a/disk size_mb=16 $1 "${@:3}" && add b/disk path_to=a/disk $2 || return
	DEV_B=$DEV SG_B=$SG
	use a/disk
	DEV_A=$DEV SG_A=$SG
}

# assert_ready SG: TEST UNIT READY has nothing to report.
assert_ready() { sg_raw "$1" 0 0 0 0 0 0 &>/dev/null || fail "$1 is not ready"; }

# assert_reports SG SENSE: it has that. udev then reads the disk again, and would take the next one.
assert_reports() { assert_sense "$2" sg_raw "$1" 0 0 0 0 0 0 && settle; }

# assert_refused FILE VALUE REGEX: the write fails, the log says why, and the value stays.
assert_refused() {
	local before
	before=$(<"$1")
	! echo "$2" 2>/dev/null >"$1" || fail "$1 took $2" || return
	assert_logged "$3" && assert_equal "$(<"$1")" "$before"
}
