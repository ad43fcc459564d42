# SPDX-License-Identifier: GPL-2.0
# What version 0.1.0 promised to scripts, as tests/released records it. Additions pass.
# rust/vsasctl/tests/cli/released.rs has the part that needs no module.

load helpers

RELEASED=$BATS_TEST_DIRNAME/../released

# holds FOLDER NAME=VALUE...
holds() {
	local setting
	for setting in "${@:2}"; do
		assert_equal "${setting%=*}=$(<"$1/${setting%=*}")" "$setting" || return
	done
}

@test "the released parameters keep their defaults and their meaning" {
	stop_udev
	reload
	select_paths default/disk0
	holds "$HOST_CFG" dix=ip power=1
	holds "$CFG" type=disk size_mb=256 block_size=512 pi_type=1 power=1
	[[ ! -e $HOST_CFG/disk1 && ! -e $HOST_CFG/tape0 ]]

	reload disks=2 tapes=1 size_mb=8 block_size=4096 pi_type=3 dix=1
	holds "$HOST_CFG" dix=crc
	holds "$HOST_CFG/disk1" type=disk size_mb=8 block_size=4096 pi_type=3 power=1
	holds "$HOST_CFG/tape0" type=tape size_mb=8 power=1
	assert_matches "$(<"$HOST_CFG/tape0/dev") $(<"$HOST_CFG/tape0/sg")" '^nst[0-9]+ sg[0-9]+$'
}

@test "the released attributes, counters, rule files and trace commands still work" {
	local owner name default values value folder
	select_paths released/disk
	mkdir -p "$CFG"
	holds "$HOST_CFG" power=0
	holds "$CFG" power=0 dev= sg=
	while read -r owner name default values; do
		[[ $owner != '#' ]] || continue
		[[ $owner == host ]] && folder=$HOST_CFG || folder=$CFG
		[[ $default != CPUS ]] || default=$(nproc)
		holds "$folder" "$name=$default"
		for value in $values $default; do
			echo "$value" >"$folder/$name"
			holds "$folder" "$name=$value"
		done
	done <"$RELEASED/attributes"

	echo reset >"$DBG/stats"
	while read -r name; do
		[[ $name == '#'* ]] || assert_counter "$name" 0
	done <"$RELEASED/counters"

	for value in on 'on 65536' clear off; do echo "$value" >"$DBG/trace"; done
	assert_matches "$(<"$DBG/trace")" '^# trace=off records=0 dropped=0'

	stop_udev
	echo fcp >"$HOST_CFG/protocol"
	cat "$RELEASED/fcp.rules" >"$DBG/faults"
	assert_equal "$(<"$DBG/faults")" "$(<"$RELEASED/fcp.rules")"
	fault clear
	echo ssp >"$HOST_CFG/protocol"
	echo array >"$CFG/type"
	echo 1 >"$HOST_CFG/power"
	plug
	cat "$RELEASED/ssp.rules" >"$DBG/faults"
	assert_equal "$(<"$DBG/faults")" "$(<"$RELEASED/ssp.rules")"
}
