#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Commands that wait, overlap and pass each other.

load helpers
load queue

# Reads for two seconds with a latency of 20 ms, and sets IOPS and SHORTEST_NS.
read_with_latency() {
	add_kind "$1" latency_us=20000 || return
	run_fio --rw=randread --time_based --runtime=2 --ramp_time=300ms --output-format=json --output="$TMP/report" || return
	read -r IOPS SHORTEST_NS < <(jq -r '.jobs[0].read | "\(.iops | floor) \(.lat_ns.min)"' "$TMP/report")
	echo "$IOPS IOPS, and no command under $SHORTEST_NS ns"
}

# bats test_tags=smoke
@test "with latency_us no command ends early, and many wait at once" {
	local kind
	for kind in protocol=ssp 'frontend=block protocol=fcp'; do
		read_with_latency "$kind"
		((SHORTEST_NS >= 20000000))
		# One at a time would be 50.
		((IOPS > 60))
	done
}

# bats test_tags=long
@test "sixteen commands with a latency of 20 ms give 500 to 800 IOPS" {
	[[ ! -e /sys/kernel/debug/kmemleak ]] || skip "the debug kernel is too slow to reach the rate"
	local kind
	for kind in "${KINDS[@]}"; do
		read_with_latency "$kind"
		echo "# $kind: $IOPS IOPS" >&3
		((IOPS >= 500 && IOPS <= 800))
	done
}

@test "with jitter_us completions are out of order, and the data is right" {
	local kind
	for kind in protocol=fcp frontend=block; do
		add_kind "$kind" queues=1 latency_us=1000 jitter_us=200000
		echo 2 >"$SYSFS/queue/nomerges"
		echo none >"$SYSFS/queue/scheduler"
		run_fio --rw=write --size=256k --verify=crc32c --write_lat_log="$TMP/log" --log_offset=1 --minimal
		# A line is written at each completion: time, latency, direction, size, offset.
		awk -F ', ' '$3 == 1 { late += $5 < last; last = $5; all++ } END { exit !(all == 64 && late > 8) }' "$TMP/log_lat.1.log"
	done
}

@test "a read passes one that a delay holds, and the trace shows both" {
	local kind
	for kind in protocol=ssp 'frontend=block protocol=fcp'; do
		add_kind "$kind"
		echo on >"$DBG/trace"
		start_waiting "delay ms=$AN_HOUR op=read lba=800" read_text
		dd if="$DEV" of=/dev/null bs=512 count=1 iflag=direct status=none
		kill -0 "$WAITER"
		assert_matches "$(<"$DBG/trace")" 'frame=command.*note=task_waiting.*frame=command.*frame=data.*frame=response'
		assert_counter executed_commands 1
	done
}

# bats test_tags=smoke,debug
@test "a polled queue passes fio's verify" {
	local kind
	for kind in protocol=ssp 'frontend=block protocol=fcp'; do
		add_kind "$kind" queues=1 poll_queues=1
		assert_equal "$(<"$SYSFS/queue/io_poll")" 1
		run_fio --hipri --rw=randwrite --size=1m --verify=crc32c --minimal
		echo 2000 >"$CFG/jitter_us"
		start_waiting "delay ms=1500 op=write" run_fio --hipri --rw=randwrite --size=256k --verify=crc32c --minimal
		assert_contains "$(<"/sys/kernel/debug/block/${DEV##*/}/hctx1/busy")" POLLED
		wait "$WAITER"
		assert_counter failed_commands 0
	done
}

# bats test_tags=debug
@test "a host can have more queues than the guest has CPUs" {
	local kind
	for kind in queues=64 'frontend=block queues=5' 'queues=3 poll_queues=3'; do
		add_kind "$kind"
		write_text many
		assert_equal "$(read_text)" many
	done
}

depth_has_fallen() { (($(<"$SYSFS/device/queue_depth") < 128)); }

@test "queue_depth gives TASK SET FULL, and Linux lowers its depth" {
	local kind
	for kind in frontend=block protocol=fcp protocol=ssp; do
		add_kind "$kind" queue_depth=2 latency_us=15000
		run_fio --rw=randwrite --size=512k --verify=crc32c --minimal
		assert_counter task_set_full -gt 0
		assert_counter failed_commands 0
		[[ ! $SG ]] || depth_has_fallen
	done
}

# bats test_tags=debug
@test "a write that is delayed past its timeout is aborted, and never lands" {
	local kind
	for kind in "${KINDS[@]}"; do
		add_kind "$kind"
		write_text old
		set_timeout 100
		fault delay ms=2000 op=write count=0
		run ! write_text new
		assert_counter aborts -ge 1
		assert_counter resets 0
		echo 30000 >"$SYSFS/queue/io_timeout"
		sleep 2.1
		assert_equal "$(read_text)" old
	done
}

# bats test_tags=debug
@test "each reset and the plug cancel a write that waits" {
	local reset
	add_kind protocol=ssp
	write_text old
	for reset in device target host; do
		start_waiting "delay ms=$AN_HOUR op=write" sg_raw -t 3000 -s 512 -i /dev/zero "$SG" 2a 0 0 0 03 20 0 0 1 0
		sg_reset --no-esc "--$reset" "$SG"
		wait "$WAITER" && fail "the write succeeded"
		assert_equal "$(read_text)" old
	done
	add_kind frontend=block
	write_text old
	start_waiting "delay ms=$AN_HOUR op=write" write_text new
	unplug
	wait "$WAITER" && fail "the write succeeded"
	plug
	assert_equal "$(read_text)" old
}

@test "fail ends a command with any sense or status" {
	local kind
	for kind in protocol=fcp frontend=block; do
		add_kind "$kind"
		write_text old
		fault fail status=busy op=write count=9
		fault fail status=task_set_full op=read count=2
		write_text new
		assert_equal "$(read_text)" new
		assert_counter faults_fired 11
		assert_counter task_set_full 2
		fault fail status=reservation_conflict op=write
		run ! write_text refused
		assert_contains "$output" 'Invalid exchange'
		fault fail sense=01/18/00 op=write
		write_text recovered
		assert_equal "$(read_text)" recovered
		fault fail sense=04/44/00 op=unmap count=0
		run ! blkdiscard -f -l 4096 "$DEV"
		fault clear
		fault fail sense=03/0c/00 opcode=0x35 count=0
		[[ ! $SG ]] || assert_sense 03/0C/00 sg_raw "$SG" 35 0 0 0 0 0 0 0 0 0
	done
}

# bats test_tags=debug
@test "a completion that io-timeout-fail swallows is made up for by the timeout" {
	local kind faults=/sys/kernel/debug/fail_io_timeout
	[[ -d $faults ]] || skip "the kernel has no CONFIG_FAIL_IO_TIMEOUT"
	for kind in protocol=ssp frontend=block; do
		add_kind "$kind"
		echo 1000 >"$SYSFS/queue/io_timeout"
		echo 1 >"$SYSFS/io-timeout-fail"
		echo 0 >"$faults/verbose"
		echo 100 >"$faults/probability"
		echo 1 >"$faults/times"
		write_text twice
		assert_equal "$(<"$faults/times")" 0
		assert_counter commands 2
		echo 0 >"$faults/probability"
	done
}
