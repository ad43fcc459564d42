#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The array controller, and the scenarios in examples/.

load helpers

EILSEQ="Invalid or incomplete multibyte or wide character"

# assert_host_write SCRIPT FIELD CORRUPTED: one of the three cases of T10's paper.
assert_host_write() {
	run -0 "examples/$1"
	local protected=${output%An array with pi_type=0*} bare=${output#*An array with pi_type=0}
	assert_contains "$protected" "$EILSEQ
  read: old319 old320
  faults_fired 1
  drive_$2_errors 1
  log: "
	assert_contains "$protected" "drive caught a bad $2 tag at LBA 319 (member 2, its LBA 127)"
	assert_equal "${bare#*new320: }" "succeeded
  read: $3 new320
  faults_fired 1"
}

@test "a member catches a wrongly allocated buffer, which corrupts silently without protection" {
	assert_host_write wrong-buffer.sh ref old683
}

@test "a member catches a bit error in the data path, which corrupts silently without protection" {
	assert_host_write data-path-error.sh guard oew319
}

@test "a member catches a wild store, which corrupts silently without protection" {
	assert_host_write wild-store.sh guard oew319
}

@test "damage on a member's medium is caught on a later read" {
	run -0 examples/damaged-member.sh
	assert_contains "$output" "$EILSEQ
  read of 320: old320
  faults_fired 1
  drive_guard_errors 1
  log: "
	assert_contains "$output" "after a new write: new319"
}

@test "a protected and an unprotected writer read each other's data" {
	local all="protected100 protected101 legacy102 legacy103"
	run -0 examples/shared-volume.sh
	assert_equal "$output" "The block layer reads: $all
The legacy writer reads: $all
The controller gave block 102 the tuple affb000000000066"
}

@test "an array takes parallel I/O, reports the host's LBA, unmaps, shrinks and formats" {
	add array protocol=fcp type=array drives=5 stripe_blocks=7 size_mb=4
	fio --name=verify --filename="$DEV" --direct=1 --ioengine=libaio --iodepth=4 --rw=randwrite \
		--bsrange=512-64k --size=512k --numjobs=2 --offset_increment=512k \
		--verify=crc32c --verify_state_save=0 --output="$TMP/fio"
	assert_counter failed_commands 0

	# WRITE (10) of blocks 318 to 320. The sense data names block 319, or 13Fh.
	fault wrong_buffer lba=319 from=683
	assert_sense 0B/10/03 sg_raw -s 1536 -i /dev/zero "$SG" 2a 00 00 00 01 3e 00 00 03 00
	assert_equal "${SENSE_BYTES[*]:3:4}" "00 00 01 3f"
	assert_counter drive_ref_errors 1

	head -c 2M /dev/urandom >"$TMP/data"
	dd if="$TMP/data" of="$DEV" bs=1M oflag=direct status=none
	blkdiscard --force --offset 4096 --length 65536 "$DEV"
	assert_matches "$(sg_get_lba_status --brief --maxlen=56 "$SG")" \
		"0x0+ +0x8 +0.*0x0*8 +0x80 +1.*0x0*88 +0xf78 +0"

	unplug && echo 1 >"$CFG/size_mb" && plug
	unplug && echo 2 >"$CFG/size_mb" && plug
	cmp -i 69632 -n $((1048576 - 69632)) "$DEV" "$TMP/data"
	cmp -i 1M:0 -n 1M "$DEV" /dev/zero

	assert_sense 05/24/00 sg_raw "$SG" 04 c0 00 00 00 00
	sg_raw "$SG" 04 00 00 00 00 00
	assert_equal "$(<"$CFG/pi_type")" 0
	unplug && plug
	cmp -n 1M "$DEV" /dev/zero
}

@test "an array works behind the block front end" {
	add array frontend=block type=array drives=16 stripe_blocks=1 block_size=4096 size_mb=4
	head -c 256K /dev/urandom >"$TMP/data"
	dd if="$TMP/data" of="$DEV" bs=256K oflag=direct status=none
	cmp -n 256K "$DEV" "$TMP/data"
	fault flip at=cache op=write lba=20
	run -1 dd if="$TMP/data" of="$DEV" bs=256K oflag=direct status=none
	assert_contains "$output" "$EILSEQ"
	assert_logged "drive caught a bad guard tag at LBA 20 \(member 5, its LBA 1\)"
}
