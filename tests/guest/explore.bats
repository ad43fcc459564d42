#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# `vsasctl explore` and `vsasctl shrink`.
# shellcheck disable=SC2016

load helpers

STORE=examples/explore/store.sh
WRITE='dd if=/dev/zero of=$VSAS_DEVICES bs=4k count=2 oflag=direct status=none'

# All that a search must put back.
state() {
	cksum <"$DBG/blocks"
	cat "$DBG/faults" /sys/block/"${DEV##*/}"/device/scsi_disk/*/max_retries
}

explore_store() {
	vsasctl explore disk --fault 'medium_error op=write' --run "$STORE $1" --check "$STORE check" "${@:2}"
}

# bats test_tags=debug
@test "explore finds the one write whose error a program ignores, and none once that is mended" {
	add disk size_mb=1
	echo old | dd of="$DEV" bs=4k seek=4 conv=sync oflag=direct status=none
	fault delay ms=1 lba=999 count=0
	local before
	before=$(state)
	run -3 explore_store careless --junit "$TMP/junit.xml"
	assert_matches "$output" 'FAILED 4.*Place +write of LBA 32\+8.*\| the disk has only: record1 record2 record3 old commit'
	assert_contains "$output" 'reported 4 faults and survived 0'
	assert_contains "$output" 'Tried 5 of 5 places: 1 failed.'
	assert_contains "$(<"$TMP/junit.xml")" 'tests="5" failures="1"'
	assert_counter faults_fired 5
	run -0 explore_store mended
	assert_contains "$output" 'Tried 5 of 5 places: none failed.'
	assert_equal "$(state)" "$before"
}

@test "a hang is a failure, and a signal leaves the device as it was" {
	add disk size_mb=1
	local before signal
	before=$(state)
	run -3 --separate-stderr vsasctl explore disk --fault 'fail sense=04/44/00 op=write' --shard 2/2 \
		--run "$WRITE || sleep 999" --timeout 10 --json
	assert_json '.places == 2 and .tried == 1 and [.failures[] | .id, .result, .lba] == ["2", "hung", 8]'
	for signal in INT:130 TERM:143; do
		run "-${signal#*:}" vsasctl explore disk --fault 'medium_error op=write nth=2' \
			--run "$WRITE || { kill -${signal%:*} \$PPID; sleep 999; }"
		assert_equal "$(state)" "$before"
	done
}

@test "shrink turns over a hundred bit errors into three rules or fewer, which fail again" {
	# Retries mend all errors but one that makes the drive miss a frame, and take shifted blocks.
	add disk size_mb=8 frame_counter=0 offset_check=0 retry_limit=30
	local copy="dd if=/dev/zero of=$DEV bs=32k count=150 oflag=direct"
	fault ber rate=2e-6 seed=15
	run -0 --separate-stderr vsasctl shrink disk --run "$copy"
	# shellcheck disable=SC2154
	assert_matches "$stderr" ' [1-9][0-9]{2,} random faults shrank to [123] rules? '
	assert_equal "$(<"$DBG/faults")" 'ber rate=2e-6 seed=15 # hits=0'
	echo "$output" >"$TMP/rules"
	vsasctl fault disk --clear --file "$TMP/rules"
	reset_counters
	run ! sh -c "$copy"
	assert_counter faults_fired -ge 1
	assert_counter target_guard_errors 1
}

# bats test_tags=long
@test "shrink takes a chance and a check, and says so when a failure does not repeat" {
	add disk size_mb=1 seed=1
	fault lose_write chance=0.5
	run -0 --separate-stderr vsasctl shrink disk --run "$STORE mended" --check "$STORE check" --json
	assert_json '.faults > 1 and (.rules | length == 1 and (.[0] | test("^lose_write op=write lba=[0-9-]+$")))'
	run -1 vsasctl shrink disk --run "$WRITE"
	assert_contains "$output" 'does not repeat: in 3 runs'
	run -1 vsasctl shrink disk --run "$STORE mended; [ -e $TMP/ran ] || { touch $TMP/ran; false; }"
	assert_matches "$output" 'does not repeat: the command exited with status 1 after [0-9]+ random faults, but not'
	run -1 vsasctl shrink disk --run false
	assert_contains "$output" 'with no rule at all'
	fault clear
	run -1 vsasctl shrink disk --run false
	assert_contains "$output" 'has no random rule'
}

# bats test_tags=long
@test "explore refuses what it cannot do, and --replay keeps what the run wrote" {
	add disk size_mb=8
	run -1 vsasctl explore disk --fault 'hang op=flush' --run "$WRITE"
	assert_contains "$output" 'has no place to fire'
	run -1 vsasctl explore disk --fault hang --run true --check 'echo wrong; false'
	assert_matches "$output" 'the check exited with status 1 with no fault.*\| wrong'
	run -1 vsasctl explore disk --fault 'ber rate=1e-6' --run true
	assert_contains "$output" 'vsasctl shrink'
	run -3 explore_store careless --replay 4
	VSAS_DEVICES=$DEV run -1 "$STORE" check
	assert_contains "$output" 'record3 commit'
	mkfs.ext4 -q "$DEV"
	mount "$DEV" "$TMP"
	run -1 vsasctl explore disk --fault hang --run true
	assert_contains "$output" 'mounted on'
}

# bats test_tags=long
@test "explore works on fcp, blk-mq, an array, a file, and through power cuts and hung commands" {
	local attributes before
	for attributes in protocol=fcp frontend=block type=array "backing=$TMP/image write_cache_mb=1"; do
		# shellcheck disable=SC2086
		add disk size_mb=2 $attributes
		before=$(cksum <"$DBG/blocks")
		run -3 explore_store careless
		assert_matches "$output" 'FAILED 4.*5 places: 1 failed'
		assert_equal "$(cksum <"$DBG/blocks")" "$before"
		run -0 vsasctl explore disk --fault 'power_cut frame=command op=write' --run "$WRITE"
		assert_contains "$output" 'reported 2 faults'
		use disk
		assert_equal "$(cksum <"$DBG/blocks")" "$before"
		remove_all
	done
	add disk size_mb=1
	echo 5 >"/sys/block/${DEV##*/}/device/timeout"
	run -3 vsasctl explore disk --fault 'hang op=write count=0 nth=2' --run "$WRITE" --timeout 3
	assert_matches "$output" 'timed out after 3 s.*1 of 1 place: 1 failed'
}

