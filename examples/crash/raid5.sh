#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: raid5.sh create resync|ppl|journal DISK...
#        raid5.sh write|check
#
# A workload and a check for `vsasctl crash`, on md RAID 5 over three disks. The
# policy `journal` takes a fourth disk. Name them to both in the same order.
#
#   create   makes the array, over whatever the disks hold, and fills its first stripes
#   write    rewrites chunks that lie on the first and the third disk
#   check    starts the array without the second disk. Its chunks, the bystanders,
#            were never rewritten, and md must rebuild them as they were
set -euo pipefail

MD=/dev/md91
DIRTY_DEGRADED=/sys/module/md_mod/parameters/start_dirty_degraded
CHUNK=4096 CHUNKS=12
# In the left-symmetric layout, each of these shares a stripe with the bystander below it.
REWRITTEN=(0 5 6 11)
BYSTANDERS=(1 4 7 10)
# mdadm would wait for udev each time.
export MDADM_NO_UDEV=1
read -ra disks <<<"${VSAS_DEVICES-}"

fail() {
	echo "$*" >&2
	exit 1
}

stop() { mdadm --quiet --stop $MD; }

# Sets `text` to what a chunk with this LABEL holds, in every sector.
make_text() { printf -v text "%-512s" "$1"{,,,,,,,}; }

# put CHUNK LABEL
put() {
	local text
	make_text "$2"
	printf %s "$text" | dd of=$MD bs=$CHUNK seek="$1" iflag=fullblock oflag=direct conv=fsync status=none
}

create() {
	local policy=$1 chunk options=()
	[[ $policy != journal ]] || options=(--write-journal "${5:?a journal needs a fourth disk}")
	mdadm --quiet --create $MD --run --level=5 --raid-devices=3 --chunk=$((CHUNK / 1024)) --metadata=1.2 \
		--data-offset=2M --bitmap=none --assume-clean --consistency-policy="$policy" "${options[@]}" "${@:2:3}"
	trap stop EXIT
	for ((chunk = 0; chunk < CHUNKS; chunk++)); do put $chunk "old $chunk"; done
}

write() {
	local chunk
	mdadm --quiet --assemble $MD "${disks[@]}"
	trap stop EXIT
	for chunk in "${REWRITTEN[@]}"; do
		put "$chunk" "new $chunk"
		echo "chunk $chunk" >>"$VSAS_MARKS"
	done
}

check() {
	local was chunk found text status=0
	local assemble=(mdadm --quiet --assemble "$MD" --run "${disks[0]}" "${disks[@]:2}")
	# md refuses an array that is both dirty and degraded, for fear of this very hole.
	was=$(<$DIRTY_DEGRADED)
	echo 1 >$DIRTY_DEGRADED
	# mdadm calls a journal stale if a cut left its superblock newer than the others, and asks for
	# --force. That comes second, since it also marks a dirty array as clean.
	"${assemble[@]}" || "${assemble[@]}" --force || status=$?
	echo "$was" >$DIRTY_DEGRADED
	((status == 0)) || fail "the array does not start"
	trap stop EXIT
	found=$(dd if=$MD bs=$((CHUNK * CHUNKS)) count=1 iflag=direct status=none | tr -c '[:print:]' '?')
	for chunk in "${BYSTANDERS[@]}"; do
		make_text "old $chunk"
		[[ ${found:chunk*CHUNK:CHUNK} == "$text" ]] || fail "bystander $chunk is damaged, though nobody wrote to it"
	done
}

case ${1-}:$# in
create:[56] | write:1 | check:1) ;;
*) fail "usage: $0 create resync|ppl|journal DISK..., or $0 write|check" ;;
esac
[[ -d /sys/module/raid456 ]] || modprobe raid456
[[ ! -e /sys/block/${MD#/dev/}/md/rd0 ]] || fail "$MD is in use"
"$@"
