#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Hosts and devices in configfs and debugfs: attributes, power, removal and limits.

load helpers

# refused ERROR FILE VALUE: the write fails with ERROR, and changes nothing.
refused() {
	local before
	before=$(<"$2")
	if echo "$3" 2>"$TMP/error" >"$2"; then fail "$2 took '$3'" || return; fi
	assert_contains "$(<"$TMP/error")" "$1" && assert_equal "$(<"$2")" "$before"
}

# attributes FOLDER NAME...: prints their values on one line.
attributes() {
	local name values=()
	for name in "${@:2}"; do values+=("$(<"$1/$name")"); done
	echo "${values[*]}"
}

write_pattern() {
	head -c 64k /dev/urandom >"$TMP/pattern"
	dd if="$TMP/pattern" of="$DEV" bs=64k oflag=direct status=none
}

has_pattern() { cmp -n 64k "$TMP/pattern" "$DEV"; }

has_node() { [[ $(<"$1/dev") ]]; }

has_fired() { read_counter faults_fired && ((COUNT > 0)); }

# Starts a write that the device never answers, and sets WRITER.
start_hung_write() {
	fault hang op=write count=0
	dd if=/dev/zero of="$DEV" bs=4k count=1 oflag=direct status=none 3>&- &
	WRITER=$!
	wait_until has_fired
}

# Starts I/O that goes on until it fails, and sets LOAD.
start_load() {
	reset_counters
	fio --name=load --filename="$DEV" --allow_file_create=0 --direct=1 --ioengine=io_uring --iodepth=8 \
		--rw=randrw --bs=16k --numjobs=2 --time_based --runtime=300 &>/dev/null 3>&- &
	LOAD=$!
	wait_until is_busy
}

is_busy() { read_counter commands && ((COUNT > 50)); }

ends_in_failure() { if wait "$1"; then fail "the I/O succeeded"; fi; }

@test "a new host and a new device have the documented defaults" {
	select_paths host/disk
	mkdir -p "$CFG"
	assert_equal "$(attributes "$HOST_CFG" frontend protocol dix dif queues power)" "scsi ssp ip 1 $(nproc) 0"
	assert_equal "$(attributes "$CFG" type size_mb block_size pi_type ato drives stripe_blocks)" 'disk 256 512 1 0 2 64'
	assert_equal "$(attributes "$CFG" frame_counter offset_check retries retry_limit frame_crc)" '1 1 standard 8 auto'
	assert_equal "$(attributes "$CFG" streaming lost_response latency_us jitter_us queue_depth seed ../poll_queues)" '0 report 0 0 0 0 0'
	assert_equal "$(attributes "$CFG" vendor product revision)" 'VSAS Virtual disk 0001'
	assert_equal "$(attributes "$CFG" power dev sg)" '0  '
	assert_equal "$(attributes "$CFG" write_cache_mb power_loss ignore_flush)" '0 drop 0'
	assert_equal "$(ls "$DBG")" $'blocks\nevents\nfaults\nlights\nmarks\nmatches\nrecording\nstats\ntrace'
	run ! mkdir "$CFG/deeper"
}

@test "a bad value gets EINVAL, changes nothing, and the log says what is accepted" {
	select_paths host/disk
	mkdir -p "$CFG"
	local setting name value
	for setting in frontend=nvme protocol=iscsi dix=2 dif=2 queues=0 queues=65 power=2 \
		disk/{type=cdrom,size_mb=0,size_mb=16777217,size_mb=99999999999999999999,block_size=520,physical_block_size=1000,unmap_commands=trim,pi_type=4} \
		disk/{ato=2,frame_counter=2,offset_check=maybe,retries=1,retry_limit=256,frame_crc=never} \
		disk/{drives=0,drives=17,stripe_blocks=0,power=maybe,streaming=1,lost_response=never} \
		disk/{latency_us=60000001,jitter_us=60000001,queue_depth=257,seed=x} poll_queues=64; do
		name=${setting%=*}
		for value in "${setting#*=}" '' -1 $'\xff'; do
			refused 'Invalid argument' "$HOST_CFG/$name" "$value"
		done
		assert_logged "vsas: host(/disk)?: ${name#*/} accepts [^\"]*, not \"${setting#*=}\""
	done
	refused 'Permission denied' "$CFG/dev" sda
}

