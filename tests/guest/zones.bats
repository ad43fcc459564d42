#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Host-managed zones, as blkzone, sg3-utils and fio see them. zones-crash.bats has filesystems
# and `vsasctl crash`.

load helpers
load paths
load zones

setup() {
	vsas_setup
	head -c 1M /dev/urandom >"$TMP/data"
}

# The same steps on the disk in use. Prints what Linux reports after each.
exercise() {
	local file
	for file in zoned chunk_sectors nr_zones max_open_zones zone_write_granularity; do
		echo "$file $(<"/sys/block/${DEV##*/}/queue/$file")"
	done
	put 0 64 && put 1 64 && put 2 128 && put 3 1024
	blkzone report "$DEV"
	blkzone open -o 8192 -c 1 "$DEV"
	blkzone open -o 16384 -c 1 "$DEV"
	# Both resources are taken.
	put 5 64 2>&1 | grep -o 'Too many references'
	blkzone close -o 16384 -c 1 "$DEV"
	blkzone finish -o 4096 -c 1 "$DEV"
	blkzone reset -o 12288 -c 1 "$DEV"
	blkzone report "$DEV" | sed 's/wptr 0x[0-9a-f]* \(.*(fu)\)/\1/'
	blkzone reset "$DEV"
	blkzone report "$DEV"
}

# bats test_tags=debug
@test "both front ends show Linux the zones that scsi_debug does" {
	local frontend expected peer
	modprobe scsi_debug zbc=managed dev_size_mb=16 zone_size_mb=2 zone_cap_mb=1 zone_nr_conv=1 \
		zone_max_open=2 physblk_exp=3 delay=0
	settle
	peer=$(echo /sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*/block/*)
	expected=$(DEV=/dev/${peer##*/} exercise)
	settle
	wait_until modprobe -r scsi_debug
	assert_matches "$expected" 'host-managed.*cap 0x000800.*Too many references.*\(oe\)'
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=16 zone_size_mb=2 zone_capacity_mb=1 \
			conventional_zones=1 max_open_zones=2 physical_block_size=4096
		assert_equal "$(exercise)" "$expected"
	done
}

@test "sg3-utils read the pages and reports, and meet the standard's sense codes" {
	add disk size_mb=1024 zone_size_mb=2 zone_capacity_mb=1 conventional_zones=1 max_open_zones=1
	assert_matches "$(sg_inq -d "$SG")" 'host managed zoned block.*ZBC-2'
	assert_matches "$(sg_vpd -p zbdc "$SG")" 'URSWRZ.*1.*open sequential write required zones: 0x1.*granularity: 0x1000'
	assert_matches "$(sg_opcodes "$SG")" 'Close zone.*Finish zone.*Open zone.*Reset write pointer.*Report zones'
	assert_equal "$(sg_rep_zones --maxlen=128k "$SG" | grep -c 'Zone type: gap')" 511
	assert_sense 05/21/04 write_16 4104 8
	assert_sense 05/21/05 write_16 4092 8
	assert_sense 05/21/09 write_16 6144 8
	assert_sense 05/24/00 sg_zone --open --zone=0 "$SG"
	sg_zone --open --zone=8192 "$SG"
	assert_sense 07/55/0E write_16 4096 8
	assert_matches "$(sg_rep_zones --report=3 "$SG")" 'Explicitly opened.*start LBA: 0x2000'
	sg_zone --finish --all "$SG"
	assert_sense 05/24/00 write_16 8192 8
	sg_reset_wp --all "$SG"
	run -0 vsasctl trace disk -- sg_reset_wp --zone=4096 "$SG"
	assert_contains "$output" 'RESET WRITE POINTER'
}

@test "a burst that is sent again moves the write pointer once" {
	local link
	for link in ssp:scsi fcp:block; do
		add "${link%:*}" protocol="${link%:*}" frontend="${link#*:}" size_mb=8 zone_size_mb=2
		fault drop frame=data op=write nth=40
		put 1 256
		assert_counter faults_fired 1
		assert_counter failed_commands 0
		assert_equal "$(pointers)" '0 512 0 0'
		holds 1 256
	done
}

@test "a write that fails leaves the pointer where the host expects it" {
	local frontend
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=8 zone_size_mb=2 retries=off physical_block_size=4096
		# Linux sends the command again, and the zone has nothing of the first attempt.
		fault drop frame=data op=write nth=40
		put 1 256
		assert_counter failed_commands 1
		fault medium_error op=write lba=8211
		run ! put 2 64
		assert_equal "$(pointers)" '0 512 16 0'
		holds 1 256
		holds 2 8
	done
}

# bats test_tags=debug
@test "a power cut leaves a prefix of each zone" {
	local written
	add disk size_mb=8 zone_size_mb=2 write_cache_mb=4 power_loss=random seed=1 block_size=4096
	put 0 64 conv=fsync
	put 1 1024 && put 2 1024
	blkzone finish -o 8192 -c 1 "$DEV"
	echo cut >"$CFG/power"
	plug
	read -ra written <<<"$(pointers)"
	assert_matches "${written[*]}" '^128 [0-9]+ 4096 0$'
	((written[1] > 0 && written[1] < 2048))
	assert_counter lost_blocks $(((2048 - written[1]) / 8))
	holds 0 64 && holds 1 $((written[1] / 2)) && holds 2 1024
}

# bats test_tags=debug
@test "a medium in files brings its zones and their pointers to another device" {
	add old backing="$TMP/image" size_mb=8 zone_size_mb=2
	put 1 64
	blkzone finish -o 8192 -c 1 "$DEV"
	unplug
	add new frontend=block backing="$TMP/image"
	assert_equal "$(<"$CFG/zone_size_mb") $(pointers)" '2 0 128 4096 0'
	holds 1 64
}

@test "fio verifies zones over a noisy link" {
	local frontend
	for frontend in scsi block; do
		add $frontend frontend=$frontend size_mb=16 zone_size_mb=2 zone_capacity_mb=1 \
			conventional_zones=1 max_open_zones=3 queues=2
		fault ber rate=1e-6
		fio --name=zones --filename="$DEV" --direct=1 --zonemode=zbd --rw=randwrite --bs=64k \
			--ioengine=libaio --iodepth=8 --loops=2 --verify=crc32c --verify_state_save=0 --output="$TMP/fio"
		assert_counter faults_fired -gt 0
	done
}

@test "attributes that do not go with zones are refused by name" {
	local setting
	add disk size_mb=8 zone_size_mb=2
	assert_refused "$CFG/size_mb" 16 'unless zone_size_mb is 0'
	unplug
	assert_refused "$CFG/zone_size_mb" 3 'a power of two'
	for setting in zone_capacity_mb=3 conventional_zones=4 atomic_blocks=8; do
		echo "${setting#*=}" >"$CFG/${setting%=*}"
		assert_refused "$CFG/power" 1 "${setting%=*} must"
		echo 0 >"$CFG/${setting%=*}"
	done
}
