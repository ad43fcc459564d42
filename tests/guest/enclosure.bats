#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A shelf of drives, as smp-utils, sg_ses, Linux's ses driver and udev see it.

load helpers
load queue
load paths

# add_shelf HOST [KEY=VALUE...]: makes HOST/shelf. Sets SES, SMP and SLOTS (a folder in sysfs).
add_shelf() {
	add "$1/shelf" type=enclosure "${@:2}" || return
	local device=/sys/class/scsi_generic/${SG##*/}/device
	SES=$SG SLOTS=$(echo "$device"/enclosure/*)
	[[ $(realpath "$device") =~ .*/(expander-[0-9:]+)/ ]] && SMP=/dev/bsg/${BASH_REMATCH[1]}
}

has_node() { [[ $(<"$CFG/dev") ]]; }
has_no_node() { [[ ! $(<"$CFG/dev") ]]; }

# bats test_tags=long
@test "each tool agrees on which of 24 drives is in which slot" {
	local slot name address discovered joined listed expander end_device
	add_shelf h slots=24
	for slot in {0..23}; do
		add "h/drive$(((slot * 7) % 24))" size_mb=1 enclosure=shelf slot="$slot"
	done
	discovered=$(smp_discover --multiple "$SMP") joined=$(sg_ses --join "$SES") listed=$(lsscsi -t)
	expander=$(<"/sys/class/sas_device/${SMP##*/}/sas_address")
	for slot in {0..23}; do
		name=$(<"$HOST_CFG/drive$(((slot * 7) % 24))/dev")
		end_device=$(echo /sys/class/sas_device/end_device-*:*:"$slot")
		address=$(<"$end_device/sas_address")
		assert_matches "$discovered" "phy +$slot:T:attached:\[${address#0x}:00 +t\(SSP\)\] +12 Gbps"
		assert_matches "${joined#*"[0,$slot]"}" "^[^[]*device slot number: $slot"$'\n'"[^[]* SAS address: $address"
		assert_matches "$listed" "sas:$address +/dev/$name "
		assert_equal "$(ls "$SLOTS/Slot $(printf %02d "$slot")/device/block")" "$name"
		assert_equal "$(realpath "/dev/disk/by-path/"*"sas-exp$expander-phy$slot-lun-0")" "/dev/$name"
		assert_equal "$(<"$end_device/bay_identifier")" "$slot"
	done
}

# bats test_tags=smoke,debug
@test "a slot's lights show in sysfs, in sg_ses and in debugfs, whoever set them" {
	add_shelf h slots=4
	add h/drive size_mb=1 enclosure=shelf slot=2
	assert_equal "$(ls "$SLOTS/Slot 02/device/block")" "${DEV##*/}"
	assert_matches "$(echo /dev/disk/by-path/*sas-exp*)" 'sas-exp0x5027653a7.{7}-phy2-lun-0$'
	echo 1 >"$SLOTS/Slot 02/locate"
	assert_equal "$(sg_ses --dev-slot-num=2 --get=ident "$SES")" 1
	sg_ses --descriptor='Slot 02' --clear=ident "$SES"
	sg_ses --dev-slot-num=1 --set=fault "$SES"
	assert_equal "$(<"$SLOTS/Slot 02/locate") $(<"$SLOTS/Slot 01/fault") $(<"$SLOTS/Slot 01/status")" '0 2 not installed'
	assert_contains "$(<"$DEBUGFS/h/shelf/lights")" 'slot=1 ident=0 fault=1 off=0'
	echo fan1 >"$HOST_CFG/shelf/failed_parts"
	assert_matches "$(sg_ses --join --descriptor='Fan 1' "$SES")" 'status: Critical.*Fail=1.*Actual speed=0 rpm'
}

# bats test_tags=debug
@test "the error log points at the noisy phy alone, and a shared cable's noise reaches every drive" {
	local name phy
	add_shelf h slots=3 queues=1
	add h/quiet size_mb=4 enclosure=shelf
	add h/noisy size_mb=4 enclosure=shelf
	assert_equal "$(<"$CFG/slot")" 1
	fault ber rate=1e-6 seed=1
	for name in quiet noisy; do
		dd if="/dev/$(<"$HOST_CFG/$name/dev")" of=/dev/null bs=1M count=2 iflag=direct status=none
	done
	assert_counter faults_fired -gt 5
	assert_matches "$(smp_rep_phy_err_log --phy=1 "$SMP")" 'invalid dword count: [1-9]'
	for phy in 0 2 3 4 5; do
		assert_contains "$(smp_rep_phy_err_log --phy="$phy" "$SMP")" 'invalid dword count: 0'
	done
	(($(<"$(echo /sys/class/sas_phy/phy-*:*:1)/invalid_dword_count") > 5))
	fault clear
	echo 'drop frame=command op=write every=2' >"$DEBUGFS/h/shelf/faults"
	for name in quiet noisy; do
		use "h/$name"
		reset_counters
		dd if=/dev/zero of="$DEV" bs=1k count=1 oflag=direct status=none
		assert_counter retransmits 1
	done
}

