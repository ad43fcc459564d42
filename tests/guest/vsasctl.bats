# SPDX-License-Identifier: GPL-2.0
# vsasctl against the loaded module. rust/vsasctl/tests has what needs no kernel.

load helpers

write_4k() { dd if=/dev/urandom of="$1" bs=4k count=1 oflag=direct status=none; }

# bats test_tags=smoke
@test "add loads the module, and trace draws a lost frame and its retransmission" {
	unload
	run -0 --separate-stderr vsasctl add demo
	local node=$output
	[[ -b $node && ! -e $CONFIGFS/default ]]
	select_paths demo
	assert_counter commands 0

	vsasctl fault demo drop frame=data op=write nth=3
	run -0 vsasctl trace demo --save "$TMP/saved" -- dd if=/dev/urandom of="$node" bs=4k count=1 oflag=direct status=none
	assert_matches "$output" $'offset=2048[^\n]* LOST\n.*ACK/NAK timeout.*offset=2048[^\n]* RESENT\n.*RESPONSE GOOD'
	((${#lines[@]} <= 24))
	assert_equal "$(vsasctl trace --file "$TMP/saved")" "$output"
	assert_equal "$(<"$DBG/trace")" "$(<"$TMP/saved")"
	assert_matches "$(<"$DBG/trace")" "frame=data fate=lost resent=0 tag=[0-9]+ offset=2048 length=1024 counter=3 "
	assert_equal "$(vsasctl fault "$node")" "drop frame=data op=write nth=3 # hits=1"
	assert_contains "$(vsasctl stats "${node#/dev/}" --json)" '"faults_fired": 1,'

	vsasctl remove demo
	[[ ! -e $HOST_CFG && ! -e $node ]]
}

@test "an add that the module refuses gives its reason and leaves nothing" {
	local long
	printf -v long 'x%.0s' {1..65}
	run -1 vsasctl add "new/$long"
	assert_contains "$output" "over the limit of 64 bytes"
	[[ ! -e $CONFIGFS/new ]]

	mkdir "$CONFIGFS/old"
	echo block >"$CONFIGFS/old/frontend"
	run -1 vsasctl add old/tape type=tape
	assert_contains "$output" "needs frontend=scsi"
	[[ ! -e $CONFIGFS/old/tape ]]

	# With nobody to tell the node, every step is undone.
	run -1 bash -c 'vsasctl add old/disk dix=crc >/dev/full'
	[[ ! -e $CONFIGFS/old/disk ]]
	assert_equal "$(<"$CONFIGFS/old/dix") $(<"$CONFIGFS/old/power")" "ip 0"
}

@test "set and power change a device and keep its medium" {
	local node
	node=$(vsasctl add rig/disk size_mb=8 queues=1)
	select_paths rig/disk
	printf kept | dd of="$node" conv=fsync status=none

	run -1 vsasctl set disk retries=off dix=crc
	assert_contains "$output" "vsasctl power rig/disk off"
	assert_equal "$(<"$CFG/retries")" standard
	vsasctl power disk off
	[[ ! -e $node ]]
	vsasctl set disk retries=off dix=crc
	node=$(vsasctl power rig on)
	assert_equal "$(head -c4 "$node")" kept
	assert_matches "$(vsasctl list)" "rig/disk +disk +8 +on +$node +/dev/sg[0-9]+ +dix=crc retries=off"
}

@test "add takes the names, and the attributes of tapes and queues" {
	local setting settings=(poll_queues=1 streaming=1 lost_response=timeout latency_us=20 jitter_us=10
		queue_depth=4 seed=7 vendor=HP revision=0042 serial=123 wwn=0x5000c50012345678)
	vsasctl add tape "${settings[@]}" type=tape 'product=Ultrium 5-SCSI'
	use tape
	assert_matches "$(sg_inq "$SG" && sg_vpd --page=sn "$SG")" 'identification: HP .*identification: Ultrium 5-SCSI .*level: 0042.*number: 123'
	run -0 vsasctl list
	for setting in "${settings[@]}" 'product="Ultrium 5-SCSI"'; do assert_contains "$output" " $setting"; done
	unplug
	vsasctl set tape serial= wwn=
	assert_matches "$(vsasctl list)" 'revision=0042$'
}

@test "trace starts, stops, counts what it drops, and returns the command's status" {
	add disk frontend=block
	vsasctl trace disk --start --records 10
	write_4k "$DEV"
	vsasctl trace disk --stop
	assert_matches "$(vsasctl trace disk)" "[1-9][0-9]* older records did not fit"
	vsasctl trace disk --clear
	run -1 vsasctl trace disk
	assert_contains "$output" "off and empty"

	run -7 --separate-stderr vsasctl trace disk --json -- sh -c 'echo noise; exit 7'
	assert_matches "$output" '^\{.*"records": \[\]'
	assert_contains "$(<"$DBG/trace")" "trace=off"
}

@test "trace shows a read that passes a delayed one" {
	add disk size_mb=8
	echo 2 >"/sys/block/${DEV#/dev/}/queue/nomerges"
	vsasctl fault disk delay ms=300 lba=0
	run -0 vsasctl trace disk -- fio --name=two --filename="$DEV" --direct=1 --ioengine=io_uring --thread \
		--iodepth=2 --rw=read --bs=512 --size=1k --output=/dev/null
	assert_matches "$output" 'lba=0 blocks=1 tag=1 .*waiting tag=1 .*lba=1 blocks=1 tag=2 .*GOOD tag=2 .*resumed tag=1 .*GOOD tag=1 '
	assert_contains "$output" '1 command waited in the task set, for up to 300000.000 us'
}

@test "the default host's devices are found by their own names" {
	reload disks=1 tapes=1 size_mb=8
	use default/tape0
	printf '\xff\xfed\0r\0o\0p\0 \0o\0p\0=\0w\0r\0i\0t\0e\0\r\0\n\0' >"$TMP/rules"
	vsasctl fault tape0 --file "$TMP/rules"
	run -0 vsasctl trace tape0 -- dd if=/dev/zero of="$DEV" bs=2k count=1 status=none
	assert_matches "$output" $'COMMAND WRITE\\(6\\)[^\n]* LOST'
	assert_counter faults_fired 1

	run -1 vsasctl stats default
	assert_contains "$output" "default/disk0, default/tape0"
	run -1 vsasctl remove disk0
	assert_contains "$output" "modprobe -r vsas"
}

@test "add makes two paths to one disk, whose cables set pulls and inserts" {
	run -0 --separate-stderr vsasctl add dual --paths 2 size_mb=8 dix=crc
	local nodes=("${lines[@]}")
	printf shared | dd of="${nodes[0]}" conv=fsync status=none
	assert_equal "$(head -c6 "${nodes[1]}")" shared
	assert_matches "$(vsasctl list dual)" $'\ndual-a/dual .* dix=crc alua=optimized\n`-dual-b/dual .* dix=crc path_to=dual-a/dual alua=non_optimized$'

	vsasctl set dual-b link=down
	[[ ! -e ${nodes[1]} ]]
	vsasctl set dual-b link=up
	[[ -b /dev/$(<"$CONFIGFS/dual-b/dual/dev") ]]

	run -1 vsasctl remove dual-a
	assert_contains "$output" "from dual-b/dual"
	vsasctl remove dual
	[[ ! -e $CONFIGFS/dual-a && ! -e $CONFIGFS/dual-b ]]
}

# bats test_tags=long
@test "LUNs are added, moved, powered and removed in an order that works" {
	vsasctl add rig/port size_mb=8 retries=off
	vsasctl add rig/a lun_on=port type=tape
	vsasctl add rig/spare size_mb=8
	run -0 --separate-stderr vsasctl add rig/z lun_on=port lun=7 size_mb=8
	assert_matches "$(readlink "/sys/block/${output#/dev/}/device")" ':7$'
	run -1 vsasctl add rig/late lun_on=port lun=1
	assert_contains "$output" "lun 1 is taken by rig/a"
	[[ ! -e $CONFIGFS/rig/late ]]

	vsasctl set z link=down
	vsasctl set z link=up
	[[ -c /dev/$(<"$CONFIGFS/rig/a/dev") ]]
	vsasctl power rig off
	# The refusal comes after the device has taken over the port's link.
	run -1 vsasctl set spare lun_on=port streaming=1
	assert_equal "$(<"$CONFIGFS/rig/spare/lun_on")|$(<"$CONFIGFS/rig/spare/retries")" "|standard"
	vsasctl set a lun_on=spare lun=7
	run -0 --separate-stderr vsasctl power rig on
	assert_equal "${#lines[@]}" 4
	vsasctl remove rig
	[[ ! -e $CONFIGFS/rig ]]
}

# bats test_tags=long
@test "a path may start in any state, and a cut through it reaches the unit" {
	vsasctl add one size_mb=8 write_cache_mb=1 alua=optimized
	run -0 --separate-stderr vsasctl add two path_to=one protocol=fcp link=down
	assert_equal "$output|$(<"$CONFIGFS/two/two/power")" "|1"
	vsasctl set two link=up alua=standby
	run -1 vsasctl crash two --run true --check true
	assert_contains "$output" "one/one is another path"
	local state
	for state in standby unavailable transitioning; do
		vsasctl add "$state" path_to=one "alua=$state"
	done
	vsasctl set transitioning alua=optimized
	use transitioning
	vsasctl power two cut
	assert_equal "$(<"$CONFIGFS/one/one/power")" 0
	vsasctl set two alua=optimized
	local node
	node=$(vsasctl power two on)
	run -0 vsasctl crash two --run "dd if=/dev/urandom of=$node bs=4k count=1 oflag=direct" --check true
	vsasctl remove one two standby unavailable transitioning
}

# bats test_tags=long
@test "a unit's name serves in path_to, and in lun_on for each of its paths" {
	vsasctl add dual --paths 2 size_mb=8 protocol=fcp
	run -0 --separate-stderr vsasctl add dual/extra --paths 2 lun_on=dual size_mb=8
	assert_equal "${#lines[@]}" 2
	vsasctl add third/dual path_to=dual frontend=block
	run -0 vsasctl list --json
	assert_json 'map([.name, .unit, .port, .lun] | join(" ")) == [
		"dual-a/dual dual-a/dual dual-a/dual 0", "dual-a/extra dual-a/extra dual-a/dual 1",
		"dual-b/dual dual-a/dual dual-b/dual 0", "dual-b/extra dual-a/extra dual-b/dual 1",
		"third/dual dual-a/dual third/dual 0"]'

	# The second host refuses, and the first goes again.
	mkdir "$CONFIGFS/tape-b"
	echo block >"$CONFIGFS/tape-b/frontend"
	run -1 vsasctl add tape --paths 2 type=tape
	assert_contains "$output" "needs frontend=scsi"
	[[ ! -e $CONFIGFS/tape-a && ! -e $CONFIGFS/tape-b/tape ]]
	vsasctl remove dual extra
}
