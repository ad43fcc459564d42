#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# libiscsi's conformance suites, through SG_IO. Documentation/disk.rst explains
# the cases that fail, or that are left out.

load helpers

# Commands that the disk does not have, and that the tool tries in passing.
ABSENT='ORWRITE'

# cu NAME...: runs suites or cases, and sets `output` and `status`.
cu() {
	local names=("${@/#/SCSI.}") IFS=,
	output=$(iscsi-test-cu --dataloss --test="${names[*]}" "$DEV" 2>&1) && status=0 || status=$?
}

# passes COUNT NAME...: so many cases ran, all passed, and none found its command missing.
passes() {
	local count=$1 ran=0 line summary='^ +tests +[0-9]+ +[0-9]+ +([0-9]+) +0 '
	cu "${@:2}"
	((status == 0)) || fail "$output" || return
	while IFS= read -r line; do
		[[ ! $line =~ $summary ]] || ran=$((ran + BASH_REMATCH[1]))
		[[ $line != *'not implemented'* || $line =~ $ABSENT ]] || fail "$line" || return
		[[ $line != *Test:*SKIPPED* ]] || echo "#${line#*Test:}" >&3
	done <<<"$output"
	((ran >= count)) || fail "only $ran of $count cases ran:" "$output"
}

@test "iscsi-test-cu: identity, capacity and mode pages" {
	add disk size_mb=64
	passes 26 Inquiry ModeSense6 Mandatory NoMedia TestUnitReady StartStopUnit ReadCapacity{10,16} \
		ReportSupportedOpcodes.{Simple,RCTD,SERVACTV}
	sdparm --quiet --set=SWP "$SG"
	passes 1 ReadOnly
	[[ $output != *'not write-protected'* ]]
}

# bats test_tags=long
@test "iscsi-test-cu: the case of one opcode fails in no other way than by itself" {
	add disk size_mb=64
	cu ReportSupportedOpcodes.OneCommand
	if ((status != 0)); then
		assert_matches "$output" $'asserts( +[0-9]+){3} +5 '
		assert_equal "$(grep -c 'Usage Data was 0x00, expected 0x7f' <<<"$output")" 5
	fi
	assert_contains "$(sg_opcodes --opcode=0x7f,9 "$SG")" "Usage data: 7f 00 00 00 00 00 1f 18 00 09"
}

# bats test_tags=long
@test "iscsi-test-cu: READ, WRITE and their verifying forms" {
	add disk size_mb=64
	passes 76 Read{6,10,12,16} {Write,Verify,WriteVerify}{10,12,16}
}

@test "iscsi-test-cu: WRITE SAME and provisioning" {
	add disk size_mb=64
	passes 26 WriteSame{10,16} Unmap GetLBAStatus
}

@test "iscsi-test-cu: the protect fields, which it tries only on Type 0" {
	add disk size_mb=64 pi_type=0
	passes 14 Read{10,12,16}.ReadProtect {Write,WriteVerify}{10,12,16}.WriteProtect \
		Verify{10,12,16}.VerifyProtect WriteSame{10,16}.WriteProtect
}

# bats test_tags=long
@test "iscsi-test-cu: COMPARE AND WRITE and WRITE ATOMIC" {
	add disk size_mb=64 pi_type=0 atomic_blocks=256
	passes 11 CompareAndWrite WriteAtomic16
}

# bats test_tags=long
@test "iscsi-test-cu: provisioning on a 512e disk, and on a full one" {
	add emulating size_mb=64 physical_block_size=4096
	passes 15 WriteSame{10,16}.{Simple,Unmap,UnmapUnaligned,UnmapVPD,Check} Unmap GetLBAStatus.{Simple,BeyondEol}
	add full size_mb=64 provisioning=full
	passes 7 WriteSame{10,16}.UnmapVPD Inquiry.BlockLimits ReadCapacity16
}

# bats test_tags=long
@test "iscsi-test-cu: a removable medium" {
	add disk size_mb=64 removable=1 atomic_blocks=8
	# sd would lock the door of a disk that the tool holds open.
	DEV=$SG passes 10 NoMedia PreventAllow StartStopUnit.Simple
}

# The cases that need a second nexus log in over iSCSI, and so skip a local device.
@test "iscsi-test-cu: reservations" {
	add disk size_mb=64
	passes 27 Prin{ReadKeys,ServiceactionRange,ReportCapabilities} Prout{Register,Reserve,Clear,Preempt} Reserve6
	assert_equal "$(grep -c 'Test: .* \.\.\.passed' <<<"$output") passed, $(grep -c SKIPPED <<<"$output") skipped" \
		'8 passed, 19 skipped'
}