@test "with the power on, only the attributes of the link and the queue can change" {
	add disk
	local setting
	for setting in frontend=block protocol=fcp dix=crc dif=0 queues=1 poll_queues=1 \
		disk/{type=tape,size_mb=8,block_size=4096,pi_type=0,ato=1,drives=3,stripe_blocks=8,serial=1}; do
		refused 'Device or resource busy' "$HOST_CFG/${setting%=*}" "${setting#*=}"
	done
	assert_logged 'disk/disk: size_mb changes only while power is 0'
	for setting in frame_counter=0 offset_check=0 retries=emdp retry_limit=3 frame_crc=always \
		lost_response=timeout latency_us=5 jitter_us=5 queue_depth=4 seed=7; do
		echo "${setting#*=}" >"$CFG/${setting%=*}"
		assert_equal "$(<"$CFG/${setting%=*}")" "${setting#*=}"
	done
}

@test "a device needs its host's power, and loses its own with it" {
	select_paths host/disk
	mkdir -p "$CFG"
	refused 'No such device' "$CFG/power" 1
	assert_logged "host/disk: power needs the host's power"
	add host/disk
	write_pattern
	echo 0 >"$HOST_CFG/power"
	assert_equal "$(attributes "$CFG" power dev sg)" '0  '
	[[ ! -e $DEV ]]
	add host/disk
	has_pattern
}

@test "the plug keeps the medium, and rmdir frees it" {
	add disk
	write_pattern
	echo 1 >"$CFG/power"
	has_pattern
	unplug
	[[ ! -e $DEV && ! -e $SG && -e $DBG/stats ]]
	plug
	has_pattern
	run ! rmdir "$HOST_CFG"
	rmdir "$CFG"
	[[ ! -e $DEV && ! -e $DBG ]]
	add disk
	cmp -n 64k /dev/zero "$DEV"
}

