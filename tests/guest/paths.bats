#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Several paths to one unit: what they share, their cables and their access states.

load helpers
load queue
load paths

# bats test_tags=smoke,debug
@test "two paths share a medium, its names and its bad blocks, whatever their hosts" {
	add_pair 'protocol=ssp dix=ip' 'protocol=fcp dix=crc'
	write_text shared
	assert_equal "$(DEV=$DEV_B read_text)" shared
	assert_equal "$(<"/sys/block/${DEV_B##*/}/device/wwid")" "$(<"/sys/block/${DEV_A##*/}/device/wwid")"
	assert_equal "$(<"$CONFIGFS/b/disk/size_mb") $(<"$CONFIGFS/b/disk/path_to")" '16 a/disk'
	assert_contains "$(sg_inq "$SG_B")" MultiP=1
	[[ $(dmesg) != *'is also that of'* ]]

	use b/disk
	fault medium_error lba=800 op=read count=0
	fault drop frame=data op=write
	use a/disk
	assert_equal "$(<"$DBG/faults")" 'medium_error op=read lba=800 count=0 # hits=0'
	run ! dd if="$DEV" of=/dev/null bs=4k skip=100 count=1 iflag=direct
	fault clear
	write_text again
	assert_counter retransmits 0

	sg_reset --no-esc --device "$SG_A"
	assert_reports "$SG_B" 06/29/03
	unplug
	assert_equal "$(DEV=$DEV_B read_text)" again
	plug
	assert_ready "$SG_B"
}

# bats test_tags=debug
@test "a cut through one path takes the others along" {
	add_pair protocol=ssp frontend=block write_cache_mb=4
	write_text durable
	blockdev --flushbufs "$DEV" && sg_sync "$SG"
	DEV=$DEV_B write_text volatile
	echo cut >"$CONFIGFS/b/disk/power"
	assert_equal "$(<"$CFG/power") $(<"$CFG/dev")" '0 '
	assert_counter lost_blocks 8
	plug
	assert_equal "$(read_text)" durable
	echo 1 >"$CONFIGFS/b/disk/power"
	settle
	fault power_cut op=write
	run ! write_text late
	wait_until test ! -e "$DEV_B"
}

# bats test_tags=debug
@test "a reset through one path ends the commands that wait on the other" {
	add_pair protocol=fcp protocol=ssp
	write_text old
	start_waiting "delay ms=$AN_HOUR op=write" sg_raw -t 3000 -s 512 -i /dev/zero "$SG" 2a 0 0 0 03 20 0 0 1 0
	sg_reset --no-esc --device "$SG_B"
	wait "$WAITER" && fail "the write succeeded"
	assert_counter aborts 0
	assert_equal "$(read_text)" old
}

# bats test_tags=debug
@test "a bad reference is refused by name, and changes nothing" {
	stop_udev
	mkdir -p "$CONFIGFS"/h/{a,b,c,p{1..6}}
	cd "$CONFIGFS/h"
	assert_refused a/path_to h/none 'h/a: path_to names "h/none", and there is no such device'
	assert_refused a/path_to b 'path_to accepts HOST/DEVICE or nothing, not "b"'
	assert_refused a/path_to h/a 'path_to h/a would make a cycle'
	echo h/a >b/path_to
	assert_refused a/path_to h/b 'path_to h/b would make a cycle'
	assert_refused a/lun_on b 'lun_on h/b would make a cycle'
	assert_refused a/path_to h/c 'path_to cannot change while that of h/b names this device'
	assert_refused b/lun_on a 'would put one unit behind one port twice: h/a is there'
	assert_refused b/size_mb 5 'size_mb belongs to the unit'
	run ! rmdir a
	assert_contains "$output" busy
	for path in p?; do echo h/b >"$path/path_to"; done
	assert_refused c/path_to h/a 'the limit is 8 paths'
	rmdir p?

	mkdir d
	echo a >c/lun_on
	echo 7 >c/lun
	echo 7 >d/lun
	assert_refused d/lun_on a 'h/d: lun 7 is taken by h/c'
	assert_refused c/lun 0 'h/c: lun 0 is taken by h/a'
	assert_refused d/lun_on c 'h/c is behind h/a'
	assert_refused d/lun 256 'from 0 to 255'
	echo 1 >power
	assert_refused d/power 1 'lun needs lun_on'
	assert_refused c/power 1 'needs the device in lun_on to have power'
	echo 1 >a/power
	echo 1 >c/power
	assert_refused a/power 0 'power stays 1 while h/c has power behind it'
	assert_refused c/lun_on '' 'lun_on changes only while power is 0'
	echo '' >b/path_to
	assert_equal "$(<b/path_to) $(<c/lun_on)" ' a'
	cd /
}

# bats test_tags=debug
@test "the parameters' disks can name each other, and the module still unloads" {
	reload disks=2
	echo 0 >"$CONFIGFS/default/disk1/power"
	echo default/disk0 >"$CONFIGFS/default/disk1/path_to"
	use default/disk0
	write_text first
	select_paths default/disk1
	plug
	assert_equal "$(read_text)" first
	unload
}

# bats test_tags=debug
@test "a pulled SAS cable takes the disk away until it is back" {
	local kind
	for kind in protocol=ssp frontend=block; do
		add_kind "$kind" write_cache_mb=4
		write_text cached
		start_waiting "delay ms=$AN_HOUR op=write" write_text late
		echo down >"$CFG/link"
		wait "$WAITER" && fail "the write succeeded"
		assert_equal "$(<"$CFG/power") $(<"$CFG/link") $(<"$CFG/dev")" '1 down '
		[[ ! -e $SYSFS ]]
		echo up >"$CFG/link"
		wait_for_nodes
		assert_equal "$(read_text)" cached
	done
}

# bats test_tags=debug
@test "a pulled FC cable blocks the port, and the two timeouts do what they say" {
	local port start
	add_kind protocol=fcp
	port=$(echo /sys/class/fc_remote_ports/*)
	echo 600 >"$port/dev_loss_tmo"
	start_waiting "delay ms=$AN_HOUR op=write" write_text patient
	echo down >"$CFG/link"
	assert_equal "$(<"$port/port_state") $(<"$SYSFS/device/state")" 'Blocked blocked'
	sleep 1
	kill -0 "$WAITER"
	echo up >"$CFG/link"
	wait "$WAITER"
	assert_equal "$(read_text)" patient

	echo 2 >"$port/fast_io_fail_tmo"
	start=$SECONDS
	echo down >"$CFG/link"
	run ! write_text hasty
	((SECONDS - start >= 2 && SECONDS - start < 300))
	assert_equal "$(<"$port/port_state") $(<"$SYSFS/device/state")" 'Blocked transport-offline'
	echo up >"$CFG/link"
	assert_equal "$(read_text)" patient

	echo off >"$port/fast_io_fail_tmo"
	echo 1 >"$port/dev_loss_tmo"
	echo down >"$CFG/link"
	wait_until test ! -e "$port"
	[[ ! -e $SYSFS ]]
	echo up >"$CFG/link"
	wait_for_nodes
	assert_equal "$(read_text)" patient

	echo 600 >"$(echo /sys/class/fc_remote_ports/*)/dev_loss_tmo"
	echo down >"$CFG/link"
	write_text never 3>&- &
	rmdir "$CFG"
	wait $! || true
	assert_equal "$(ls /sys/class/fc_remote_ports)" ''
}

# bats test_tags=debug
@test "scsi_dh_alua attaches, and follows implicit and explicit changes" {
	modprobe scsi_dh_alua
	add_pair 'protocol=ssp alua=optimized' 'protocol=fcp alua=non_optimized'
	local device=/sys/block/${DEV_B##*/}/device
	assert_equal "$(<"$device/dh_state") $(<"$device/access_state")" 'alua active/non-optimized'
	write_text before
	echo standby >"$CONFIGFS/b/disk/alua"
	# The handler takes the unit attention itself.
	assert_ready "$SG_A"
	assert_logged 'Asymmetric access state changed'
	run ! dd if="$DEV_B" of=/dev/null bs=4k count=1 iflag=direct
	wait_until grep -qx standby "$device/access_state"
	assert_reports "$SG_B" 02/04/0B
	assert_matches "$(sg_rtpg --decode "$SG_B")" 'id : 0x1.*\(active/optimized\).*id : 0x2.*\(standby\).*implicit'
	sg_stpg --optimized "$SG_B"
	assert_equal "$(<"$CONFIGFS/b/disk/alua")" optimized
	assert_ready "$SG_B"
}

# bats test_tags=debug
@test "units of any type sit behind one port" {
	local kind first second tape
	for kind in protocol=ssp protocol=fcp; do
		add_kind "$kind"
		first=$SG
		add disk/second lun_on=disk lun=255 type=array size_mb=8
		second=$SG
		write_text second
		assert_reports "$first" 06/3F/0E
		add disk/tape lun_on=disk lun=3 type=tape
		tape=$DEV
		assert_matches "$(sg_luns --quiet "$first")" $'^0000000000000000\n0003000000000000\n00ff000000000000$'
		assert_ready "$second"
		assert_matches "$(lsscsi)" ':0:0:0\].*disk.*:0:0:3\].*tape.*:0:0:255\].*array'
		mt -f "$tape" rewind

		sg_reset --no-esc --device "$first"
		assert_ready "$second"
		assert_reports "$first" 06/29/03
		sg_reset --no-esc --target "$first"
		assert_reports "$second" 06/29/07

		unplug
		assert_reports "$second" 06/3F/0E
		echo 'drop frame=data op=write' >"$DEBUGFS/disk/disk/faults"
		use disk/second
		write_text again
		assert_counter faults_fired 1
		echo down >"$CFG/link"
		assert_equal "$(<"$CONFIGFS/disk/disk/link")" down
		echo up >"$CONFIGFS/disk/disk/link"
		wait_for_nodes
		assert_equal "$(read_text)" again
		echo cut >"$CONFIGFS/disk/disk/power"
		assert_equal "$(<"$CFG/power") $(lsscsi)" '0 '
	done
}

# bats test_tags=long
@test "a port holds 256 units, and a scan finds one that was deleted" {
	local lun
	add_kind 'protocol=ssp queues=1'
	stop_udev
	for lun in {1..255}; do
		mkdir "$HOST_CFG/$lun"
		echo disk >"$HOST_CFG/$lun/lun_on"
		echo "$lun" >"$HOST_CFG/$lun/lun"
		echo 1 >"$HOST_CFG/$lun/power"
	done
	assert_equal "$(sg_luns --quiet "$SG" | wc -l) $(lsscsi | wc -l)" '256 256'
	echo 1 >"$(echo /sys/class/scsi_device/*:200)/device/delete"
	assert_equal "$(lsscsi | wc -l)" 255
	echo '- - -' >"$(echo /sys/class/scsi_host/*)/scan"
	assert_equal "$(lsscsi | wc -l)" 256
}
