#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: examples/write-hole.sh [resync|ppl]
#
# The RAID 5 write hole of T10/02-323r2, on Linux md with that consistency
# policy. A write loses a frame, and the power fails before anyone has noticed.
# Then another member fails, whose blocks the write never touched.
policy=${1-resync}
[[ $policy == @(resync|ppl) ]] || { echo "the policy is resync or ppl, not '$policy'" >&2 && exit 2; }
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"

# The first stripe: blocks 0-7 on "written", 8-15 on "bystander", and their parity.
MEMBERS=(written bystander parity)
MD=/dev/md90 MD_SYSFS=/sys/block/md90/md
SUPERBLOCK=8 STRIPE=4096 # LBAs on a member
declare -A disk

[[ ! -e $MD_SYSFS ]] || { echo "$MD is in use" >&2 && exit 1; }
modprobe raid456
DIRTY_DEGRADED=/sys/module/md_mod/parameters/start_dirty_degraded
was=$(<$DIRTY_DEGRADED)
trap 'mdadm --quiet --stop $MD 2>/dev/null || true; echo "$was" >$DIRTY_DEGRADED; clean_up' EXIT
echo 1 >$DIRTY_DEGRADED

crash() {
	local name
	for name in "${MEMBERS[@]}"; do
		add "$name" size_mb=4 pi_type=0 offset_check=0 retries=off frame_counter="$1"
		disk[$name]=$DEV
	done
	mdadm --quiet --create $MD --run --level=5 --raid-devices=3 --chunk=4 --data-offset=2M \
		--metadata=1.2 --bitmap=none --consistency-policy="$policy" --assume-clean \
		"${disk[written]}" "${disk[bystander]}" "${disk[parity]}"
	# The array stays marked as dirty, as a busy one is.
	echo 0 >$MD_SYSFS/safe_mode_delay
	write_blocks $MD 0 old{0..7} by{0..7}

	# A frame holds two blocks. The other disks go dark before md can record a failure.
	fault written "drop frame=data op=write lba=$STRIPE nth=2"
	fault written "power_cut op=write lba=$STRIPE nth=4"
	fault bystander "power_cut op=write lba=$SUPERBLOCK"
	fault parity "power_cut op=write lba=$SUPERBLOCK"
	write_blocks $MD 0 new{0..7} >/dev/null || true
	mdadm --quiet --stop $MD
	counters written

	for name in "${MEMBERS[@]}"; do
		plug "$name"
		disk[$name]=$DEV
	done
}

# md has to make them from the written blocks and the parity.
check_bystanders() {
	local found index wrong=0
	[[ $(<$MD_SYSFS/degraded) == 1 ]]
	read_blocks $MD 8 8
	read -ra found <<<"$(labels)"
	for index in {0..7}; do
		[[ ${found[index]} == "by$index" ]] || ((++wrong))
	done
	echo "  bystanders, $1: $wrong of 8 wrong"
}

recover() {
	# Read-only, so that the superblocks stay as the crash left them.
	mdadm --quiet --assemble $MD --readonly --run "${disk[written]}" "${disk[parity]}"
	check_bystanders "if their disk is dead at the restart"
	mdadm --quiet --stop $MD

	mdadm --quiet --assemble $MD "${disk[@]}"
	# md may put off the resync until the first write.
	echo active >$MD_SYSFS/array_state
	await grep -q none $MD_SYSFS/resync_start
	echo "  written blocks, after md has recovered: $(show_blocks $MD 0 8)"
	echo faulty >"$MD_SYSFS/dev-${disk[bystander]#/dev/}/state"
	check_bystanders "if their disk fails after that"
	mdadm --quiet --stop $MD
	rmdir "${MEMBERS[@]/#/$CONFIG/}"
}

echo "SAS as drafted in 2002"
crash 0
recover
echo "The same with the frame counter"
crash 1
recover
