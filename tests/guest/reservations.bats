#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Reservations, as sg_persist, blkpr, fence_scsi, mpathpersist and LIO see them.

load helpers

CONFLICT='Invalid exchange'
LIO=/sys/kernel/config/target

setup() {
	vsas_setup
	stop_udev
}

teardown() {
	local device
	[[ ! ${MULTIPATHD-} ]] || stop_multipathd
	[[ ! -d $LIO/loopback ]] || remove_lio
	release_disks
	# A unit goes after the paths that lead to it.
	for device in "$CONFIGFS"/*/*/; do
		[[ ! -d $device || ! $(<"$device/path_to") ]] || rmdir "$device"
	done
	vsas_teardown
}

# Without udev, a device is ready when it opens.
wait_for_nodes() {
	wait_until nodes_open && settle
}

nodes_open() {
	local dev sg
	dev=$(<"$CFG/dev") sg=$(<"$CFG/sg")
	DEV=/dev/$dev SG=${sg:+/dev/$sg}
	[[ $dev && ($dev == vsas* || -c $SG) ]] || return
	[[ -c $DEV ]] || : 2>/dev/null <"$DEV"
}

# add_pair 'SETTINGS OF A' 'SETTINGS OF B': one unit on the hosts a and b. Sets A, A_SG, B and B_SG.
# shellcheck disable=SC2086
add_pair() {
	add a/unit size_mb=16 $1 || return
	A=$DEV A_SG=$SG
	add b/path path_to=a/unit ${2-} || return
	B=$DEV B_SG=$SG
}

write_block() { dd if=/dev/zero of="$1" bs=4k count=1 oflag=direct status=none; }

read_block() { dd if="$1" of=/dev/null bs=4k count=1 iflag=direct status=none; }

assert_conflict() {
	run ! "$@"
	assert_contains "$output" "$CONFLICT"
}

persist() { sg_persist --no-inquiry "$@"; }

# Takes all unit attentions, which sg_persist would stop at.
take_attentions() { until sg_raw "$1" 0 0 0 0 0 0 &>/dev/null; do :; done; }

reservation_case() { python3 -BS tests/guest/reservations/reservation_cases.py "$@"; }

@test "sg_persist reserves a disk, reads the full status, and preempts" {
	add_pair protocol=ssp protocol=fcp
	persist --out --register --param-sark=a "$A"
	persist --out --register-ignore --param-sark=b "$B"
	persist --out --reserve --param-rk=a --prout-type=1 "$A"
	write_block "$A"
	read_block "$B"
	assert_conflict write_block "$B"
	run -0 persist --read-full-status "$B"
	assert_matches "$output" 'generation=0x2.*Key=0xa.*port address: 0x1.*Reservation holder.*Write Exclusive.*SAS address: 0x5027653a1'
	assert_matches "$output" 'Key=0xb.*port address: 0x2.*not reservation holder.*FCP-2 World Wide Name:.*50 27 65 3a 1'
	run -0 persist --report-capabilities "$B"
	assert_matches "$output" 'CRH\): 1.*SIP_C\): 1.*ATP_C\): 1.*PTPL_C\): 1.*Allow Commands: 3.*PTPL_A\): 0'
	assert_equal "$(grep -cE 'Exclusive.*: 1' <<<"$output")" 6
	persist --out --preempt --param-rk=b --param-sark=a --prout-type=3 "$B"
	assert_conflict read_block "$A"
	assert_sense 06/2A/05 sg_raw "$A_SG" 0 0 0 0 0 0
	write_block "$B"
}

# bats test_tags=debug
@test "the reservation ioctls do the same on both front ends" {
	add_pair frontend=block 'frontend=scsi protocol=fcp'
	reservation_case ioctls "$A" "$B"
	blkpr --command register --key 0xa "$A"
	blkpr --command reserve --key 0xa --type exclusive-access "$A"
	assert_conflict read_block "$B"
	blkpr --command clear --key 0xa "$A"
	use a/unit
	# They are commands on the link: they wait, time out and are sent again.
	echo 1000 >"/sys/block/${A##*/}/queue/io_timeout"
	reset_counters
	fault hang opcode=0x5f
	fault fail status=busy opcode=0x5e count=2
	fault delay ms=20 opcode=0x5e
	reservation_case register_and_outlive_disk "$A" "$CFG" "$DBG"
	assert_counter faults_fired 5
	assert_counter aborts 1
}

