# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# What the tests of the queues share.

# Each front end and each protocol.
KINDS=(protocol=ssp protocol=fcp frontend=block 'frontend=block protocol=fcp')
AN_HOUR=3600000

# add_kind KIND [KEY=VALUE...]: replaces the test's disk with a small one of that kind.
add_kind() {
	remove_all
	echo "with $*:"
	# shellcheck disable=SC2086
	add disk size_mb=16 $1 "${@:2}" || return
	SYSFS=/sys/block/${DEV##*/}
}

run_fio() {
	fio --name=queue --filename="$DEV" --direct=1 --ioengine=io_uring --iodepth=16 --bs=4k --thread \
		--allow_file_create=0 --verify_fatal=1 --verify_state_save=0 "$@"
}

# write_text TEXT and read_text use the start of the block at LBA 800.
write_text() { dd of="$DEV" bs=4k seek=100 conv=sync oflag=direct status=none <<<"$1"; }

read_text() { dd if="$DEV" bs=4k skip=100 count=1 iflag=direct status=none | head -n 1; }

# start_waiting RULE CMD...: starts CMD, and returns when RULE has caught it. Sets WAITER.
start_waiting() {
	reset_counters
	fault "$1" || return
	"${@:2}" 3>&- &
	WAITER=$!
	wait_until assert_counter faults_fired 1 2>/dev/null
}

# set_timeout MILLISECONDS: sd also gives up after the first one.
set_timeout() {
	echo "$1" >"$SYSFS/queue/io_timeout"
	[[ ! $SG ]] || echo 0 | tee "$SYSFS"/device/scsi_disk/*/max_retries >/dev/null
}
