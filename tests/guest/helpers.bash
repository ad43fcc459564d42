# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the guest tests share. A test file starts with `load helpers`. One that
# defines setup or teardown calls vsas_setup or vsas_teardown from it.
# Starting a program is slow under emulation, so builtins do most of the work.

bats_require_minimum_version 1.5.0
# shellcheck source=scripts/lib/trouble.sh
. "${BASH_SOURCE[0]%/*}/../../scripts/lib/trouble.sh"

CONFIGFS=/sys/kernel/config/vsas
DEBUGFS=/sys/kernel/debug/vsas
MIN_FREE=/proc/sys/vm/min_free_kbytes
# The debug kernel is many times slower, and its tests have more time.
export WAIT_SECONDS=$((${BATS_TEST_TIMEOUT:-900} / 3))

setup() { vsas_setup; }
teardown() { vsas_teardown; }

fail() {
	printf '%s\n' "$@" >&2
	return 1
}

# Each test starts with the module loaded, no device, and an empty kernel log.
vsas_setup() {
	# bats traces every command, at many times its cost. The test's own lines are enough.
	set +T
	declare -ft "$BATS_TEST_NAME" bats_error_trap bats_check_status_from_trap
	TMP=$BATS_TEST_TMPDIR
	[[ -e /run/udev/rules.d/99-nowatch.rules ]] || stop_udev_watching
	[[ -d /sys/module/vsas ]] || modprobe vsas disks=0
}

# udev reads a disk again after each writer closes it, which would use up faults.
stop_udev_watching() {
	mkdir -p /run/udev/rules.d
	echo 'SUBSYSTEM=="block", OPTIONS:="nowatch"' >/run/udev/rules.d/99-nowatch.rules
	udevadm control --reload
}

# Under emulation, udev takes far longer over a new disk than the kernel. A test's
# teardown starts it again; after setup_file, that is left to teardown_file.
stop_udev() {
	udevadm control --exit
	UDEV_STOPPED=1
	# It closes its socket first, and then waits for its workers. On rare occasions it never ends.
	WAIT_SECONDS=10 wait_until udev_is_gone &>/dev/null && return
	echo "# udev has not ended, and is killed: $(ps -C 'systemd-udevd,(udev-worker)' -o pid=,ppid=,stat=,wchan:24= | xargs)" >&3
	pkill -KILL -x 'systemd-udevd|\(udev-worker\)' || true
	wait_until udev_is_gone
}

udev_is_gone() { ! pgrep -x -r D,R,S 'systemd-udevd|\(udev-worker\)' >/dev/null; }

# bats would wait for a daemon that had any of its descriptors.
start_udev() {
	# It has missed removals, and nodes_exist must not take an old disk's record for a new one's.
	rm -f /run/udev/data/b{8,65,259}:*
	# shellcheck disable=SC2016
	bash -c 'for fd in {3..254}; do exec {fd}>&-; done
		exec /usr/lib/systemd/systemd-udevd --daemon --resolve-names=never' </dev/null &>/dev/null
	udevadm control --ping
}

# Removes all that the test made, and fails it if the kernel complained.
vsas_teardown() {
	local result=0 log
	[[ ! ${OLD_MIN_FREE-} ]] || echo "$OLD_MIN_FREE" >"$MIN_FREE"
	release_disks || result=1
	remove_all || result=1
	[[ ! -d $DEBUGFS/default && ! ${RELOADED-} ]] || unload || result=1
	[[ ! ${UDEV_STOPPED-} ]] || start_udev || result=1
	log=$(dmesg --read-clear)
	if [[ $log =~ $KERNEL_TROUBLE ]]; then
		fail "the kernel reported trouble:" "$log" || result=1
	elif [[ $log && ! ${BATS_TEST_COMPLETED-} ]]; then
		echo "the end of the kernel log:"
		tail -n 20 <<<"$log"
	fi
	return "$result"
}

