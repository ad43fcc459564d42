#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Two paths under dm-multipath and multipathd.

load helpers
load queue
load paths

# A round on Fibre Channel waits five seconds for fast_io_fail_tmo, and again for the path checker.
export BATS_TEST_TIMEOUT=1500 WAIT_SECONDS=200

teardown() {
	[[ ! ${FIO-} ]] || kill "$FIO" 2>/dev/null || true
	if [[ ${DAEMON-} ]]; then
		kill "$DAEMON"
		wait "$DAEMON" || true
		# The later tests of this guest expect udev to leave their disks alone.
		mv "$TMP"/*.rules /etc/udev/rules.d
		udevadm control --reload
	fi
	vsas_teardown
}

# It has no configuration file, and udev has the rules that Debian gives it. Sets MAP.
start_multipathd() {
	modprobe -a dm-multipath dm-service-time scsi_dh_alua
	mv /etc/udev/rules.d/{55-scsi-sg3_id,58-scsi-sg3_symlink,60-multipath}.rules "$TMP"
	udevadm control --reload
	multipathd -d -s &>"$TMP/multipathd.log" 3>&- &
	DAEMON=$!
}

knows_both_paths() {
	[[ $(cat /sys/block/{"${DEV_A##*/}","${DEV_B##*/}"}/device/access_state | xargs) == 'active/optimized active/non-optimized' ]] &&
		[[ $(multipathd show paths raw format %d | sort | xargs) == "${DEV_A##*/} ${DEV_B##*/}" ]]
}

find_map() {
	MAP=$(echo /dev/mapper/3*)
	[[ -b $MAP ]]
}

# The paths that dm uses, or would use.
active_paths_are() { [[ $(dmsetup status "$MAP" | grep -oE '[0-9]+:[0-9]+ A' | wc -l) == "$1" ]]; }

# Each path is a group, with the priority of its state. multipathd begins with the second group if
# its first check of the other is still under way, and Linux then makes that group optimized too.
has_two_groups() {
	local -A priority=([optimized]=50 [non_optimized]=10)
	local map
	map=$(multipath -ll | tr -d '\n')
	[[ $map =~ hwhandler=.1\ alua &&
		$map =~ prio=${priority[$(<"$CONFIGFS/a/disk/alua")]}\ [^:]*[0-9:]+\ ${DEV_A##*/} &&
		$map =~ prio=${priority[$(<"$CONFIGFS/b/disk/alua")]}\ [^:]*[0-9:]+\ ${DEV_B##*/} ]]
}

# Sets BEFORE, for is_in_use.
count_commands() {
	local host
	for host in a b; do
		DBG=$DEBUGFS/$host/disk read_counter commands
		BEFORE[$host]=$COUNT
	done
}

# is_in_use HOST: its path has carried more than a path checker's commands.
is_in_use() {
	DBG=$DEBUGFS/$1/disk read_counter commands
	((COUNT > BEFORE[$1] + 20))
}

# Sets USED and SPARE. Linux chooses, and may make its choice optimized itself.
find_used_path() { { is_in_use a && USED=a SPARE=b; } || { is_in_use b && USED=b SPARE=a; }; }

# pull_cables HOST_A_SETTINGS HOST_B_SETTINGS ROUNDS: fio must see no error. Each round pulls the
# cable of the path in use, and gives the two paths new states.
pull_cables() {
	local round
	local -A BEFORE
	start_multipathd
	add_pair "$1 alua=optimized" "$2 alua=non_optimized" pi_type=1
	WAIT_SECONDS=30 wait_until knows_both_paths || fail "$(multipathd show paths)" "$(cat /sys/block/sd*/device/access_state)"
	# Whether it makes the map unasked depends on the distribution's find_multipaths.
	find_map || multipathd add map "3$(cut -c5- "/sys/block/${DEV_A##*/}/device/wwid")" || true
	wait_until find_map
	wait_until active_paths_are 2
	WAIT_SECONDS=60 wait_until has_two_groups || fail "$(multipath -ll)"
	assert_equal "$(dmsetup ls --target multipath | wc -l)" 1
	echo "# $1, $2: the map's integrity format is $(cat /sys/block/dm-*/integrity/format)" >&3
	fio --name=failover --filename="$MAP" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randwrite --bsrange=4k-16k \
		--verify=crc32c --verify_backlog=32 --verify_fatal=1 --verify_state_save=0 --time_based --runtime=1d \
		--rate_iops=100 --thread --output-format=json --output="$TMP/fio.json" 3>&- &
	FIO=$!
	for ((round = 0; round < $3; round++)); do
		count_commands
		wait_until find_used_path
		echo down >"$CONFIGFS/$USED/disk/link"
		echo transitioning >"$CONFIGFS/$SPARE/disk/alua"
		echo standby >"$CONFIGFS/$USED/disk/alua"
		echo optimized >"$CONFIGFS/$SPARE/disk/alua"
		count_commands
		wait_until is_in_use "$SPARE"
		echo non_optimized >"$CONFIGFS/$USED/disk/alua"
		echo up >"$CONFIGFS/$USED/disk/link"
		wait_until active_paths_are 2
		kill -0 "$FIO" || fail "fio ended in round $round" "$(<"$TMP/fio.json")"
	done
	kill -INT "$FIO"
	wait "$FIO" || true
	output=$(sed -n '/^{/,$p' "$TMP/fio.json")
	assert_json ".jobs[0] | .error == 0 and .read.total_ios > $3 and .write.total_ios > $3"
	assert_counter hba_guard_errors 0
}

# bats test_tags=debug
@test "multipathd fails over while fio verifies" { pull_cables protocol=ssp protocol=fcp 2; }

# bats test_tags=long
@test "fio verifies through 50 cable pulls on SSP" { pull_cables protocol=ssp protocol=ssp 50; }

# bats test_tags=long
@test "fio verifies through 50 cable pulls on FCP" { pull_cables protocol=fcp protocol=fcp 50; }

# bats test_tags=long
@test "fio verifies through 50 cable pulls with one path at each kind of guard" {
	pull_cables 'protocol=ssp dix=ip' 'protocol=ssp dix=crc' 50
}

@test "a write that failed over comes back to life only if its abort was lost" {
	local kind
	modprobe -a dm-multipath dm-round-robin
	for kind in 'protocol=ssp:' 'protocol=ssp:abort=lost' 'protocol=fcp:abort=lost'; do
		add_pair "${kind%:*}" "${kind%:*}"
		dmsetup create map --table "0 32768 multipath 0 0 2 1 round-robin 0 1 1 $DEV_A 1 round-robin 0 1 1 $DEV_B 1"
		settle
		SYSFS=/sys/block/${DEV_A##*/} set_timeout 100
		fault delay ms=3000 op=write "${kind#*:}"
		DEV=/dev/mapper/map write_text first
		DEV=/dev/mapper/map write_text second
		assert_equal "$(DEV=$DEV_B read_text)" second
		assert_counter aborts -ge 1
		sleep 3
		[[ ${kind#*:} ]] && expected=first || expected=second
		assert_equal "$(DEV=$DEV_B read_text)" "$expected"
		wait_until dmsetup remove map
	done
}