# bats test_tags=debug
@test "a phy that is disabled, and a slot that is switched off, take their drive away" {
	add_shelf h slots=2
	add h/drive size_mb=4 write_cache_mb=1 enclosure=shelf slot=1
	write_text cached
	start_waiting "delay ms=$AN_HOUR op=write" write_text late
	smp_phy_control --phy=1 --op=dis "$SMP"
	wait "$WAITER" && fail "the write succeeded"
	wait_until has_no_node
	assert_matches "$(smp_discover_list --summary "$SMP")" 'phy +1:T:disabled'
	echo 1 >"$(echo /sys/class/sas_phy/phy-*:*:1)/enable"
	wait_for_nodes
	assert_equal "$(read_text)" cached
	smp_phy_control --phy=1 --op=hr "$SMP"
	wait_until assert_counter resets 1 2>/dev/null

	sg_ses --dev-slot-num=1 --set=devoff "$SES"
	wait_until assert_counter lost_blocks 8 2>/dev/null
	assert_equal "$(<"$CFG/power") $(<"$CFG/dev") $(<"$SLOTS/Slot 01/power_status")" '1  off'
	assert_refused "$CFG/block_size" 4096 'block_size changes only while power is 0'
	assert_refused "$HOST_CFG/shelf/power" 0 'power stays 1 while h/drive has power'
	echo on >"$SLOTS/Slot 01/power_status"
	wait_for_nodes
	[[ $(read_text | tr -d '\0') == '' ]]
}

