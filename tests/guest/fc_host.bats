#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A host of the Fibre Channel transport class, as tools read and write it.

load helpers

add_fc() {
	add fc protocol=fcp size_mb=8 || return
	local hosts=(/sys/class/fc_host/*) ports=(/sys/class/fc_remote_ports/*)
	FC_HOST=${hosts[0]} REMOTE_PORT=${ports[0]}
}

# statistics NAME=VALUE...
statistics() {
	local pair
	for pair; do
		assert_equal "${pair%=*}=$(($(<"$FC_HOST/statistics/${pair%=*}")))" "$pair" || return
	done
}

# bats test_tags=smoke
@test "the host has a speed and names, and a remote port takes multipath's times" {
	add_fc
	assert_equal "$(<"$FC_HOST/speed"), $(<"$FC_HOST/supported_speeds"), $(<"$FC_HOST/symbolic_name")" '8 Gbit, 8 Gbit, vsas fc'
	assert_matches "$(<"$FC_HOST/fabric_name")" '^0x5027653a6'
	assert_matches "$(sg_vpd --page=di_target "$SG")" "$(<"$REMOTE_PORT/node_name")"
	assert_contains "$(lsscsi --transport --list)" dev_loss_tmo=60

	echo 30 >"$FC_HOST/dev_loss_tmo"
	assert_equal "$(<"$REMOTE_PORT/dev_loss_tmo")" 30
	echo 5 >"$REMOTE_PORT/fast_io_fail_tmo"
	echo 2147483647 >"$REMOTE_PORT/dev_loss_tmo"
	assert_equal "$(<"$REMOTE_PORT/fast_io_fail_tmo") $(<"$REMOTE_PORT/dev_loss_tmo")" '5 2147483647'
	unplug
	[[ ! -e $REMOTE_PORT && ! -e $DEV ]]
}

@test "the statistics count traffic and errors, outlast a device, and can be reset" {
	add_fc
	echo 1 >"$FC_HOST/statistics/reset_statistics"
	statistics tx_frames=0 rx_words=0 fcp_input_requests=0 fc_no_free_exch=-1
	sg_raw "$SG" 0 0 0 0 0 0
	dd if="$DEV" of=/dev/null bs=1M count=2 iflag=direct status=none
	dd if=/dev/zero of="$DEV" bs=1M count=1 oflag=direct status=none
	statistics fcp_{control_requests=1,input_requests=2,output_requests=1,input_megabytes=2,output_megabytes=1}
	assert_counter frames $(($(<"$FC_HOST/statistics/tx_frames") + $(<"$FC_HOST/statistics/rx_frames")))
	(($(<"$FC_HOST/statistics/rx_words") > 2 * 1024 * 1024 / 4))

	fault corrupt frame=data op=read
	dd if="$DEV" of=/dev/null bs=4k count=1 iflag=direct status=none
	assert_counter faults_fired 1
	statistics invalid_crc_count=1 invalid_tx_word_count=1 error_frames=1 link_failure_count=0
	unplug
	statistics invalid_crc_count=1 fcp_output_requests=1
	plug
	reset_counters
	statistics invalid_crc_count=1 fcp_output_requests=1
	echo 1 >"$FC_HOST/statistics/reset_statistics"
	statistics invalid_crc_count=0 fcp_output_requests=0
}

# bats test_tags=debug
@test "a LIP ends the nexus, frees a hung command, and finds a deleted disk" {
	add_fc
	echo 1 >"$FC_HOST/issue_lip"
	assert_sense 06/29/07 sg_raw "$SG" 0 0 0 0 0 0

	echo 3600000 >"/sys/block/${DEV##*/}/queue/io_timeout"
	fault hang op=write
	dd if=/dev/zero of="$DEV" bs=4k count=1 oflag=direct status=none 3>&- &
	local writer=$!
	wait_until grep -q '^faults_fired 1' "$DBG/stats"
	echo 1 >"$FC_HOST/issue_lip"
	wait "$writer"

	echo 1 >"/sys/block/${DEV##*/}/device/delete"
	assert_equal "$(<"$CFG/dev")" ''
	echo 1 >"$FC_HOST/issue_lip"
	wait_for_nodes
	statistics lip_count=3 link_failure_count=3 loss_of_sync_count=3
}
