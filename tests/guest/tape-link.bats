#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A tape drive behind a link that loses frames.

load helpers
load tape

@test "a 64 MiB backup survives bit errors under both retry schemes" {
	# Each line has its own number, so a block in the wrong place cannot pass.
	seq -f %01023.0f 65536 >"$TMP/data"
	for scheme in standard emdp; do
		add "$scheme" type=tape size_mb=80 retries="$scheme"
		fault ber rate=1e-7 seed=42
		tar -b 512 -cf "$DEV" -C "$TMP" data
		assert_counter faults_fired -ge 25
		assert_counter retransmits -ge 25
		# 64 MiB and a header take 257 records, and a filemark follows.
		assert_position 258
		tape rewind
		reset_counters
		run -0 tar -b 512 --compare -f "$DEV" -C "$TMP"
		assert_equal "$output" ""
		assert_counter faults_fired -ge 25
		assert_counter failed_commands 0
	done
}

@test "without retries a lost frame fails the job with the sense of 02-487r0" {
	add t type=tape retries=off
	noise 100000 "$TMP/data"
	# Records have ten frames: this is the last of the third.
	fault drop frame=data op=write nth=30
	run ! tar -cf "$DEV" -C "$TMP" data
	assert_contains "$output" "Input/output error"
	assert_logged "Aborted Command.*Ack/nak timeout"
	assert_counter faults_fired 1
	tape rewind
	assert_equal "$(dd if="$DEV" bs=10240 status=none | wc -c)" 20480

	tape rewind
	fault drop frame=xfer_rdy
	assert_sense 0B/4B/03 sg_raw -s 1024 -i "$TMP/data" "$SG" 0a 00 00 04 00 00
	fault corrupt frame=xfer_rdy
	assert_sense 0B/4B/04 sg_raw -s 1024 -i "$TMP/data" "$SG" 0a 00 00 04 00 00
	fault drop frame=data op=read nth=3
	assert_sense 0B/4B/03 sg_raw -r 10240 "$SG" 08 00 00 28 00 00
	fault corrupt frame=data op=read nth=3
	assert_sense 0B/4B/04 sg_raw -r 10240 "$SG" 08 00 00 28 00 00
	assert_counter faults_fired 5
	assert_position 0
}

@test "a plain retry corrupts the backup on a streaming tape, and transport retries do not" {
	local a="record: a1 a2 a3 a4 a5 a6 a7 a8" b="record: b1 b2 b3 b4 b5 b6 b7 b8" c="record: c1 c2 c3 c4 c5 c6 c7 c8"
	local again="the command failed, and the program tries again" rule="rule for tape: drop frame=data"
	run -0 examples/tape-retry.sh
	assert_equal "$output" "A streaming tape with retries=off
  $rule op=write nth=7
  $again
  $a
  record: b1 b2 b3 b4
  $b
  $c
  the restored data is corrupt
  $rule op=read nth=7
  $a
  $again
  $c
  the restored data is corrupt
A streaming tape with retries=standard
  $rule op=write nth=7
  $a
  $b
  $c
  the restored data is intact
  $rule op=read nth=7
  $a
  $b
  $c
  the restored data is intact
  faults_fired 4"
}

# assert_tlr SUPPORTED ENABLED: sysfs and the drive's own pages agree on both.
assert_tlr() {
	local class=(/sys/class/sas_end_device/*)
	assert_equal "$(<"${class[0]}/tlr_supported") $(<"${class[0]}/tlr_enabled")" "$1 $2"
	assert_matches "$(sg_vpd --page=pslu "$SG")" "TLR control supported: $1"
	assert_matches "$(sdparm --transport=sas --get=TLR "$SG")" "TLR +$2"
}

@test "tlr_supported and tlr_enabled follow the attribute and the mode page" {
	add t type=tape
	assert_tlr 1 1
	sdparm --quiet --transport=sas --clear=TLR "$SG"
	assert_tlr 1 0
	fault drop frame=data op=write
	assert_sense 0B/4B/03 sg_raw -s 512 -i /dev/zero "$SG" 0a 00 00 02 00 00
	for scheme in off emdp; do
		echo "$scheme" >"$CFG/retries"
		assert_tlr 0 0
	done
	echo standard >"$CFG/retries"
	assert_tlr 1 1
	fault drop frame=data op=write
	sg_raw -s 512 -i /dev/zero "$SG" 0a 00 00 02 00 00
	assert_counter faults_fired 2
}
