# SPDX-License-Identifier: GPL-2.0
# A drive's health, as smartmontools and sg3-utils see it.

load helpers

# The bits of smartctl's exit status.
DISK_FAILING=8
SELF_TEST_FAILED=128

read_block() { dd if="$DEV" of=/dev/null bs=512 skip="$1" count=1 iflag=direct status=none; }

write_block() { dd if=/dev/zero of="$DEV" bs=512 seek="$1" count=1 oflag=direct status=none; }

smartd_once() { smartd --quit=onecheck --configfile=- <<<"$DEV -d scsi $*"; }

@test "smartctl finds a sound disk sound, and a long self-test names a bad block" {
	add disk size_mb=8
	run -0 smartctl -x "$DEV"
	assert_matches "$output" 'Health Status: OK.*Current Drive Temperature: +30 C.*start-stop cycles: +1.*grown defect list: 0'

	fault medium_error lba=5000 until=rewrite
	smartctl -t long "$DEV"
	run -"$SELF_TEST_FAILED" smartctl -x "$DEV"
	assert_matches "$output" 'Background long +Failed in first segment +1 +0 +5000 \[0x3 0x11 0x0\]'
	assert_matches "$output" '0000000000001388 +\[3,11,0\] +Require Write or Reassign'

	run -1 read_block 5000
	sg_reassign --address=5000 "$SG"
	read_block 5000
	read_counter faults_fired
	((COUNT > 0))
	run -0 smartctl --json -A -l error "$DEV"
	assert_json ".scsi_grown_defect_list == 1 and .scsi_error_counter_log.read.total_uncorrected_errors == $COUNT"
}

@test "smartctl -H and smartd report a failing disk" {
	add disk size_mb=8
	run -0 smartctl -H "$DEV"
	echo failing >"$CFG/health"
	run -"$DISK_FAILING" smartctl -H "$DEV"
	assert_contains "$output" 'Failure prediction threshold exceeded'
	run -0 smartd_once -H
	assert_contains "$output" 'SMART Failure: Failure prediction threshold exceeded'
	echo good >"$CFG/health"
	run -0 smartctl -H "$DEV"
}

@test "a block that sg_write_long marks fails until it is written" {
	add disk size_mb=8
	sg_write_long --wr_uncor --lba=5000 "$SG"
	run -1 read_block 5000
	assert_logged 'lba marked bad by application client'
	read_block 5001
	write_block 5000
	read_block 5000
}

# bats test_tags=long
@test "smartctl accepts an array, a disk on FC and a tape" {
	local setting
	for setting in type=array protocol=fcp; do
		add "${setting#*=}" size_mb=8 "$setting"
		run -0 smartctl -x "$SG"
		assert_matches "$output" 'Current Drive Temperature: +30 C.*Error counter log'
	done
	add tape type=tape
	run -4 smartctl -x "$SG"
	assert_contains "$output" 'does not support (tape) device characteristics'
	run -0 smartctl -a "$SG"
	assert_matches "$output" 'TapeAlert Supported.*Error counter log'
	echo failing >"$CFG/health"
	assert_contains "$(sg_logs --page=0x2e "$SG")" 'Predictive failure: 1'
}

# bats test_tags=long
@test "Linux takes a prediction in each way that MRIE offers, and loses no write" {
	local method
	add disk size_mb=8
	for method in 2 4 5; do
		echo good >"$CFG/health"
		sdparm --quiet --set=MRIE="$method" "$SG"
		settle
		echo failing >"$CFG/health"
		assert_sense "0$((method == 2 ? 6 : 5 - method))/5D/00" sg_raw "$SG" 0 0 0 0 0 0

		echo good >"$CFG/health" && echo failing >"$CFG/health"
		head -c 4096 /dev/urandom >"$TMP/data"
		dd if="$TMP/data" of="$DEV" bs=4k oflag=direct status=none
		# The write has taken the report.
		sg_raw "$SG" 0 0 0 0 0 0
		dd if="$DEV" bs=4k count=1 iflag=direct status=none | cmp - "$TMP/data"
	done
}

@test "the block front end takes a prediction with NO SENSE for a success" {
	add a/disk size_mb=8
	local scsi=$SG
	sdparm --quiet --set=MRIE=5 "$scsi"
	add b/disk frontend=block path_to=a/disk
	settle
	echo failing >"$CFG/health"
	dd if=/dev/zero of="$DEV" bs=4k count=1 oflag=direct status=none
	# The write has taken the report.
	sg_raw "$scsi" 0 0 0 0 0 0
}

# bats test_tags=long
@test "both paths show one drive's counts, heat and switches" {
	local -a nodes
	mapfile -t nodes < <(vsasctl add dual --paths 2 size_mb=8)
	dd if=/dev/zero of="${nodes[0]}" bs=4k count=3 oflag=direct status=none
	assert_matches "$(sg_logs --page=2 "${nodes[1]}")" $'Total bytes processed = 12288\n'
	sg_logs --reset "${nodes[1]}"
	assert_matches "$(sg_logs --page=2 "${nodes[0]}")" $'Total bytes processed = 0\n'

	vsasctl set dual-b temperature=70
	run -"$DISK_FAILING" smartctl -H "${nodes[0]}"
	assert_contains "$output" 'specified temperature exceeded'
	DEV=${nodes[1]} run -0 smartd_once -W 0,0,60
	assert_contains "$output" 'Temperature 70 Celsius reached critical limit'

	smartctl -s off "${nodes[0]}"
	run -0 smartctl -i -H "${nodes[0]}"
	assert_matches "$output" 'SMART support is: +Disabled'
	smartctl -s on "${nodes[0]}"
	run -"$DISK_FAILING" smartctl -H "${nodes[0]}"
	vsasctl remove dual
}
