# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For the disk in use, with zones of 2 MiB. What is written is the start of $TMP/data.

# put ZONE KIB [DD-OPTION...]
put() {
	dd if="$TMP/data" of="$DEV" bs="$2k" count=1 seek=$(($1 << 21)) oflag=direct,seek_bytes status=none "${@:3}"
}

# holds ZONE KIB: the zone has so much of the data, and then zeros.
holds() {
	cmp <(head -c "$2k" "$TMP/data" && head -c $((2048 - $2))k /dev/zero) \
		<(dd if="$DEV" bs=2M skip="$1" count=1 iflag=direct status=none)
}

# The sectors below each zone's write pointer.
pointers() {
	local -a fields written=()
	while read -ra fields; do written+=($((fields[7]))); done < <(blkzone report "$DEV")
	echo "${written[*]}"
}

# write_16 LBA BLOCKS: past Linux, which would refuse a write that misses the pointer.
write_16() {
	local -a options=()
	[[ $1 != -* ]] || { options=("$1") && shift; }
	# shellcheck disable=SC2046
	sg_raw "${options[@]}" --send=$(($2 * 512)) --infile="$TMP/data" "$SG" \
		8a 00 $(printf %016x%08x "$1" "$2" | sed 's/../& /g') 00 00
}
