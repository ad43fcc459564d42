#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Protection information as tools and applications meet it.

load helpers
load pi

# RDPROTECT or WRPROTECT 1, two blocks at LBA 100.
READ_TWO=(28 20 00 00 00 64 00 00 02 00)
WRITE_TWO=(2a 20 00 00 00 64 00 00 02 00)

write_direct() { dd if="$1" of="$DEV" bs=4096 oflag=direct status=none "${@:2}"; }
read_direct() { dd if="$DEV" of="$1" bs=4096 iflag=direct status=none "${@:2}"; }

@test "READ(10) with RDPROTECT=1 returns 520-byte blocks with true CRC guards" {
	add disk
	head -c 1024 /dev/urandom >"$TMP/data"
	write_direct "$TMP/data" bs=512 seek=100
	sg_raw -r 1040 -o "$TMP/blocks" "$SG" "${READ_TWO[@]}"
	pi_case check_blocks "$TMP/data" "$TMP/blocks" 100
}

@test "a WRITE with a bad guard or reference tag fails there, and the block keeps its content" {
	add disk
	mkdir "$TMP/old" "$TMP/new"
	pi_case make_blocks "$TMP/old" 100
	pi_case make_blocks "$TMP/new" 100
	for bad in guard:0B/10/01 ref:0B/10/03; do
		sg_raw -s 1040 -i "$TMP/old/good" "$SG" "${WRITE_TWO[@]}"
		assert_sense "${bad#*:}" sg_raw -s 1040 -i "$TMP/new/${bad%:*}" "$SG" "${WRITE_TWO[@]}"
		assert_equal "${SENSE_BYTES[0]} ${SENSE_BYTES[*]:3:4}" "f0 00 00 00 65"
		assert_counter "target_${bad%:*}_errors" 1
		assert_logged "disk/disk: target caught a bad ${bad%:*} tag at LBA 101"
		sg_raw -r 1040 -o "$TMP/now" "$SG" "${READ_TWO[@]}"
		cmp -n 520 "$TMP/now" "$TMP/new/good"
		cmp -i 520 "$TMP/now" "$TMP/old/good"
	done
}

@test "Type 2 refuses READ(10) with RDPROTECT=1, and takes it with 0" {
	add disk pi_type=2
	head -c 1024 /dev/urandom >"$TMP/data"
	write_direct "$TMP/data" bs=512 seek=100
	assert_sense 05/20/00 sg_raw -r 1040 "$SG" "${READ_TWO[@]}"
	sg_raw -r 1024 -o "$TMP/back" "$SG" 28 00 "${READ_TWO[@]:2}"
	cmp "$TMP/data" "$TMP/back"
}

# format_to TYPE BLOCK-SIZE OPTION...: formats, rescans, and tries the disk.
format_to() {
	local queue=/sys/block/${DEV##*/}
	sg_format --format --quick --wait "${@:3}" "$SG"
	echo 1 >"$queue/device/rescan"
	assert_equal "$(<"$CFG/pi_type") $(<"$CFG/block_size")" "$1 $2"
	assert_equal "$(cat "$queue"/device/scsi_disk/*/protection_type "$queue/queue/logical_block_size")" "$1"$'\n'"$2"
	read_direct "$TMP/back" count=4
	cmp -n 16384 "$TMP/back" /dev/zero
	write_direct "$TMP/data"
	read_direct "$TMP/back" count=4
	cmp "$TMP/data" "$TMP/back"
}

@test "sg_format changes the type and the block size, and I/O works after each rescan" {
	add disk pi_type=0 size_mb=8
	head -c 16384 /dev/urandom >"$TMP/data"
	write_direct "$TMP/data"
	format_to 1 512 --fmtpinfo=2
	assert_counter guard_conversions -ge 64
	format_to 0 512 --fmtpinfo=0
	format_to 1 512 --fmtpinfo=2
	format_to 2 4096 --fmtpinfo=3 --size=4096
	format_to 3 512 --fmtpinfo=3 --pfu=1 --size=512
	assert_counter target_guard_errors 0
	assert_counter target_ref_errors 0
}

@test "DIX works on a Type 0 disk" {
	add disk pi_type=0
	assert_equal "$(<"/sys/block/${DEV##*/}/integrity/format")" T10-DIF-TYPE1-IP
	head -c 16384 /dev/urandom >"$TMP/data"
	write_direct "$TMP/data"
	fault flip at=host op=write lba=0
	run ! write_direct /dev/zero count=1
	assert_counter hba_guard_errors 1
	read_direct "$TMP/back" count=4
	cmp "$TMP/data" "$TMP/back"
}

# stacked_4096 FRONTEND
stacked_4096() {
	local first
	add host/a frontend="$1" block_size=4096 size_mb=16
	first=$DEV
	sfdisk --quiet --no-reread "$first" <<<"start=259"
	settle
	first=$(echo "$first"?*)
	pi_case other_offsets "${first##*/}"
	add host/b block_size=4096 size_mb=16
	mdadm --quiet --create /dev/md0 --run --level=0 --chunk=16 --raid-devices=2 "$first" "$DEV"
	assert_equal "$(</sys/block/md0/integrity/format)" T10-DIF-TYPE1-IP
	pi_case other_offsets md0
	assert_counter guard_conversions -ge 190
	assert_counter hba_ref_errors 0
}

@test "scsi: 4096-byte blocks work under a partition and under RAID 0" { stacked_4096 scsi; }

# bats test_tags=long
@test "block: 4096-byte blocks work under a partition and under RAID 0" { stacked_4096 block; }

@test "fio passes its own tuples through io_uring on both front ends" {
	local -a fio=(fio --ioengine=io_uring --direct=1 --thread --bs=16k --size=256k --iodepth=4
		--md_per_io_size=256 --pi_act=0 --stonewall)
	for frontend in scsi block; do
		add "$frontend" frontend="$frontend" dix=crc
		"${fio[@]}" --filename="$DEV" --pi_chk=GUARD,REFTAG \
			--name=verified --rw=randwrite --verify=crc32c --verify_state_save=0
		# Tuples that the kernel had made would have the application tag 0.
		run ! "${fio[@]}" --filename="$DEV" --pi_chk=GUARD,REFTAG,APPTAG \
			--name=tagged --rw=write --apptag=0x1234 --name=untagged --rw=read --apptag=0
		assert_counter hba_app_errors -ge 1
		assert_matches "$output" 'tagged: [^:]*: err= 0'
	done
}
