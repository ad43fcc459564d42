#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Abuse. On the debug kernel, KASAN and lockdep judge it too.

load helpers

power_on() { echo 1 >"$CFG/power"; }

@test "every opcode with random fields ends with a result or proper sense" {
	local seed=0 kind
	for kind in pi_type=1 'pi_type=2 protocol=fcp' type=tape type=array type=enclosure; do
		# shellcheck disable=SC2086
		add "fuzz$((++seed))" size_mb=2 $kind
		python3 -BS tests/guest/hardening/random_commands.py "$SG" "$seed"
		assert_counter commands -gt 500
	done
}

# bats test_tags=debug
@test "resets, rules, traces, rescans and the plug can all race with fio" {
	local setting pids reader
	for setting in protocol=ssp protocol=fcp frontend=block; do
		add race size_mb=16 "$setting"
		fio --name=race --filename="$DEV" --direct=1 --ioengine=io_uring --iodepth=8 --rw=randrw --bsrange=512-64k \
			--numjobs=2 --time_based --runtime=600 --thread --allow_file_create=0 --output=/dev/null 2>/dev/null 3>&- &
		pids=($!)
		wait_until assert_counter commands -gt 50 2>/dev/null
		exec {reader}<"$DBG/trace"
		while [[ -d $DBG ]]; do
			printf 'clear\nber rate=1e-6\ncorrupt every=50\n' >"$DBG/faults" || true
			echo on 256 >"$DBG/trace" || true
			cat "$DBG"/{trace,faults,stats} >/dev/null || true
			[[ ! $SG ]] || sg_reset --no-esc --device "$SG" || true
			[[ ! $SG ]] || sg_reset --no-esc --host "$SG" || true
		done &>/dev/null 3>&- &
		pids+=($!)
		wait_until assert_counter faults_fired -gt 100 2>/dev/null
		if [[ $SG ]]; then
			wait_until assert_counter resets -gt 3 2>/dev/null
			host=$(realpath "/sys/block/${DEV#/dev/}/device") host=${host##*/} host=/sys/class/scsi_host/host${host%%:*}
			echo 1 >"/sys/block/${DEV#/dev/}/device/delete"
			while [[ -d $host ]]; do echo '- - -' >"$host/scan" || true; done 2>/dev/null 3>&- &
			pids+=($!)
		fi
		for _ in 1 2 3; do
			unplug
			power_on
		done
		echo 0 >"$HOST_CFG/power"
		rmdir "$CFG" "$HOST_CFG"
		run ! cat <&"$reader"
		exec {reader}<&-
		wait "${pids[@]}" || true
	done
	unload
}
