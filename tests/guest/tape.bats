#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A tape drive under st, mt and tar.

load helpers
load tape

# restore NAME: the archive at the tape's position holds $TMP/NAME.
restore() { tar -xOf "$DEV" "$1" | cmp - "$TMP/$1"; }

# fill SOURCE BLOCK_SIZE: writes until ENOSPC, and sets ACCEPTED to the bytes that st took.
fill() {
	run ! dd if="$1" of="$DEV" bs="$2"
	assert_contains "$output" "No space left on device"
	assert_matches "$output" $'\n([0-9]+) bytes'
	ACCEPTED=${BASH_REMATCH[1]}
}

@test "tar archives are found again with fsf, bsf, eod, seek and tell" {
	add t type=tape size_mb=16
	# With their headers, the archives take 3, 11, 1 and 6 records of 10 KiB.
	noise 25000 "$TMP/a"
	noise 105000 "$TMP/b"
	noise 1 "$TMP/c"
	noise 55000 "$TMP/d"
	for name in a b c; do tar -cf "$DEV" -C "$TMP" "$name"; done
	assert_position 18

	tape rewind
	tape fsf 1
	assert_position 4
	restore b
	tape eod
	assert_position 18
	assert_contains "$(tape status)" "File number=3,"
	tar -cf "$DEV" -C "$TMP" d
	tape bsf 3
	tape fsf 1
	assert_position 16
	restore c
	tape seek 18
	restore d

	unplug
	plug
	assert_position 0
	restore a
}

@test "variable and fixed blocks of 1 byte to 2 MiB work through st" {
	add t type=tape size_mb=16
	for size in 1 1021 65536 2097152; do
		noise $((2 * size)) "$TMP/data"
		for fixed in 0 "$size"; do
			tape setblk "$fixed"
			dd if="$TMP/data" of="$DEV" bs="$size" status=none
			assert_position 3
			tape rewind
			# The node without the n rewinds when it is closed.
			dd if="${DEV/nst/st}" bs="$size" status=none | cmp - "$TMP/data"
		done
	done
}

@test "the largest block goes through st" {
	add t type=tape size_mb=64
	# The four bytes of a CRC would fill the transfer length.
	assert_contains "$(sg_read_block_limits "$SG")" "Maximum block size: 16777211 "
	truncate -s 16777211 "$TMP/data"
	echo end | dd of="$TMP/data" bs=1 seek=16777207 conv=notrunc status=none
	dd if="$TMP/data" of="${DEV/nst/st}" bs=16777211 status=none
	dd if="$DEV" bs=16777211 status=none | cmp - "$TMP/data"
	assert_position 2
}

@test "after sg_reset mt status works, and a rewind allows writing again" {
	add t type=tape
	noise 5000 "$TMP/data"
	for reset in --device --target --host; do
		dd if="$TMP/data" of="$DEV" bs=1000 status=none
		sg_reset --no-escalate "$reset" "$SG"
		assert_contains "$(tape status)" ONLINE
		run ! dd if="$TMP/data" of="$DEV" bs=1000
		assert_contains "$output" "Input/output error"
		tape rewind
	done
	assert_counter resets 3
	noise 5000 "$TMP/data"
	dd if="$TMP/data" of="${DEV/nst/st}" bs=1000 status=none
	assert_tape_file "$TMP/data"
}

# block_length: asks the drive, not st.
block_length() {
	sg_raw --request=12 --outfile="$TMP/header" "$SG" 1a 00 00 00 0c 00 2>/dev/null
	xxd -p -s 9 "$TMP/header"
}

@test "a reset restores the block length, and st sets it again at the rewind" {
	add t type=tape
	tape setblk 512
	sg_reset --no-escalate --device "$SG"
	assert_sense 06/29/03 sg_raw "$SG" 00 00 00 00 00 00
	assert_equal "$(block_length)" 000000
	tape rewind
	assert_equal "$(block_length)" 000200
}

