#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The SAS link, seen through /dev/sg so that no retry by sd hides anything.

load helpers

WRITE_16_BLOCKS=(2a 0 0 0 0 0 0 0 10 0)
READ_16_BLOCKS=(28 0 0 0 0 0 0 0 10 0)

# blocks FILE LETTER: 16 blocks, each filled with its own name, such as n07.
blocks() {
	local lba spaces name
	printf -v spaces '%128s' ''
	for lba in {00..15}; do
		name="$2$lba "
		printf %s "${spaces// /$name}"
	done >"$1"
}

write_blocks() { sg_raw --send=8192 --infile="$1" "$SG" "${WRITE_16_BLOCKS[@]}" 2>/dev/null; }

# The name in each of the first 16 blocks, or "torn" for a mixed one.
stored_names() {
	local block names=()
	sg_raw --request=8192 --outfile="$TMP/read" "$SG" "${READ_16_BLOCKS[@]}" 2>/dev/null
	while read -rN 512 block; do
		[[ ${block//"${block:0:4}"/} ]] && names+=(torn) || names+=("${block:0:3}")
	done <"$TMP/read"
	echo "${names[*]}"
}

# with_old_blocks ATTRIBUTE...: a disk that holds o00 to o15, and a file of new blocks.
with_old_blocks() {
	add disk size_mb=8 "$@"
	blocks "$TMP/old" o
	blocks "$TMP/new" n
	write_blocks "$TMP/old"
}

assert_write_fails() {
	assert_sense "$1" sg_raw --send=8192 --infile="$TMP/new" "$SG" "${WRITE_16_BLOCKS[@]}"
}

scsi_device() { echo "/sys/block/${DEV#/dev/}/device"; }

# bats test_tags=smoke
@test "a dropped write frame is noticed by the counter and sent again" {
	add disk size_mb=8
	head -c 64K /dev/urandom >"$TMP/data"
	fault drop frame=data op=write nth=3
	dd if="$TMP/data" of="$DEV" bs=64K oflag=direct status=none
	dd if="$DEV" bs=64K count=1 iflag=direct status=none | cmp - "$TMP/data"
	assert_counter faults_fired 1
	assert_counter counter_mismatches 1
	assert_counter retransmits -gt 0
	assert_counter failed_commands 0
	assert_equal "$(<"$DBG/faults")" 'drop frame=data op=write nth=3 # hits=1'
}

@test "SAS of 2002 puts later data on the wrong blocks" {
	with_old_blocks frame_counter=0 offset_check=0 retries=off pi_type=0
	fault drop frame=data op=write nth=3
	assert_write_fails 0B/4B/03
	assert_equal "$(stored_names)" 'n00 n01 n02 n03 n06 n07 n08 n09 n10 n11 n12 n13 n14 n15 o14 o15'
	assert_counter faults_fired 1
	assert_counter aborts 1
}

@test "either check alone leaves each block wholly old or wholly new" {
	with_old_blocks retries=off pi_type=0
	for check in 1:0:counter_mismatches 0:1:offset_errors; do
		IFS=: read -r counter offset noticed <<<"$check"
		echo "$counter" >"$CFG/frame_counter"
		echo "$offset" >"$CFG/offset_check"
		write_blocks "$TMP/old"
		fault drop frame=data op=write nth=3
		assert_write_fails 0B/4B/03
		assert_equal "$(stored_names)" 'n00 n01 n02 n03 o04 o05 o06 o07 o08 o09 o10 o11 o12 o13 o14 o15'
		assert_counter "$noticed" 1
	done
}

@test "with Type 1 alone the drive catches the shifted data" {
	with_old_blocks frame_counter=0 offset_check=0 retries=off pi_type=1
	write_blocks "$TMP/new"
	sg_raw --request=8320 --outfile="$TMP/protected" "$SG" 28 20 0 0 0 0 0 0 10 0
	write_blocks "$TMP/old"
	fault drop frame=data op=write nth=3
	assert_sense 0B/4B/03 sg_raw --send=8320 --infile="$TMP/protected" "$SG" 2a 20 0 0 0 0 0 0 10 0
	assert_counter target_guard_errors 1
	assert_equal "$(stored_names)" 'n00 n01 n02 o03 o04 o05 o06 o07 o08 o09 o10 o11 o12 o13 o14 o15'
}

@test "the twelve cases of 02-487r0 recover under both schemes" {
	with_old_blocks
	next=new
	for mode in standard:1 emdp:1 emdp:0; do
		echo "${mode%:*}" >"$CFG/retries"
		echo "${mode#*:}" >"$CFG/frame_counter"
		for frame in 'data op=read nth=2' 'xfer_rdy' 'data op=write nth=2'; do
			for rule in corrupt drop_ack drop drop_nak; do
				echo "$mode: $rule frame=$frame"
				reset_counters
				fault "$rule frame=$frame"
				write_blocks "$TMP/$next"
				sg_raw --request=8192 --outfile="$TMP/read" "$SG" "${READ_16_BLOCKS[@]}" 2>/dev/null
				[[ $(<"$TMP/read") == "$(<"$TMP/$next")" ]]
				assert_counter faults_fired 1
				assert_counter retransmits -gt 0
				assert_counter executed_commands 2
				[[ $next == new ]] && next=old || next=new
			done
		done
	done
}

@test "lost commands and responses are recovered, and nothing runs twice" {
	with_old_blocks
	for rule in {drop,corrupt,drop_ack,drop_nak}' frame='{command,response}; do
		reset_counters
		fault "$rule"
		write_blocks "$TMP/new"
		assert_counter faults_fired 1
		assert_counter executed_commands 1
	done
}

@test "without retries a read fails with the sense of the papers" {
	add disk size_mb=8 retries=off
	fault drop frame=data op=read nth=2
	assert_sense 0B/4B/03 sg_raw --request=8192 "$SG" "${READ_16_BLOCKS[@]}"
	fault corrupt frame=data op=read nth=2
	assert_sense 0B/4B/04 sg_raw --request=8192 "$SG" "${READ_16_BLOCKS[@]}"
	assert_counter faults_fired 2
}

@test "mode pages switch retries and set the burst size" {
	with_old_blocks
	sdparm --quiet --transport=sas --clear=TLR "$SG"
	fault drop frame=data op=write
	assert_write_fails 0B/4B/03

	echo emdp >"$CFG/retries"
	assert_matches "$(sdparm --quiet --get=EMDP "$SG")" '^EMDP +1'
	sdparm --quiet --clear=EMDP "$SG"
	fault drop frame=data op=write
	echo on >"$DBG/trace"
	assert_write_fails 0B/4B/03
	assert_matches "$(<"$DBG/trace")" 'DONE\(RETRANSMIT\).*DONE\(ACK/NAK_TIMEOUT\)'

	sdparm --quiet --set=MBS=4 "$SG"
	reset_counters
	write_blocks "$TMP/new"
	# COMMAND, four XFER_RDY with two DATA frames each, and RESPONSE.
	assert_counter frames 14
}

@test "ACKs lost for good give EIO, and clear brings the disk back" {
	add disk size_mb=8
	fault drop_ack count=0
	run timeout 60 dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct
	assert_equal "$status" 1
	assert_contains "$output" 'Input/output error'
	assert_counter ack_nak_timeouts -gt 8
	fault clear
	dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct status=none
}

@test "Linux aborts a hung command and sends it again" {
	with_old_blocks
	echo 1 >"$(scsi_device)/timeout"
	fault hang op=write
	dd if="$TMP/new" of="$DEV" bs=8K oflag=direct status=none
	assert_counter faults_fired 1
	assert_counter aborts 1
	assert_counter resets 0
	assert_equal "$(stored_names)" "$(echo n{00..15})"
}

@test "with lost_response=timeout, a lost response is left to Linux's timeout and error handler" {
	local protocol abort started
	for protocol in ssp:task fcp:abts; do
		abort=${protocol#*:}
		add "${protocol%:*}" size_mb=8 protocol="${protocol%:*}" retries=off lost_response=timeout
		echo 1 >"$(scsi_device)/timeout"
		fault drop frame=response op=write
		started=${EPOCHREALTIME/./}
		dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct status=none
		((${EPOCHREALTIME/./} - started >= 1000000))
		assert_counter faults_fired 1
		assert_counter executed_commands 2
		assert_counter aborts 1
		assert_counter resets 0

		fault drop frame=response op=write
		fault drop frame="$abort" count=9
		run ! sg_raw --timeout=1 --send=512 --infile=/dev/zero "$SG" 2a 0 0 0 0 0 0 0 1 0
		assert_contains "$output" DID_TIME_OUT
		assert_counter faults_fired 11
		assert_counter resets 1
	done
}

# bats test_tags=long
@test "the block front end also times out on a lost response, after a wait or without one" {
	local protocol latency started
	for protocol in ssp fcp; do
		add "$protocol" frontend=block size_mb=8 protocol=$protocol retries=off lost_response=timeout
		echo 500 >"/sys/block/${DEV#/dev/}/queue/io_timeout"
		for latency in 0 2000; do
			echo $latency >"$CFG/latency_us"
			reset_counters
			fault drop frame=response op=write
			started=${EPOCHREALTIME/./}
			dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct status=none
			((${EPOCHREALTIME/./} - started >= 500000))
			assert_counter faults_fired 1
			assert_counter executed_commands 2
			assert_counter aborts 1
		done
	done
}

@test "lost TASK frames drive the error handler on to a reset" {
	with_old_blocks
	echo 1 >"$(scsi_device)/timeout"
	fault hang op=write
	fault drop frame=task count=9
	dd if="$TMP/new" of="$DEV" bs=8K oflag=direct status=none
	assert_counter faults_fired 10
	assert_counter resets 1
	assert_equal "$(stored_names)" "$(echo n{00..15})"
}

@test "device and target resets travel in TASK frames" {
	add disk size_mb=8
	for reset in --device --target; do
		reset_counters
		fault corrupt frame=task
		sg_reset --no-esc "$reset" "$SG"
		assert_counter naks 1
		assert_counter resets 1
	done
}

@test "a power cut keeps the blocks that had arrived" {
	with_old_blocks pi_type=0
	fault power_cut op=write nth=5
	run ! write_blocks "$TMP/new"
	assert_counter faults_fired 1
	assert_equal "$(<"$CFG/power")" 0
	plug
	assert_equal "$(stored_names)" "$(echo n{00..07} o{08..15})"
}

@test "fio verifies its data at a bit error rate of 1e-6" {
	add disk size_mb=16
	for retries in standard emdp; do
		echo "$retries" >"$CFG/retries"
		reset_counters
		fault ber rate=1e-6 seed=1
		fio --name=noisy --filename="$DEV" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randwrite \
			--bsrange=512-256k --size=8M --offset_increment=8M --numjobs=2 --verify=crc32c --verify_fatal=1 \
			--verify_state_save=0 --output=/dev/null
		assert_counter faults_fired -gt 100
		assert_counter retransmits -gt 100
	done
}

@test "the same seed and commands give the same trace, from any CPU" {
	add disk size_mb=8
	for run in 42:0 42:1 43:0; do
		fault ber rate=1e-5 "seed=${run%:*}"
		echo on >"$DBG/trace"
		taskset -c "${run#*:}" dd if=/dev/zero of="$DEV" bs=4K count=24 oflag=direct status=none
		cp "$DBG/trace" "$TMP/$run"
	done
	grep -q damaged "$TMP/42:0"
	cmp "$TMP/42:0" "$TMP/42:1"
	run ! cmp -s "$TMP/42:0" "$TMP/43:0"
}

@test "each end of a phy counts the errors that it receives" {
	with_old_blocks queues=1
	phy=(/sys/class/sas_phy/*)
	fault corrupt frame=data op=write count=3
	fault corrupt frame=data op=read count=2
	write_blocks "$TMP/new"
	stored_names
	assert_equal "$(<"${phy[0]}/invalid_dword_count")" 2
	assert_equal "$(<"${phy[0]}/running_disparity_error_count")" 2
	assert_contains "$(sg_logs -p psp "$SG")" 'Invalid DWORD count = 3'
}

@test "phys can be disabled and reset" {
	with_old_blocks queues=2
	phy=(/sys/class/sas_phy/*)
	echo 0 >"${phy[0]}/enable"
	taskset -c 0 sg_raw "$SG" 0 0 0 0 0 0
	echo 0 >"${phy[1]}/enable"
	run ! sg_raw "$SG" 0 0 0 0 0 0
	assert_contains "$output" DID_NO_CONNECT
	echo 1 >"${phy[0]}/enable"
	echo 1 >"${phy[0]}/link_reset"
	assert_equal "$(<"${phy[0]}/loss_of_dword_sync_count")" 2
	assert_counter resets 0
	echo 1 >"${phy[0]}/hard_reset"
	assert_sense 06/29/02 sg_raw "$SG" 0 0 0 0 0 0
	assert_equal "$(stored_names)" "$(echo o{00..15})"
}

@test "a write with one bad rule adds none, and the log says why" {
	add disk size_mb=8
	printf 'drop frame=data\r\n# fine\r\ncorrupt frame=dta\r\n' >"$TMP/rules"
	run ! cp "$TMP/rules" "$DBG/faults"
	assert_contains "$output" 'Invalid argument'
	assert_logged 'line 3: .*"dta"'
	assert_equal "$(<"$DBG/faults")" ''
}
