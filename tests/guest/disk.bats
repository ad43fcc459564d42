#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The disk's commands, as sg3-utils, sdparm and the block layer use them.

load helpers

# says REGEX... -- TOOL ARG...: the tool succeeds on the disk, and prints all of these.
says() {
	local -a patterns=()
	local pattern text
	while [[ $1 != -- ]]; do patterns+=("$1") && shift; done
	text=$("${@:2}" "$SG" 2>&1) || fail "${*:2} failed:" "$text" || return
	for pattern in "${patterns[@]}"; do assert_matches "$text" "$pattern" || return; done
}

@test "sg3-utils decodes the disk's identity, limits and commands" {
	add disk queues=2
	says 'Protect=1' 'Vendor identification: VSAS' 'SPC-4' 'SBC-3' -- sg_inq -d
	says 'serial number: 5027653A3' 'Serial Attached SCSI' 'SPT=7' 'GRD_CHK=1' \
		'Target device that contains addressed lu' 'Relative port=1' 'TLR control supported: 1' 'Maximum transfer length: 0x10000' \
		'Non-rotating' 'LBPU=1' -- sg_vpd --all
	says 'prot_en=1, p_type=0' 'lbpme=1, lbprz=1' 'blocks=524288' -- sg_readcap --long
	says 'Format Unit' 'Write and verify\(32\)' 'Get LBA status' -- sg_opcodes
	says 'Usage data: 2a fa ff' -- sg_opcodes --opcode=0x2a
	says 'list length = 8' -- sg_luns
	says 'No Sense' -- sg_requests
	says 'number of phys = 2' 'phy identifier ?= (0x)?1' 'attached SAS address = 0x5027653a1' \
		'logical link rate: 12 Gbps' 'Invalid DWORD count = 0' -- sg_logs -p psp
	assert_sense 05/20/00 sg_raw "$SG" 3e 00 00 00 00 00 00 00 00 00
	assert_sense 05/24/00 sg_raw "$SG" 00 00 00 00 00 04
}

@test "sdparm reads and changes the mode pages" {
	add disk ato=1
	says 'WCE +0' 'ATO +1' -- sdparm --get=WCE,ATO
	says 'MBS +65' 'TLR +1' 'ITNLT +2000' -- sdparm --transport=sas --get=MBS,TLR,ITNLT
	sdparm --quiet --set=D_SENSE,SWP "$SG"
	assert_sense 07/27/02 sg_raw -s 512 -i /dev/zero "$SG" 0a 00 00 00 01 00
	assert_equal "${SENSE_BYTES[0]}" 72
	sdparm --quiet --clear=SWP "$SG"
	sg_raw -s 512 -i /dev/zero "$SG" 0a 00 00 00 01 00
	local cache_type=("/sys/block/${DEV##*/}"/device/scsi_disk/*/cache_type) type
	assert_equal "$(<"${cache_type[0]}")" "write through"
	for type in none "write back, no read (daft)" "write through" "write back"; do
		echo "$type" >"${cache_type[0]}"
		assert_equal "$(<"${cache_type[0]}")" "$type"
	done
	says 'WCE +1' -- sdparm --get=WCE
}

@test "a reset restores the saved modes, which outlast the power" {
	local protocol reset
	for protocol in ssp fcp; do
		add "$protocol" protocol="$protocol"
		sdparm --quiet --set=RCD --save "$SG"
		for reset in --device --target --host; do
			sdparm --quiet --set=SWP "$SG"
			sdparm --quiet --clear=RCD "$SG"
			sg_reset --no-escalate "$reset" "$SG"
			read_sense sg_raw "$SG" 00 00 00 00 00 00
			says 'SWP +0' 'RCD +1 .*def: +0, sav: +1' -- sdparm --get=SWP,RCD
		done
	done
	unplug
	plug
	says 'RCD +1 ' -- sdparm --get=RCD
}

@test "the disk takes the optional and obsolete requests of sg3-utils, and does them" {
	add disk
	sg_start --pc=3 "$SG"
	says 'Standby condition activated by command' -- sg_requests
	sg_write_same --lbdata --lba=258 --num=2 --in=/dev/zero --xferlen=512 "$SG"
	assert_equal "$(dd if="$DEV" skip=259 count=1 iflag=direct status=none | xxd -p -l 5)" 0000010300
	says 'No additional sense' -- sg_requests
	sg_verify --ebytchk=3 --0 --ndo=512 --lba=0 --count=258 "$SG"
	run -14 sg_verify --ebytchk=3 --0 --ndo=512 --lba=0 --count=259 "$SG"
	says '0x7ffff' -- sg_readcap --pmi --lba=7
	sg_seek --pre-fetch --lba=7 "$SG"
	sg_reassign --address=7 "$SG"
	says 'Elements in grown defect list: 1' -- sg_reassign --grown
	sg_senddiag --selftest=1 "$SG"
	says 'background short.*completed without error' -- sg_logs --page=0x10
	says 'Success' -- sg_test_rwbuf --size=512
	sg_sanitize --quick --block --wait "$SG"
	sg_verify --ebytchk=3 --0 --ndo=512 --lba=0 --count=260 "$SG"
}

@test "a stopped disk refuses I/O, and a reset leaves a unit attention" {
	add disk
	sg_start --stop "$SG"
	assert_sense 02/04/02 sg_raw -r 512 "$SG" 08 00 00 00 01 00
	sg_start --start "$SG"
	sg_reset --device --no-escalate "$SG"
	assert_sense 06/29/03 sg_raw "$SG" 00 00 00 00 00 00
	sg_raw "$SG" 00 00 00 00 00 00
}

@test "discard, write-zeroes and flush reach the medium from both front ends" {
	head -c 32768 /dev/urandom >"$TMP/data"
	{ head -c 4608 "$TMP/data" && head -c 20480 /dev/zero && tail -c 7680 "$TMP/data"; } >"$TMP/expected"
	for frontend in block scsi; do
		add "$frontend" frontend="$frontend"
		dd if="$TMP/data" of="$DEV" bs=32k oflag=direct,dsync conv=fsync status=none
		blkdiscard --force --zeroout --offset 4608 --length 11776 "$DEV"
		blkdiscard --force --offset 16384 --length 8192 "$DEV"
		blkdiscard --force --zeroout --offset 24576 --length 512 "$DEV"
		dd if="$DEV" bs=32k count=1 iflag=direct status=none | cmp - "$TMP/expected"
	done
	says '0x0 +0x20 +0' '0x20 +0x10 +1' '0x30 +0x10 +0' -- sg_get_lba_status --brief --maxlen=72
}

@test "the last block of a 16 TiB disk works, and its errors carry the LBA only with D_SENSE" {
	local last=$(((1 << 35) - 1))
	add disk size_mb=$((16 << 20))
	head -c 512 /dev/urandom >"$TMP/data"
	dd if="$TMP/data" of="$DEV" seek=$last oflag=direct status=none
	dd if="$DEV" skip=$last iflag=direct status=none | cmp - "$TMP/data"
	fault flip at=media lba=$last
	assert_sense 0B/10/01 sg_raw "$SG" 8f 00 00 00 00 07 ff ff ff f0 00 00 00 10 00 00
	# The fixed format, with VALID clear.
	assert_equal "${SENSE_BYTES[0]}" 70
	sdparm --quiet --set=D_SENSE "$SG"
	assert_sense 0B/10/01 sg_raw "$SG" 8f 00 00 00 00 07 ff ff ff f0 00 00 00 10 00 00
	assert_equal "${SENSE_BYTES[*]:12:8}" "00 00 00 07 ff ff ff ff"
}