@test "the drive takes compression, a density report, VERIFY and a format" {
	add t type=tape size_mb=100
	for state in 1 0; do
		tape compression "$state"
		assert_matches "$(sdparm --get=DCE "$SG")" "DCE +$state"
	done
	assert_matches "$(sg_rep_density --media "$SG")" 'DEFLT: 1.*Capacity: 104'
	noise 3000 "$TMP/data"
	dd if="$TMP/data" of="${DEV/nst/st}" bs=1000 status=none
	sg_raw "$SG" 13 00 00 03 e8 00
	assert_position 1
	fault medium_error op=read lba=2
	assert_sense 03/11/00 sg_raw "$SG" 13 20 00 00 00 00
	assert_contains "$(sg_logs --page=0x2e "$SG")" "Read failure: 1"
	sg_raw "$SG" 13 20 00 00 00 00
	assert_position 4
	tape stsetoptions can-partitions
	tape mkpartition 0
	tape eod
	assert_position 0
}

@test "mt makes two partitions, and each keeps its own file" {
	local partition
	add t type=tape size_mb=8
	tape stsetoptions can-partitions
	tape mkpartition 2
	for partition in 1 0; do
		noise 100k "$TMP/$partition"
		tape setpartition $partition
		dd if="$TMP/$partition" of="$DEV" bs=10k status=none
	done
	for partition in 1 0; do
		tape partseek $partition 0
		assert_contains "$(tape status)" "partition=$partition"
		assert_tape_file "$TMP/$partition"
	done
	tape mkpartition 0
	run ! tape partseek 1 0
}

@test "a full tape gives ENOSPC, and all that it accepted reads back" {
	add t type=tape size_mb=2
	noise 3M "$TMP/data"
	for sizes in "0 10240" "0 600000" "512 65536"; do
		tape setblk "${sizes% *}"
		fill "$TMP/data" "${sizes#* }"
		((ACCEPTED > 1700000 && ACCEPTED <= 2 << 20))
		# The closing filemark is there.
		tape rewind
		tape fsf 1
		tape rewind
		head -c "$ACCEPTED" "$TMP/data" >"$TMP/accepted"
		assert_tape_file "$TMP/accepted"
		tape rewind
	done
}

@test "unloading keeps the data, erasing ends it, and a medium error fails one read" {
	add t type=tape
	noise 3000 "$TMP/data"
	dd if="$TMP/data" of="$DEV" bs=1000 status=none
	tape offline
	assert_sense 02/3A/00 sg_raw "$SG" 00 00 00 00 00 00
	tape load
	fault medium_error op=read lba=1
	run ! dd if="$DEV" of=/dev/null bs=1000
	assert_contains "$output" "1+0 records in"
	assert_logged "Unrecovered read error"
	assert_counter faults_fired 1
	tape rewind
	assert_tape_file "$TMP/data"
	tape seek 2
	tape erase
	tape eod
	assert_position 2
}

@test "logical block protection checks and returns a CRC32C" {
	add t type=tape
	assert_contains "$(sg_inq "$SG")" Protect=1
	assert_contains "$(sg_vpd --page=0xb5 "$SG")" "method: 2, info_len: 4, LBP_W_C=1, LBP_R_C=1"
	printf 123456789 >"$DEV"
	sdparm --quiet --set=LBPM=2,LBPIL=4,LBP_W=1,LBP_R=1 "$SG"
	printf '123456789\x83\x92\x06\xe3' >"$TMP/good"
	printf '123456780\x83\x92\x06\xe3' >"$TMP/bad"
	assert_sense 04/10/01 sg_raw -s 13 -i "$TMP/bad" "$SG" 0a 00 00 00 0d 00
	assert_counter target_guard_errors 1
	dd if="$TMP/good" of="${DEV/nst/st}" status=none
	assert_tape_file "$TMP/good"
	assert_tape_file "$TMP/good"
}

# With the pages on each CPU's own list, which /proc/meminfo leaves out.
free_bytes() { awk '/pages free|count:/ { pages += $NF } END { print pages * 4096 }' /proc/zoneinfo; }

@test "a tape that outgrows the memory gives ENOSPC, reads back, and frees it when erased" {
	add t type=tape size_mb=16777216
	hide_memory
	fill /dev/zero 1M
	assert_logged "a medium cannot grow"
	((ACCEPTED > 0))
	assert_position $(((ACCEPTED >> 20) + 1))
	local used=$((ACCEPTED + (ACCEPTED >> 20) * 12 + 16))
	assert_contains "$(sg_logs --page=0x0c "$SG")" "BOP to EOD: $((used / 1000000)) MB"
	tape rewind
	assert_equal "$(dd if="$DEV" bs=1M status=none | wc -c)" "$ACCEPTED"
	tape rewind
	before=$(free_bytes)
	tape erase
	(($(free_bytes) - before > ACCEPTED / 2))
}