# bats test_tags=debug
@test "an enclosure behind another comes and goes with its cable, and with its power" {
	add_shelf h slots=2
	add h/inner type=enclosure slots=2 enclosure=shelf
	add h/tape type=tape enclosure=inner slot=1
	add h/disk size_mb=4 lun_on=tape lun=1
	write_text deep
	assert_matches "$(realpath "/sys/block/${DEV##*/}")" '/expander-.*/expander-.*/end_device-'
	assert_matches "$(smp_discover --multiple "$SMP")" 'phy +2:T:attached:.*exp t\(SMP\)'
	assert_refused "$HOST_CFG/inner/power" 0 'power stays 1 while h/tape has power'
	echo down >"$HOST_CFG/shelf/link"
	assert_equal "$(lsscsi)$(ls /sys/class/sas_expander)" ''
	echo up >"$HOST_CFG/shelf/link"
	wait_for_nodes
	assert_equal "$(read_text)" deep
	echo cut >"$HOST_CFG/inner/power"
	assert_equal "$(<"$CFG/power") $(lsscsi | wc -l)" '0 1'
}

# bats test_tags=debug
@test "a drive that comes while the host's phys are disabled is found when they are back" {
	local phy
	add_shelf h slots=2 queues=1
	phy=$(echo /sys/class/scsi_host/*/device/phy-*/sas_phy/*)
	echo 0 >"$phy/enable"
	select_paths h/drive
	mkdir "$CFG"
	echo shelf >"$CFG/enclosure"
	echo 1 >"$CFG/power"
	has_no_node
	echo 1 >"$phy/enable"
	wait_for_nodes
	echo 0 >"$phy/enable"
	run ! write_text refused
	echo down >"$HOST_CFG/shelf/link"
	echo up >"$HOST_CFG/shelf/link"
	wait_for_nodes
	write_text accepted
}

# bats test_tags=debug
@test "two hosts reach a drive in one shelf, whose slot switches both ports" {
	local first_ses
	add_shelf a slots=2
	first_ses=$SES
	add a/drive size_mb=4 enclosure=shelf slot=1
	write_text both
	add_shelf b path_to=a/shelf
	add b/drive path_to=a/drive enclosure=shelf
	assert_equal "$(read_text) $(ls "$SLOTS/Slot 01/device/block")" "both ${DEV##*/}"
	sg_ses --dev-slot-num=1 --set=ident "$first_ses"
	assert_equal "$(<"$SLOTS/Slot 01/locate")" 1
	sg_ses --dev-slot-num=1 --set=devoff "$first_ses"
	wait_until has_no_node
	sg_ses --dev-slot-num=1 --clear=devoff "$first_ses"
	wait_for_nodes
	use a/drive
	assert_equal "$(read_text)" both
}

# bats test_tags=debug,long
@test "phys, slots, cables and power can change at once under I/O" {
	local name pids=() deadline=$((SECONDS + ${VSAS_SECONDS:-60}))
	add_shelf a slots=3
	add a/inner type=enclosure slots=1 enclosure=shelf slot=2
	add a/one size_mb=4 write_cache_mb=1 jitter_us=3000 enclosure=shelf slot=0
	add a/lun size_mb=4 lun_on=one lun=1
	add a/deep size_mb=4 enclosure=inner
	add b/one protocol=fcp path_to=a/one
	echo 0 >"$(echo /sys/class/fc_remote_ports/*)/fast_io_fail_tmo"
	stop_udev
	# again CMD...: repeats it in the background, whatever it returns.
	again() {
		while ((SECONDS < deadline)); do "$@" || true; done &>/dev/null 3>&- &
		pids+=($!)
	}
	flip() { echo "$2" >"$1" && sleep "0.$((RANDOM % 4))" && echo "$3" >"$1" && sleep 1; }
	read_node() { dd if="/dev/$(<"$CONFIGFS/$1/dev")" of=/dev/null bs=8k count=64 iflag=direct; }
	for name in a/one a/lun a/deep b/one; do again read_node "$name"; done
	again flip "$SLOTS/Slot 00/power_status" off on
	again flip "$(echo /sys/class/sas_phy/phy-*:0:2)/enable" 0 1
	again flip "$CONFIGFS/a/one/link" down up
	again flip "$CONFIGFS/b/one/link" down up
	again flip "$CONFIGFS/a/deep/power" cut 1
	wait "${pids[@]}"
	start_udev && unset UDEV_STOPPED
	for name in a/one a/lun a/deep b/one; do
		select_paths "$name"
		echo 1 >"$CFG/power"
		wait_until has_node
		wait_until read_node "$name" 2>/dev/null
		assert_counter power_cuts -gt 0
	done
}

# bats test_tags=debug
@test "a wrong slot or host is refused by name" {
	stop_udev
	mkdir -p "$CONFIGFS"/h/{shelf,a,b}
	cd "$CONFIGFS/h"
	assert_refused a/enclosure shelf 'enclosure names h/shelf, whose type is not enclosure'
	assert_refused shelf/slots 1 'only its default unless type is enclosure'
	echo enclosure >shelf/type
	assert_refused shelf/slots 101 'from 1 to 100'
	assert_refused shelf/failed_parts fan4 'fan0 to fan3'
	assert_refused shelf/enclosure shelf 'would make a cycle'
	echo 1 >shelf/slots
	echo shelf | tee a/enclosure b/enclosure
	assert_refused a/slot 1 'slot 1 does not exist: h/shelf has 1'
	echo 0 >a/slot
	assert_refused b/slot 0 'h/b: slot 0 is taken by h/a'
	run ! rmdir shelf
	for setting in protocol=fcp frontend=block; do
		echo "${setting#*=}" >"${setting%=*}"
		echo 1 >power
		assert_refused shelf/power 1 'an enclosure needs a host with protocol=ssp and frontend=scsi'
		echo 0 >power
		echo ssp >protocol
	done
	echo 1 >power
	assert_refused b/power 1 'h/shelf has no free slot'
	rmdir a
	assert_refused b/power 1 'to be an enclosure with power'
	assert_equal "$(<b/slot)" ''
	cd /
}

@test "vsasctl draws the shelf, and a ladder with the expander" {
	vsasctl add rack/shelf type=enclosure slots=3
	DEV=$(vsasctl add rack/drive enclosure=shelf slot=1 size_mb=4)
	echo 1 >"$(echo /sys/class/enclosure/*)/Slot 01/locate"
	assert_contains "$(vsasctl list)" '[ 0 -     ...][ 1 drive I..][ 2 -     ...]'
	output=$(vsasctl list --json)
	assert_json '.[] | select(.device == "shelf") | .shelf[1] | .device == "rack/drive" and .ident'
	vsasctl fault drive 'drop frame=data op=write'
	run env LC_ALL=C vsasctl trace drive -- dd if=/dev/zero of="$DEV" bs=1k count=1 oflag=direct status=none
	assert_matches "$output" $'initiator +expander +target.*\\|-+>\\|-- DATA[^\n]*X +\\| LOST'
	run ! vsasctl remove shelf
	assert_contains "$output" rack/drive
	vsasctl remove rack
}

# bats test_tags=long
@test "a shelf of 100 empty drives takes under 256 MiB" {
	local slot
	local -a before after
	available() { sync && echo 3 >/proc/sys/vm/drop_caches && read -ra "$1" < <(grep MemAvailable /proc/meminfo); }
	stop_udev
	available before
	add_shelf h slots=100
	for slot in {0..99}; do
		mkdir "$HOST_CFG/$slot"
		echo shelf >"$HOST_CFG/$slot/enclosure"
		echo 1 >"$HOST_CFG/$slot/power"
	done
	select_paths h/99
	wait_until has_node
	available after
	assert_equal "$(echo "$SLOTS"/Slot*/device/block/* | grep -o /block/ | wc -l)" 100
	echo "# $(((before[1] - after[1]) / 1024)) MiB" >&3
	((before[1] - after[1] < 256 * 1024))
}