@test "PREEMPT AND ABORT keeps a waiting write off the medium" {
	local writer
	add_pair
	persist --out --register --param-sark=a "$A"
	persist --out --register --param-sark=b "$B"
	fault delay ms=3600000 opcode=0x2a
	sg_raw -t 3000 -s 512 -i /dev/urandom "$B_SG" 2a 0 0 0 0 8 0 0 1 0 &>"$TMP/writer" 3>&- &
	writer=$!
	wait_until assert_counter faults_fired 1 2>/dev/null
	persist --out --preempt-abort --param-rk=a --param-sark=b "$A"
	wait "$writer" && fail "the write succeeded"
	assert_contains "$(<"$TMP/writer")" 'Task Aborted'
	assert_counter aborts 0
	dd if="$A" bs=512 skip=8 count=1 iflag=direct status=none | cmp -n 512 - /dev/zero
}

@test "RESERVE keeps another host off a tape until a reset" {
	add_pair type=tape
	take_attentions "$A_SG"
	take_attentions "$B_SG"
	sg_raw "$A_SG" 16 0 0 0 0 0
	run ! sg_raw "$B_SG" 10 0 0 0 1 0
	assert_contains "$output" 'Reservation Conflict'
	sg_raw "$A_SG" 10 0 0 0 1 0
	sg_reset --no-esc --device "$B_SG"
	take_attentions "$B_SG"
	sg_raw "$B_SG" 10 0 0 0 1 0
}

@test "APTPL outlives the module in a file, and a damaged file is refused" {
	local image=$TMP/image
	add_pair "backing=$image"
	persist --out --register --param-sark=a --param-aptpl "$A"
	persist --out --reserve --param-rk=a --prout-type=1 "$A"
	rmdir "$CONFIGFS/b/path"
	reload disks=0
	add_pair "backing=$image"
	assert_conflict write_block "$B"
	write_block "$A"
	rmdir "$CONFIGFS/b/path"
	use a/unit
	unplug
	echo nonsense >"$image.vspr"
	if plug 2>/dev/null; then fail "the file was taken"; fi
	assert_logged "a/unit: \"$image.vspr\" is damaged at byte 0"
	rm "$image.vspr"
	plug
	assert_contains "$(persist --read-keys "$DEV")" 'NO registered'
	unplug
	assert_equal "$(echo "$image"*)" "$image $image.vsas"
}

# bats test_tags=long
@test "the ioctls pass through dm-multipath to each path" {
	local frontend paths
	modprobe -a dm-multipath dm-round-robin
	for frontend in block scsi; do
		add_pair "frontend=$frontend" "frontend=$frontend"
		paths="$A 1 $B 1"
		add c/path path_to=a/unit
		dmsetup create map --noudevsync --table "0 32768 multipath 0 0 1 1 round-robin 0 2 1 $paths"
		dmsetup mknodes map
		blkpr --command register --key 0xab /dev/mapper/map
		blkpr --command reserve --key 0xab --type write-exclusive-reg-only /dev/mapper/map
		assert_matches "$(persist --read-keys "$DEV")" '2 registered.*0xab.*0xab'
		reservation_case is_reserved /dev/mapper/map 0xab 2
		write_block /dev/mapper/map
		write_block "$A"
		write_block "$B"
		assert_conflict write_block "$DEV"
		blkpr --command release --key 0xab --type write-exclusive-reg-only /dev/mapper/map
		write_block "$DEV"
		blkpr --command register --oldkey 0xab --key 0 /dev/mapper/map
		assert_contains "$(persist --read-keys "$DEV")" 'NO registered'
		dmsetup remove --noudevsync map
		rmdir "$CONFIGFS"/{c,b}/path
		remove_all
	done
}

# fence NODE ACTION KEY: runs the agent on the node whose disk is NODE.
fence() {
	fence_scsi --action "$2" --key "$3" --devices "$1" --sg_turs-path "$TMP/turs"
}