# Undoes mounts, and the md and dm devices on top of the disks.
release_disks() {
	local result=0 source path
	local -a mounts
	mapfile -t mounts </proc/mounts
	for source in "${mounts[@]}"; do
		[[ $source =~ ^/dev/(sd|md|dm-|mapper/|vsas|loop)[^\ ]*\ ([^\ ]+) ]] || continue
		umount "${BASH_REMATCH[2]}" || result=1
	done
	for path in /sys/block/dm-*; do
		[[ ! -e $path ]] || dmsetup remove_all || result=1
	done
	for path in /sys/block/md*; do
		[[ ! -e $path ]] || mdadm --quiet --stop "/dev/${path##*/}" || result=1
	done
	return "$result"
}

remove_all() {
	local host device
	local -a folders=()
	for host in "$CONFIGFS"/*/; do
		[[ -d $host && $host != "$CONFIGFS/default/" ]] || continue
		for device in "$host"*/; do
			[[ ! -d $device ]] || folders+=("$device")
		done
		folders+=("$host")
	done
	((${#folders[@]})) || return 0
	# A device stays while another names it, so this can take some rounds.
	rmdir "${folders[@]}" 2>/dev/null && return
	((${1-0} < 8)) || fail "cannot remove ${folders[*]}" || return
	remove_all $((${1-0} + 1))
}

unload() {
	[[ -d /sys/module/vsas ]] || return 0
	settle
	remove_all
	# The scan of a disk's partitions lets go of the module a moment after it ends.
	modprobe -r --wait 10000 vsas
}

# reload [PARAMETER...]: loads the module afresh, for this test alone.
reload() {
	unload
	RELOADED=1
	modprobe vsas "$@"
}

# A medium leaves a sixteenth of the memory alone. This hides the rest, but for about 32 MiB, below
# the kernel's watermarks: filling it would take long. Each round hides 3/4 of the excess.
hide_memory() {
	local -a total available
	OLD_MIN_FREE=$(<"$MIN_FREE")
	for _ in 1 2 3 4 5; do
		{ read -ra total && read -r && read -ra available; } </proc/meminfo
		echo $(($(<"$MIN_FREE") + (available[1] - total[1] / 16 - 32768) / 2)) >"$MIN_FREE"
	done
}

# wait_until CMD...: fails if CMD has not succeeded after WAIT_SECONDS.
wait_until() {
	local deadline=$((SECONDS + WAIT_SECONDS))
	until "$@"; do
		((SECONDS < deadline)) || fail "still false after $WAIT_SECONDS s: $*" || return
		# A new terminal never has input, so this sleeps.
		read -rt 0.05 </dev/ptmx || true
	done
}

settle() { [[ ${UDEV_STOPPED-} ]] || udevadm settle --timeout="$WAIT_SECONDS"; }

# select_paths NAME: NAME is HOST/DEVICE, or one word that names both.
select_paths() {
	HOST_CFG=$CONFIGFS/${1%/*}
	CFG=$HOST_CFG/${1#*/}
	DBG=$DEBUGFS/${1%/*}/${1#*/}
}

# add NAME [KEY=VALUE...]: makes a device, and its host if that is new, powers
# both, and uses it. Its counters start at zero.
add() {
	local name=$1 setting key folder
	shift
	select_paths "$name"
	mkdir -p "$CFG" || return
	for setting; do
		key=${setting%%=*}
		[[ -f $CFG/$key ]] && folder=$CFG || folder=$HOST_CFG
		echo "${setting#*=}" >"$folder/$key" || fail "add $name: $setting was refused" || return
	done
	[[ $(<"$HOST_CFG/power") == 1 ]] || echo 1 >"$HOST_CFG/power" || return
	plug && reset_counters
}

# use NAME: turns to a device that exists. Sets DEV and SG (nodes in /dev; SG is
# empty for the block front end), CFG and HOST_CFG (configfs) and DBG (debugfs).
use() {
	select_paths "$1"
	wait_for_nodes
}

plug() { echo 1 >"$CFG/power" && wait_for_nodes; }

unplug() { echo 0 >"$CFG/power"; }

nodes_exist() {
	local dev sg
	dev=$(<"$CFG/dev") sg=$(<"$CFG/sg")
	DEV=/dev/$dev SG=${sg:+/dev/$sg}
	[[ $dev && -e $DEV ]] || return
	[[ $dev == vsas* || -c $SG ]] || return
	# udev hears of a disk only after its partitions have been read.
	[[ -c $DEV || ${UDEV_STOPPED-} || -e /run/udev/data/b$(<"/sys/block/$dev/dev") ]]
}

# Also waits for udev, whose probing would otherwise meet the test's faults.
wait_for_nodes() {
	wait_until nodes_exist || fail "$(ls -ld "$DEV" "$SG" /run/udev/{queue,data/b*} 2>&1; pgrep -a udev)" || return
	settle
}

# fault RULE...: adds one rule to the device in use; `fault clear` removes all.
fault() { echo "$*" >"$DBG/faults" || fail "the rule was refused: $*"; }

reset_counters() { echo reset >"$DBG/stats"; }

# read_counter NAME: sets COUNT, without the fork that $(counter NAME) costs.
read_counter() {
	local pattern=$'\n'"$1 +([0-9]+)"
	[[ $'\n'$(<"$DBG/stats") =~ $pattern ]] || fail "there is no counter $1" || return
	COUNT=${BASH_REMATCH[1]}
}

counter() { read_counter "$1" && echo "$COUNT"; }

# assert_counter NAME [-eq|-ne|-gt|-ge|-lt|-le] VALUE
assert_counter() {
	(($# == 3)) || set -- "$1" -eq "$2"
	read_counter "$1" || return
	test "$COUNT" "$2" "$3" || fail "$1 is $COUNT, not $2 $3; the other counters:" "$(grep -v ' 0$' "$DBG/stats")"
}

# assert_equal ACTUAL EXPECTED
assert_equal() { [[ $1 == "$2" ]] || fail "expected: $2" "     got: $1"; }

# assert_contains TEXT PART
assert_contains() { [[ $1 == *"$2"* ]] || fail "expected to find: $2" "in: $1"; }

# assert_matches TEXT REGEX
assert_matches() { [[ $1 =~ $2 ]] || fail "expected to match: $2" "got: $1"; }

# assert_json FILTER: jq finds it true of `output`.
assert_json() { jq -e "$1" <<<"$output" >/dev/null || fail "not true: $1" "of: $output"; }

# assert_logged REGEX: the kernel logged such a line during this test.
assert_logged() { assert_matches "$(dmesg)" "$1"; }

# read_sense TOOL ARG...: runs sg_raw, or another tool of sg3-utils that prints
# raw sense data with -vv. Sets `output`, `status`, SENSE (such as 0B/10/01, or
# empty if there was none) and the array SENSE_BYTES (in hexadecimal).
read_sense() {
	local dump=$'Raw sense data[^\n]*\n(( +[0-9a-f]{2}\n?)+)' key asc
	output=$("$1" -vv "${@:2}" 2>&1) && status=0 || status=$?
	SENSE='' SENSE_BYTES=()
	[[ $output =~ $dump ]] || return 0
	read -ra SENSE_BYTES <<<"${BASH_REMATCH[1]//$'\n'/ }"
	case ${SENSE_BYTES[0]} in
	7[23]) key=1 asc=2 ;;
	*) key=2 asc=12 ;;
	esac
	printf -v SENSE %02X/%02X/%02X $((0x${SENSE_BYTES[key]} & 0xf)) "0x${SENSE_BYTES[asc]}" "0x${SENSE_BYTES[asc + 1]}"
}

# assert_sense KEY/ASC/ASCQ TOOL ARG...
assert_sense() {
	read_sense "${@:2}"
	[[ $SENSE == "${1^^}" ]] || fail "expected sense ${1^^}, got ${SENSE:-none}:" "$output"
}
