# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the scenarios share: a host of their own, which goes away when they end.
set -euo pipefail

CONFIG=/sys/kernel/config/vsas/example
DEBUG=/sys/kernel/debug/vsas/example

if ((EUID != 0)) || ! { [[ -d /sys/module/vsas ]] || modprobe vsas disks=0; }; then
	echo "this needs root and the vsas module; try: scripts/vm -- $0" >&2
	exit 1
fi
mkdir "$CONFIG"
TMP=$(mktemp -d)

clean_up() {
	local device
	for device in "$CONFIG"/*/; do
		[[ ! -d $device ]] || rmdir "$device"
	done
	rmdir "$CONFIG"
	rm -r "$TMP"
	udevadm control --start-exec-queue
}
trap clean_up EXIT

# udev would read each new disk, which uses up faults, and assemble md arrays by itself.
udevadm control --stop-exec-queue
export MDADM_NO_UDEV=1
echo 1 >"$CONFIG/power"

# add NAME [ATTRIBUTE=VALUE...]: makes a device and plugs it in.
add() {
	local setting
	mkdir "$CONFIG/$1"
	for setting in "${@:2}"; do
		echo "${setting#*=}" >"$CONFIG/$1/${setting%%=*}"
	done
	plug "$1"
}

# await CMD...: fails if CMD has not succeeded after a minute.
await() {
	local deadline=$((SECONDS + 60))
	until "$@"; do
		((SECONDS < deadline)) || { echo "gave up waiting for: $*" >&2 && return 1; }
		sleep 0.1
	done
}

can_open() { DEV=/dev/$(<"$CONFIG/$1/dev") && [[ $DEV != /dev/ && -e $DEV ]] && true 2>/dev/null <"$DEV"; }

# plug NAME: powers a device, waits for it, and sets DEV and SG to its nodes.
plug() {
	echo 1 >"$CONFIG/$1/power"
	await can_open "$1"
	SG=/dev/$(<"$CONFIG/$1/sg")
}

# fault NAME RULE
fault() {
	echo "  rule for $1: $2"
	echo "$2" >"$DEBUG/$1/faults"
}

# blocks LABEL...: prints one block of 512 bytes for each label.
blocks() { printf '%-511s\n' "$@"; }

# write_blocks DISK LBA LABEL...: one write, through the block layer.
write_blocks() {
	blocks "${@:3}" >"$TMP/blocks"
	dd if="$TMP/blocks" of="$1" bs=$((($# - 2) * 512)) seek=$(($2 * 512))B oflag=direct conv=nocreat status=none 2>&1
}

# read_blocks DISK LBA COUNT: one read, whose data goes to $TMP/blocks.
read_blocks() {
	dd if="$1" of="$TMP/blocks" bs=$(($3 * 512)) skip=$(($2 * 512))B count=1 iflag=direct status=none 2>&1
}

# labels: prints the labels of the blocks in $TMP/blocks, and ? for a block that has none.
labels() {
	LC_ALL=C awk 'BEGIN { RS = "^$" } {
		for (at = 1; at < length($0); at += 512) {
			block = substr($0, at, 512)
			is_label = block ~ /^[!-~]+ +\n$/
			printf "%s%s", (at > 1 ? " " : ""), (is_label ? substr(block, 1, index(block, " ") - 1) : "?")
		}
		print ""
	}' "$TMP/blocks"
}

# show_blocks DISK LBA COUNT: prints the labels of those blocks, or why the read failed.
show_blocks() { if read_blocks "$@"; then labels; fi; }

# counters NAME: prints how many rules fired, and who caught what.
counters() { sed -En '/^faults_fired|^(hba|target|drive)_.* [^0]/s/^/  /p' "$DEBUG/$1/stats"; }

# last_catch NAME: prints the kernel's latest line about a failed check.
last_catch() { dmesg --notime | sed -n "\|example/$1: .* caught |h; \${x;s/^./  log: &/p}"; }