# bats test_tags=long
@test "a mirror survives each error of a member, and tar reports each of a tape" {
	add md/b size_mb=8
	add md/a size_mb=8
	stop_udev
	local create='mdadm -q --create /dev/md0 --run -l1 -n2 -e1.0 --bitmap=none --assume-clean $VSAS_DEVICES'
	run -0 vsasctl explore md/a --restore md --fault 'medium_error op=write lba=8-47' \
		--run "$create && VSAS_DEVICES=/dev/md0 $STORE careless" \
		--check 'VSAS_DEVICES=${VSAS_DEVICES#* } '"$STORE check"
	assert_matches "$output" 'in use by md0.*reported 0 faults and survived 5'

	add tape type=tape
	run -0 vsasctl explore tape --fault 'medium_error op=write' \
		--run 'tar -b 4 -cf $VSAS_DEVICES examples/explore' --check 'tar -b 4 -df $VSAS_DEVICES'
	assert_matches "$output" 'reported [1-9] faults and survived 0'
}

# bats test_tags=long
@test "SQLite keeps each transaction that it reports as done, whichever write fails" {
	add disk size_mb=16 block_size=4096
	mkfs.ext4 -q -E lazy_itable_init=0 "$DEV"
	local mount="mount \$VSAS_DEVICES $TMP && sqlite3 $TMP/db"
	run -0 vsasctl explore disk --fault 'medium_error op=write' \
		--run "$mount 'PRAGMA synchronous=EXTRA; CREATE TABLE t AS SELECT 42'" \
		--check "$mount 'SELECT * FROM t' | grep -qx 42"
	assert_matches "$output" 'reported [1-9][0-9]* faults.*none failed'
}
