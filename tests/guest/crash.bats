#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# `vsasctl crash` on bare disks. crash-clients.bats has filesystems, SQLite and md.
# shellcheck disable=SC2016

load helpers

# Shell functions for workloads and checks. A block holds a word, and then zeros.
BLOCKS='put() { echo "$3" | dd of="$1" seek="$2" conv=sync,notrunc oflag=direct status=none; }
	holds() { [ "$(dd if="$1" skip="$2" count=1 status=none 2>&1 | tr -d "\0")" = "$3" ]; }
	promise() { echo "$1" >>"$VSAS_MARKS"; }
	promised() { [ -s "$VSAS_MARKS" ]; }
	set -- $VSAS_DEVICES
'
# Promises block 9, which it has not flushed.
CARELESS=$BLOCKS'put $1 8 spare; put $1 9 data; promise stored'
# Also overwrites the block, which no later state may show.
CHECK=$BLOCKS'! promised || holds $1 9 data || { echo no data; exit 5; }; put $1 9 scribble'

on_blocks() { VSAS_DEVICES=$DEV sh -c "$BLOCKS$1"; }

# bats test_tags=debug
@test "a search finds a missing flush, and its state can be replayed and exported" {
	add disk size_mb=1 write_cache_mb=1
	on_blocks 'put $1 9 old'
	run -3 vsasctl crash disk --run "$CARELESS" --check "$CHECK"
	assert_matches "$output" 'Lost +write 1 to disk/disk, LBA 9\+1.*Last mark +"stored".*status 5.*\| no data'
	assert_contains "$output" 'Tried 8 of 8 states: 2 failed.'
	on_blocks 'holds $1 9 data'

	[[ $output =~ Replay\ +([^$'\n']+) ]]
	${BASH_REMATCH[1]} --export "$TMP/image"
	on_blocks 'holds $1 8 spare && holds $1 9 old'
	cmp "$TMP/image" "$DEV"

	run -0 vsasctl crash disk --run "$BLOCKS"'put $1 9 data; sync $1; promise stored' --check "$CHECK"
	assert_contains "$output" 'Tried 3 of 3 states: none failed.'
	vsasctl remove disk
}

# bats test_tags=long
@test "shards search a saved recording of two disks on other disks" {
	local disk check=$BLOCKS'holds $1 0 base && { ! holds $2 1 commit || holds $1 1 data; }'
	for disk in new/a new/b old/b old/a; do add $disk size_mb=1 write_cache_mb=1; done
	on_blocks 'put $1 0 base'
	vsasctl crash old --run "$BLOCKS"'put $1 1 data; put $2 1 commit; sync $2' --save "$TMP/saved"

	run -0 --separate-stderr vsasctl crash new --load "$TMP/saved" --check "$check" --shard 1/2 --json
	assert_json '.states == 4 and .tried == 2 and .failures == []'
	run -3 --separate-stderr vsasctl crash new --load "$TMP/saved" --check "$check" --shard 2/2 --json \
		--junit "$TMP/junit.xml" --svg "$TMP/picture.svg"
	assert_json '.tried == 2 and [.failures[].lost[] | [.device, .lba]] == [["old/a", 1]]'
	assert_contains "$(<"$TMP/junit.xml")" 'tests="2" failures="1" errors="0"'
	assert_contains "$(<"$TMP/picture.svg")" 'Lost: write 0 to old/a, LBA 1+1'

	vsasctl power new cut
	select_paths new/b
	assert_counter power_cuts 1
	assert_equal "$(<"$CFG/power")" 0
}

@test "a search that cannot go on says why, and leaves the final state" {
	add disk frontend=block size_mb=8 write_cache_mb=1
	run -1 vsasctl crash disk --run 'exit 7' --check true
	assert_contains "$output" 'the workload failed: it exited with status 7'
	run -1 vsasctl crash disk --run "$CARELESS" --check 'sleep 999' --timeout 0.1
	assert_matches "$output" 'fails on the final state.*timed out after 0.1 s'
	local fill="dd if=/dev/urandom of=$DEV bs=1M seek=1 count=1 oflag=direct"
	run -1 vsasctl crash disk --run "$fill; $fill; $fill && echo done" --check true --limit-mb 1
	assert_matches "$output" 'done.*the recording of disk/disk failed: .*limit'

	local signal
	for signal in INT:130 TERM:143; do
		run "-${signal#*:}" vsasctl crash disk --run "$BLOCKS put \$1 9 $signal" \
			--check "$BLOCKS holds \$1 9 $signal || { kill -${signal%:*} \$PPID; sleep 999; }"
		on_blocks "holds \$1 9 $signal"
	done
	assert_contains "$(<"$DBG/recording")" 'status off'
}

@test "a search leaves a backing file as the workload left it, and its state can be exported" {
	cd "$TMP"
	truncate -s 2M 'my disk'
	run -1 vsasctl add disk 'backing=my disk' size_mb=256
	assert_matches "$output" 'size_mb.*(256.*2|2.*256)'
	vsasctl add disk 'backing=my disk' write_cache_mb=1 frontend=block
	run -3 --separate-stderr vsasctl crash disk --run "$CARELESS" --check "$CHECK" --json
	local id
	id=$(jq -r '.failures[0].id' <<<"$output")
	vsasctl crash disk --replay "$id" --export image
	on_blocks 'holds image 8 spare && holds image 9 ""'
	vsasctl remove disk
	on_blocks 'holds "my disk" 9 data'
}

# bats test_tags=long
@test "a mount that is left behind is named, and undone after a check" {
	add disk size_mb=8 write_cache_mb=1
	mkfs.ext4 -q "$DEV"
	mkdir "$TMP/a b"
	run -1 vsasctl crash disk --run "mount $DEV '$TMP/a b'" --check true
	assert_contains "$output" "it left disk/disk ($DEV) mounted on \"$TMP/a b\""
	umount "$DEV"
	run -0 vsasctl crash disk --run "mount $DEV '$TMP/a b'; umount $DEV" --check "mount $DEV '$TMP/a b' || true" --states 3
	assert_contains "$output" 'the check left disk/disk'
	run ! findmnt "$DEV"
}

# bats test_tags=long
@test "--discard brings back the final state after a search was killed" {
	add disk type=array size_mb=8 write_cache_mb=1
	run -137 vsasctl crash disk --run "$CARELESS" --check "$BLOCKS"'holds $1 9 data || kill -KILL $PPID'
	run ! on_blocks 'holds $1 9 data'
	vsasctl crash disk --discard
	on_blocks 'holds $1 9 data'
}

# bats test_tags=long
@test "a state may lose more writes than one command to the module can name" {
	add disk frontend=block size_mb=8 write_cache_mb=1
	run -3 --separate-stderr vsasctl crash disk --states 2 --shrink 0 --json \
		--run "tr '\0' x </dev/zero | dd of=$DEV count=1000 iflag=fullblock oflag=direct" \
		--check "! cmp -s -n 512000 $DEV /dev/zero"
	assert_json '.failures[0].lost | length == 1000'
}
