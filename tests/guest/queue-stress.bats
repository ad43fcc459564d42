#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The queues under load. On the debug kernel, KASAN and lockdep judge them too.

load helpers
load queue

# bats test_tags=debug
@test "nothing sleeps under dm-multipath" {
	local kind
	modprobe -a dm-multipath dm-round-robin
	for kind in protocol=ssp 'frontend=block type=array'; do
		add_kind "$kind" queues=1
		dmsetup create map --table "0 $(<"$SYSFS/size") multipath 0 0 1 1 round-robin 0 1 1 $DEV 1"
		assert_matches "$(echo /sys/block/dm-*/mq/*)" 'mq/0'
		fio --direct=1 --ioengine=io_uring --iodepth=4 --rw=randwrite --bsrange=4k-32k --size=1m --numjobs=4 --thread \
			--offset_increment=1m --verify=crc32c --verify_fatal=1 --verify_state_save=0 --loops=2 --minimal \
			--name=map --filename=/dev/mapper/map --name=disk --filename="$DEV" --offset=8m >/dev/null
		assert_counter commands -gt 1000
		wait_until dmsetup remove map
	done
}

# bats test_tags=debug
@test "delays can race with timeouts, resets and the plug" {
	local kind pids round
	for kind in 'protocol=ssp poll_queues=1' protocol=fcp 'frontend=block poll_queues=1'; do
		add_kind "$kind" queue_depth=12
		for ((round = 0; round < ${VSAS_ROUNDS:-1}; round++)); do
			reset_counters
			echo "$round" >"$CFG/seed"
			echo 60 >"$SYSFS/queue/io_timeout"
			echo 20000 >"$CFG/jitter_us"
			fault delay ms=70 chance=0.1 count=0
			fault hang chance=0.01 count=0
			fault drop frame=task chance=0.8 count=0
			fio --filename="$DEV" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randrw --bsrange=512-16k --thread \
				--time_based --runtime=900 --continue_on_error=all --allow_file_create=0 --output=/dev/null \
				--name=plain --name=polled --hipri="$(<"$HOST_CFG/poll_queues")" 2>/dev/null 3>&- &
			pids=($!)
			wait_until assert_counter aborts -ge 10 2>/dev/null
			while [[ $SG && -e $SG ]]; do
				sg_reset --no-esc --device "$SG" || true
				sg_reset --no-esc --host "$SG" || true
			done &>/dev/null 3>&- &
			pids+=($!)
			wait_until assert_counter resets -ge 3 2>/dev/null
			unplug
			kill "${pids[@]}" 2>/dev/null || true
			wait "${pids[@]}" || true
			fault clear
			echo 0 >"$CFG/jitter_us"
			plug
			SYSFS=/sys/block/${DEV##*/}
			write_text "round $round"
			assert_equal "$(read_text)" "round $round"
		done
		start_waiting "delay ms=$AN_HOUR op=write" write_text late
		rmdir "$CFG"
		wait "$WAITER" && fail "the write succeeded"
	done
	unload
}

# bats test_tags=long
@test "XFS on a disk or an array stays under 10,000 bytes of stack" {
	local kind deepest tracing=/sys/kernel/tracing
	[[ -e /proc/sys/kernel/stack_tracer_enabled ]] || skip "the kernel has no stack tracer"
	[[ -e $tracing/stack_max_size ]] || mount -t tracefs tracefs "$tracing"
	mkdir "$TMP/mnt"
	for kind in type=array 'type=array protocol=fcp' type=disk 'protocol=fcp frontend=block'; do
		add_kind "$kind" size_mb=320
		mkfs.xfs -q -K "$DEV"
		echo 0 >"$tracing/stack_max_size"
		echo 1 >/proc/sys/kernel/stack_tracer_enabled
		mount "$DEV" "$TMP/mnt"
		cp -r /usr/share/misc /etc/udev "$TMP/mnt"
		dd if=/dev/zero of="$TMP/mnt/direct" bs=64k count=8 oflag=direct,sync status=none
		umount "$TMP/mnt"
		echo 0 >/proc/sys/kernel/stack_tracer_enabled
		deepest=$(<"$tracing/stack_max_size")
		echo "# $kind: $deepest bytes" >&3
		assert_counter commands -gt 20
		((deepest > 0 && deepest < 10000)) || fail "$(<"$tracing/stack_trace")"
	done
}