@test "dev and sg follow a deletion through sysfs and a rescan" {
	local protocol address
	for protocol in ssp fcp; do
		add "$protocol" protocol="$protocol"
		write_pattern
		address=$(realpath "/sys/block/${DEV##*/}/device")
		address=${address##*/}
		echo 1 >"/sys/block/${DEV##*/}/device/delete"
		assert_equal "$(attributes "$CFG" power dev sg)" '1  '
		echo '- - -' >"/sys/class/scsi_host/host${address%%:*}/scan"
		wait_for_nodes
		has_pattern
	done
}

@test "pulling the plug ends a command that would hang for an hour" {
	local frontend
	for frontend in scsi block; do
		add "$frontend" frontend="$frontend"
		echo 3600000 >"/sys/block/${DEV##*/}/queue/io_timeout"
		start_hung_write
		unplug
		ends_in_failure "$WRITER"
	done
}

# bats test_tags=debug
@test "power 0 ends a power 1 that hangs while it reads the partition table" {
	add disk frontend=block
	unplug
	fault hang op=read count=0
	echo 1 >"$CFG/power" 3>&- &
	local plugging=$!
	wait_until has_fired
	unplug
	wait "$plugging"
	assert_equal "$(attributes "$CFG" power dev)" '0 '
	assert_counter aborts 0
}

@test "a power cut unplugs the device, and the plug brings it back" {
	local frontend
	for frontend in scsi block; do
		add "$frontend" frontend="$frontend"
		write_pattern
		fault power_cut op=write
		run ! dd if=/dev/zero of="$DEV" bs=64k seek=1 count=1 oflag=direct
		assert_counter faults_fired 1
		assert_equal "$(<"$CFG/power")" 0
		wait_until test ! -e "$DEV"
		plug
		has_pattern
	done
}

@test "a device under load can lose its power, its host's power, or its folder" {
	local setting
	for setting in protocol=ssp protocol=fcp frontend=block; do
		add disk "$setting" size_mb=16
		start_load
		unplug
		ends_in_failure "$LOAD"
		plug
		start_load
		echo 0 >"$HOST_CFG/power"
		ends_in_failure "$LOAD"
		add disk
		start_load
		rmdir "$CFG" "$HOST_CFG"
		ends_in_failure "$LOAD"
	done
}

# bats test_tags=debug
@test "files that are open across a removal give errors, and then let the module go" {
	add disk
	local stats size disk
	exec {stats}<>"$DBG/stats" {size}<"$CFG/size_mb" {disk}<"$DEV"
	rmdir "$CFG" "$HOST_CFG"
	run ! cat <&"$stats"
	run ! cat <&"$size"
	assert_equal "$(head -c 4096 <&"$disk" | wc -c)" 0
	run ! modprobe -r vsas
	exec {stats}<&- {size}<&- {disk}<&-
	unload
}

# Linux gives a host's number out again as soon as it has freed the host.
@test "an open node keeps its host in memory, whatever kind of port it had" {
	local kind node old new
	for kind in queues=1 queues=2 protocol=fcp; do
		add disk size_mb=4 "$kind"
		exec {node}<"$SG"
		old=$(readlink "/sys/class/scsi_generic/${SG##*/}/device")
		remove_all
		add disk size_mb=4
		new=$(readlink "/sys/class/scsi_generic/${SG##*/}/device")
		exec {node}<&-
		[[ ${new%%:*} != "${old%%:*}" ]] || fail "with $kind, the host of ${old##*/} was freed"
		remove_all
	done
	unload
}

@test "only root changes settings or opens the debugfs files" {
	add disk
	assert_equal "$(stat -c %U:%a "$DBG"/* | sort -u)" root:600
	assert_equal "$(find "$CONFIGFS" -perm /022 -o ! -user root)" ''
}

@test "a long rule file goes in with one write, up to 1 MiB" {
	add disk
	printf "# $(printf %0100d 0)\nlose_write lba=%d\n" {1..200} >"$TMP/rules"
	dd if="$TMP/rules" of="$DBG/faults" bs=1M status=none
	assert_equal "$(grep -c lose_write "$DBG/faults")" 200
	run ! dd if=/dev/zero of="$DBG/faults" bs=1025k count=1
	assert_logged 'over the limit of 1048576'
}

@test "a rule that a buffer of 4096 bytes cuts in two stays whole" {
	select_paths host/disk
	mkdir -p "$CFG"
	# The first write ends after "lba=1".
	printf '#%04078d\nlose_write lba=123\n' 0 | dd of="$DBG/faults" bs=4096 iflag=fullblock status=none
	assert_matches "$(<"$DBG/faults")" $'^lose_write [^\n]*lba=123[^\n]*$'
	fault clear
	printf '#%04078d\nlose_write lba=7' 0 | dd of="$DBG/faults" bs=4096 iflag=fullblock status=none
	assert_contains "$(<"$DBG/faults")" lba=7
	fault clear
	printf 'x%04078d\nlose_write lba=7' 0 >"$TMP/rules"
	run ! dd if="$TMP/rules" of="$DBG/faults" bs=4096
	assert_equal "$(<"$DBG/faults")" ''
}

@test "each limit is refused by name" {
	local name
	printf -v name %064d 0
	mkdir -p "$CONFIGFS/$name/$name"
	run ! mkdir "$CONFIGFS/${name}1"
	assert_logged 'over the limit of 64 bytes'
	run ! mkdir "$CONFIGFS/$name/"$'two\nlines'
	assert_logged 'two\\nlines" is not printable'
	mkdir "$CONFIGFS/$name"/d{2..256}
	run ! mkdir "$CONFIGFS/$name/d257"
	assert_logged 'd257: the limit is 256 devices on a host'
	mkdir "$CONFIGFS"/h{2..64}
	run ! mkdir "$CONFIGFS/h65"
	assert_logged 'h65: the limit is 64 hosts'
	rmdir "$CONFIGFS/h2"
	mkdir "$CONFIGFS/h65"
}

@test "64 disks work at once" {
	stop_udev
	reload disks=64 size_mb=1
	local folder disks=()
	for folder in "$CONFIGFS"/default/disk*; do
		wait_until has_node "$folder"
		disks+=("/dev/$(<"$folder/dev")")
	done
	assert_equal "$(printf '%s\n' "${disks[@]}" | sort -u | grep -c '^/dev/sd')" 64
	fio --name=all --filename="$(IFS=: && echo "${disks[*]}")" --direct=1 --ioengine=io_uring --iodepth=64 \
		--rw=write --bs=16k --filesize=64k --verify=crc32c --verify_fatal=1 --verify_state_save=0 --minimal
	# 128 blocks out and back on each.
	assert_equal "$(cat "$DEBUGFS"/default/disk*/stats | awk '$1 == "guard_conversions" && $2 >= 256' | wc -l)" 64
}

@test "a medium that outgrows the guest gives an error, and keeps what it took" {
	add disk size_mb=16777216
	write_pattern
	hide_memory
	run dd if=<(yes) of="$DEV" bs=1M seek=1 count=4096 iflag=fullblock oflag=direct
	echo "$OLD_MIN_FREE" >"$MIN_FREE"
	assert_contains "$output" 'No space left on device'
	assert_logged 'a medium cannot grow'
	run ! grep -i 'oom-kill' <(dmesg)
	has_pattern
	dd if=/dev/urandom of="$DEV" bs=1M seek=8192 count=1 oflag=direct status=none
}
