#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Fibre Channel: Class 3 recovery with REC and SRR.

load helpers
load tape

READ_16_BLOCKS=(28 0 0 0 0 0 0 0 10 0)
WRITE_16_BLOCKS=(2a 0 0 0 0 0 0 0 10 0)
# tar makes five records of 64 KiB of this much, and closing the tape adds a filemark.
FILE_SIZE=300K
OBJECTS=6

add_tape() {
	add tape protocol=fcp type=tape
	mkdir "$TMP/from" "$TMP/to"
	tape rewind
}

# lose OP FRAME...: zeroes the counters, and drops one frame of each kind. The
# first kind is that of the second command, or of the second frame.
lose() {
	local op=$1 nth=2 frame
	reset_counters
	for frame in "${@:2}"; do
		fault drop frame="$frame" op="$op" nth=$nth
		nth=1
	done
}

# assert_recovered FAULTS
assert_recovered() {
	assert_counter faults_fired "$1"
	assert_counter rec_sent -ge 1
	assert_counter failed_commands 0
	read_counter commands
	assert_counter executed_commands "$COUNT"
}

# backup_and_restore FRAME...: both meet the loss of each FRAME, but a read has no XFER_RDY.
backup_and_restore() {
	echo "losing $*"
	noise $FILE_SIZE "$TMP/from/file"
	lose write "$@"
	tar -b 128 -cf "$DEV" -C "$TMP/from" file
	assert_recovered $#
	assert_position $OBJECTS
	tape rewind

	lose read "${@/xfer_rdy/data}"
	tar -b 128 -xf "${DEV/nst/st}" -C "$TMP/to"
	assert_recovered $#
	cmp "$TMP/from/file" "$TMP/to/file"
}

@test "disks and tapes are on fc:, and need no REC or SRR without a fault" {
	local disk
	add fc/disk protocol=fcp size_mb=8
	disk=$DEV
	noise 1M "$TMP/data"
	add fc/tape type=tape
	run -0 lsscsi -t
	assert_matches "$output" "disk +fc:0x[0-9a-f]{16},0x02[0-9a-f]{4} +$disk"
	assert_matches "$output" "tape +fc:0x[0-9a-f]{16},0x02[0-9a-f]{4} +${DEV/nst/st}"

	for name in fc/tape fc/disk; do
		use $name
		dd if="$TMP/data" of="${DEV/nst/st}" bs=256K status=none
		dd if="${DEV/nst/st}" bs=256K count=4 status=none | cmp - "$TMP/data"
		assert_counter frames -ge 1024
		for counter in rec_sent srr_sent aborts retransmits connections; do
			assert_counter $counter 0
		done
	done
}

@test "protected disk I/O survives lost frames, and a flipped bit is caught" {
	local frame
	add disk protocol=fcp size_mb=8
	noise 256K "$TMP/data"
	for frame in command xfer_rdy data response rec srr abts; do
		fault drop frame=$frame op=write
	done
	fault corrupt frame=data op=read nth=20
	fault drop frame=rec_reply op=read
	dd if="$TMP/data" of="$DEV" bs=256K oflag=direct status=none
	dd if="$DEV" bs=256K count=1 iflag=direct status=none | cmp - "$TMP/data"
	assert_recovered 9
	assert_counter counter_mismatches 2
	assert_counter guard_conversions 1024

	fault flip at=hba op=write lba=3 count=0
	run ! dd if="$TMP/data" of="$DEV" bs=4K count=1 oflag=direct status=none
	assert_counter target_guard_errors -ge 1
	fault flip at=media lba=100 field=ref
	assert_sense 0B/10/03 sg_raw --request=520 "$SG" 28 20 0 0 0 64 0 0 1 0
}

@test "a tape block keeps its CRC through a retransmission, and a wrong one is refused" {
	add_tape
	sdparm --quiet --set=LBPM=2,LBPIL=4,LBP_W=1,LBP_R=1 "$SG"
	printf '123456789\x83\x92\x06\xe3' >"$TMP/good"
	printf '123456780\x83\x92\x06\xe3' >"$TMP/bad"
	reset_counters
	fault drop frame=data op=write
	fault drop frame=data op=read
	sg_raw --send=13 --infile="$TMP/good" "$SG" 0a 0 0 0 0d 0
	assert_sense 04/10/01 sg_raw --send=13 --infile="$TMP/bad" "$SG" 0a 0 0 0 0d 0
	tape rewind
	sg_raw --request=13 --outfile="$TMP/read" "$SG" 08 0 0 0 0d 0
	cmp "$TMP/good" "$TMP/read"
	assert_counter srr_sent 2
}