# bats test_tags=long
@test "fence_scsi fences one of two hosts, and unfences it" {
	add_pair protocol=fcp protocol=ssp
	# The agent takes unit attentions with sg_turs, which sends no command in Debian 13.
	# shellcheck disable=SC2016
	printf '#!/bin/sh\nexec sg_raw "$1" 0 0 0 0 0 0\n' >"$TMP/turs"
	chmod +x "$TMP/turs"
	# The agent keeps the key of the last "on" as its own.
	fence "$B" on b
	fence "$A" on a
	write_block "$A"
	write_block "$B"
	assert_matches "$(persist --read-reservation "$A")" 'Key=0xb.*Write Exclusive, registrants only'
	fence "$A" off b
	assert_conflict write_block "$B"
	assert_logged "reservation conflict error, dev ${B##*/}"
	read_block "$B"
	write_block "$A"
	run -2 fence "$A" status b
	fence "$B" on b
	write_block "$B"
	write_block "$A"
}

stop_multipathd() {
	kill "$MULTIPATHD"
	wait "$MULTIPATHD" || true
	rm -f /etc/multipath.conf
}

map_has_paths() { [[ $(multipathd show maps raw format %N 2>/dev/null) == "$1" ]]; }

# bats test_tags=long
@test "mpathpersist registers on both paths, and multipathd on one that comes later" {
	local map outsider
	start_udev
	unset UDEV_STOPPED
	modprobe -a dm-multipath dm-service-time
	add c/unit size_mb=16
	outsider=$DEV
	printf '%s\n' 'defaults {' 'reservation_key file' 'find_multipaths no' '}' \
		'blacklist {' "devnode \"^(${outsider##*/}|vd.*)\$\"" '}' >/etc/multipath.conf
	add a/path path_to=c/unit
	add b/path path_to=c/unit protocol=fcp
	wait_until nodes_exist
	multipathd -d -s &>"$TMP/multipathd" 3>&- &
	MULTIPATHD=$!
	wait_until map_has_paths 2 || fail "$(<"$TMP/multipathd")"
	map=/dev/$(multipathd show maps raw format %d)
	mpathpersist --out --register --param-sark=0x123 "$map"
	assert_matches "$(persist --read-keys "$outsider")" '2 registered.*0x123.*0x123'
	mpathpersist --out --reserve --param-rk=0x123 --prout-type=5 "$map"
	assert_matches "$(mpathpersist --in --read-reservation "$map")" 'Key = 0x123.*Write Exclusive, registrants only'
	write_block "$map"
	assert_conflict write_block "$outsider"
	add a/later path_to=c/unit
	wait_until map_has_paths 3
	wait_until write_block "$DEV" 2>/dev/null
	mpathpersist --out --release --param-rk=0x123 --prout-type=5 "$map"
	write_block "$outsider"
	mpathpersist --out --register --param-rk=0x123 "$map"
	assert_contains "$(persist --read-keys "$outsider")" 'NO registered'
}

# Makes a disk of LIO with three nexuses, and sets LIO_DISKS.
add_lio() {
	local store=$LIO/core/rd_mcp_0/disk number group
	modprobe tcm_loop || return
	# It writes a file for each registration, even without APTPL.
	mkdir "$TMP/pr"
	echo "$TMP" >"$LIO/dbroot"
	mkdir -p "$store"
	echo rd_pages=4096 >"$store/control"
	echo 1 >"$store/enable"
	echo 1 >"$store/attrib/emulate_write_cache"
	LIO_DISKS=()
	for number in 1 2 3; do
		group=$LIO/loopback/naa.500000000000000$number/tpgt_1
		mkdir -p "$group/lun/lun_0"
		echo "naa.500000000000001$number" >"$group/nexus"
		ln -s "$store" "$group/lun/lun_0/disk"
		LIO_DISKS+=("$(echo "/sys/class/scsi_device/$(<"$group/address"):0/device/scsi_generic"/sg*)")
	done
	LIO_DISKS=("${LIO_DISKS[@]/*\///dev/}")
}

remove_lio() {
	rm -f "$LIO"/loopback/naa.*/tpgt_1/lun/lun_0/disk
	rmdir "$LIO"/loopback/naa.*/tpgt_1{/lun/lun_0,} "$LIO"/loopback{/naa.*,} "$LIO"/core/rd_mcp_0{/disk,}
}

# bats test_tags=long
@test "each reservation keeps out the commands that LIO's does, but for the known differences" {
	modinfo tcm_loop &>/dev/null || skip "the kernel has no tcm_loop"
	add_lio
	add_pair 'pi_type=0 alua=optimized' protocol=fcp
	add c/path path_to=a/unit
	run -0 reservation_case compare_with_lio "$A_SG" "$B_SG" "$SG" "${LIO_DISKS[@]}"
	echo "# ${output//$'\n'/$'\n'# }" >&3
}
