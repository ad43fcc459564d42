#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# The case of T10/02-487r0. A frame is lost, and the backup program tries the
# failed write or read again, as it could with a disk.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"
modprobe st

# A record is one tape block of four frames. Each frame holds two labels.
RECORD=4096
blocks {a,b,c}{1..8} >"$TMP/original"

# retry CMD...: runs CMD, and once more if it fails.
retry() {
	"$@" 2>/dev/null && return
	echo "  the command failed, and the program tries again"
	"$@"
}

write_record() { dd if="$TMP/original" bs=$RECORD skip="$1" count=1 status=none >&3; }
read_record() { dd of="$TMP/blocks" bs=$RECORD count=1 status=none <&3; }

# The tape stays open between records, or st would write a filemark after each.
back_up() {
	local record
	for record in 0 1 2; do
		retry write_record $record
	done 3>"$DEV"
}

# Reads records up to the filemark, and compares them with the original.
restore() {
	: >"$TMP/restored"
	while retry read_record && [[ -s $TMP/blocks ]]; do
		echo "  record: $(labels)"
		cat "$TMP/blocks" >>"$TMP/restored"
	done 3<"$DEV"
	if cmp -s "$TMP/original" "$TMP/restored"; then
		echo "  the restored data is intact"
	else
		echo "  the restored data is corrupt"
	fi
}

# try OPERATION: loses the third frame of the second record in a write or a read.
try() {
	fault tape "drop frame=data op=$1 nth=7"
	back_up
	restore
}

add tape type=tape size_mb=1 streaming=1
# This node rewinds when it is closed.
DEV=${DEV/nst/st}
for retries in off standard; do
	echo "A streaming tape with retries=$retries"
	echo "$retries" >"$CONFIG/tape/retries"
	try write
	try read
done
counters tape