@test "a tape backup and restore survives the loss of each information unit" {
	local frame
	add_tape
	for frame in command xfer_rdy data response; do
		backup_and_restore $frame
	done
}

@test "a tape backup and restore survives the loss of each recovery frame" {
	add_tape
	backup_and_restore data rec rec_reply srr srr_reply
	backup_and_restore command abts abts_reply rrq rrq_reply
}

@test "a target that rejects REC or cannot resend fails the command" {
	add disk protocol=fcp size_mb=8 retries=off
	fault drop frame=xfer_rdy op=write
	assert_sense 0B/4B/06 sg_raw --send=8192 --infile=/dev/zero "$SG" "${WRITE_16_BLOCKS[@]}"
	assert_counter rec_sent 1
	assert_counter srr_sent 0
	assert_counter aborts 1

	echo emdp >"$CFG/retries"
	sdparm --quiet --clear EMDP "$SG"
	fault drop frame=data op=read
	assert_sense 04/48/00 sg_raw --request=8192 "$SG" "${READ_16_BLOCKS[@]}"
	assert_counter srr_sent 1

	run ! fault drop_ack frame=data
	assert_logged 'drop_ack.*Class 3 frames are not acknowledged'
}

@test "each command has a new OX_ID, so a lost one is not taken for the one before" {
	add_tape
	echo on >"$DBG/trace"
	fault drop frame=command nth=2
	sg_raw "$SG" 10 0 0 0 1 0
	sg_raw "$SG" 10 0 0 0 1 0
	assert_equal "$(grep 'frame=command' "$DBG/trace" | grep -o 'tag=[0-9]*' | sort -u | wc -l)" 3
	assert_counter faults_fired 1
	assert_counter srr_sent 0
	assert_position 2
}

@test "a hung command is polled with REC until Linux aborts it" {
	add disk protocol=fcp size_mb=8
	echo 1 >"/sys/block/${DEV#/dev/}/device/timeout"
	noise 4K "$TMP/data"
	fault hang op=write
	dd if="$TMP/data" of="$DEV" bs=4K oflag=direct status=none
	assert_counter rec_sent 3
	assert_counter aborts 1
	dd if="$DEV" bs=4K count=1 iflag=direct status=none | cmp - "$TMP/data"
}

@test "a rule about ACKs sleeps while the host speaks FCP, and the log says why" {
	add disk size_mb=8
	fault drop_ack frame=data op=write
	local protocol fired=0
	for protocol in fcp ssp; do
		echo 0 >"$HOST_CFG/power"
		add disk protocol="$protocol"
		dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct status=none
		assert_counter faults_fired $((fired++))
	done
	assert_logged 'disk/disk: the rule "drop_ack [^"]*" no longer fits: "drop_ack" needs ssp'
	assert_equal "$(dmesg | grep -c 'no longer fits')" 1
}

@test "noise changes no data, and resets get through a loss" {
	add disk protocol=fcp size_mb=8
	noise 4M "$TMP/data"
	fault ber rate=1e-6 seed=1
	dd if="$TMP/data" of="$DEV" bs=1M oflag=direct status=none
	dd if="$DEV" bs=1M count=4 iflag=direct status=none | cmp - "$TMP/data"
	assert_counter srr_sent -ge 30
	assert_counter failed_commands 0

	fault clear
	reset_counters
	fault drop frame=task
	sg_reset --no-escalate --device "$SG"
	fault drop frame=task
	sg_reset --no-escalate --target "$SG"
	assert_counter faults_fired 2
	assert_counter resets 2
}

@test "tshark decodes a recovery with no malformed frame" {
	local frame
	add_tape
	noise 5001 "$TMP/data"
	for frame in command xfer_rdy data response rec; do
		fault drop frame=$frame op=write
	done
	fault drop frame=data op=read
	reset_counters
	vsasctl trace tape --start
	dd if="$TMP/data" of="${DEV/nst/st}" bs=5001 status=none
	dd if="$DEV" bs=8K count=1 status=none | cmp - "$TMP/data"
	vsasctl trace tape --pcap "$TMP/pcap"
	assert_counter faults_fired 6

	tshark -n -r "$TMP/pcap" -T fields -E separator='|' -e frame.protocols -e fc.r_ctl \
		-e fcels.opcode -e _ws.col.info -e _ws.malformed >"$TMP/decoded"
	cat "$TMP/decoded"
	assert_counter frames "$(grep -c 'fc' "$TMP/decoded")"
	assert_counter rec_sent "$(grep -c '|0x22|0x13|' "$TMP/decoded")"
	assert_counter srr_sent "$(grep -c '|0x32|' "$TMP/decoded")"
	run ! grep -i malformed "$TMP/decoded"
}
