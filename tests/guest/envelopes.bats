#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Every envelope, with good data, with every kind of corruption, and under races.

load helpers
load pi

# These disks come and go by the dozen. udev would take minutes to catch up.
setup_file() {
	stop_udev_watching
	stop_udev
}

teardown_file() { start_udev; }

@test "scsi: a round trip with each dix, type and block size" {
	pi_case round_trips scsi 1
}

# bats test_tags=long
@test "scsi: the same without DIF" {
	pi_case round_trips scsi 0
}

# bats test_tags=long
@test "block: a round trip with each dix, type and block size" {
	pi_case round_trips block 1
}

# bats test_tags=long
@test "block: the same without DIF" {
	pi_case round_trips block 0
}

@test "scsi: each corruption is caught as the manual's table says" {
	pi_case corruption_table scsi
}

# bats test_tags=long
@test "block: each corruption is caught as the manual's table says" {
	pi_case corruption_table block
}

@test "data written with dif=0 reads back with dif=1" {
	pi_case dif_turned_on
}

@test "a buffer that changes during a direct write never leaves a block that fails its guard" {
	pi_case changing_buffer
}

@test "overlapping reads and writes from two CPUs give no false guard error" {
	pi_case overlapping_io
}

@test "an application's guards are IP checksums on an IP host, and CRCs on the medium" {
	pi_case application_guards scsi
	pi_case application_guards block
}
