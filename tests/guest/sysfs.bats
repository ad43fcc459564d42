#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The files of the SCSI midlayer and the transport classes, used at the worst moments.

load helpers

AUTOPROBE=/sys/bus/scsi/drivers_autoprobe

# Without sd, a device comes and goes many times faster, and udev leaves it alone.
setup() {
	vsas_setup
	echo 0 >"$AUTOPROBE"
}

teardown() {
	echo 1 >"$AUTOPROBE"
	vsas_teardown
}

sysfs() { python3 -BS tests/guest/hardening/sysfs.py "$@"; }

# add_bare PROTOCOL
add_bare() {
	select_paths bare
	remove_all
	mkdir -p "$CFG"
	echo "$1" >"$HOST_CFG/protocol"
	echo 1 >"$HOST_CFG/queues"
	echo 1 >"$HOST_CFG/power"
	echo 1 >"$CFG/power"
}

still_answers() { assert_contains "$(sg_inq "/dev/$(<"$CFG/sg")")" 'Peripheral device type: disk'; }

# bats test_tags=smoke
@test "each file of a host and its port can be read and written" {
	add_bare ssp
	assert_contains "$(sysfs poke)" hard_reset
	still_answers
	add_bare fcp
	output=$(sysfs poke)
	assert_contains "$output" dev_loss_tmo
	assert_contains "$output" tgtid_bind_type
	assert_contains "$output" issue_lip
	# The class now keeps the remote port for the device's return.
	unplug
	assert_equal "$(cat /sys/class/fc_remote_ports/*/port_state)" 'Not Present'
	echo 1 >"$CFG/power"
	still_answers
}

# bats test_tags=debug
@test "a scan cannot meet a host or a port that is half there" {
	for protocol in ssp fcp; do
		add_bare "$protocol"
		sysfs write 'host*/scsi_host/*/scan' '- - 0' "$HOST_CFG/power" "$CFG/power"
		still_answers
	done
}

# bats test_tags=debug
@test "dev_loss_tmo, a LIP and the statistics cannot meet a port that is half there" {
	add_bare fcp
	sysfs write 'host*/fc_host/*/dev_loss_tmo' 30 "$CFG/power"
	sysfs write 'host*/fc_host/*/issue_lip' 1 "$CFG/power"
	sysfs read 'host*/fc_host/*/statistics/tx_frames' "$HOST_CFG/power" "$CFG/power"
	# Lockdep sees a file's removal only if the file is in use.
	sysfs read 'host*/rport*/fc_remote_ports/*/port_state' "$CFG/power"
	still_answers
}

@test "a deletion through sysfs can race with the plug" {
	for protocol in ssp fcp; do
		add_bare "$protocol"
		sysfs delete "$CFG/power"
		still_answers
	done
}
