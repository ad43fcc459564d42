#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# A drive whose format has changed behind sd's back.

load helpers

# sd sends a command six times, and the drive may have unit attentions to report.
MOST_COMMANDS=20

has_ended_or_loops() {
	read_counter commands
	[[ ! -d /proc/$1 ]] || ((COUNT > MOST_COMMANDS))
}

# assert_fails_soon CMD...: a command that sd repeats for ever cannot be killed, hence the job.
assert_fails_soon() {
	reset_counters
	"$@" 2>"$TMP/error" 3>&- &
	local job=$!
	wait_until has_ended_or_loops $job
	assert_counter commands -le $MOST_COMMANDS
	if wait $job; then
		fail "succeeded: $*"
	fi
	assert_contains "$(<"$TMP/error")" "${ERROR-Input/output error}"
}

read_4k() { dd if="$DEV" of=/dev/null bs=4K count=1 iflag=direct status=none; }
write_4k() { dd if=/dev/zero of="$DEV" bs=4K count=1 oflag=direct status=none; }
format() { sg_format --format --quick --wait "$@" "$SG" >/dev/null; }

# shrink_and_grow NAME PI_TYPE HOST_ATTRIBUTE...
shrink_and_grow() {
	local size
	add "$1" size_mb=8 block_size=4096 pi_type="$2" "${@:3}"
	for size in 512 4096; do
		echo "$1: blocks of $size"
		format --size=$size --fmtpinfo=$(($2 * 2))
		assert_fails_soon read_4k
		# A drive that checks tuples may be the first to object.
		ERROR=dd: assert_fails_soon write_4k
		echo 1 >"/sys/block/${DEV#/dev/}/device/rescan"
		settle
		read_4k
	done
}

@test "another block size fails reads and writes, without tuples and with them" {
	shrink_and_grow none 0 dix=off
	format --size=512
	assert_fails_soon blkdiscard --force --zeroout --length=4096 "$DEV"
	# SG_IO may offer more room than its command needs.
	sg_raw --request=4096 --outfile="$TMP/block" "$SG" 28 0 0 0 0 0 0 0 1 0
	assert_equal "$(stat -c %s "$TMP/block")" 512
	shrink_and_grow both 1 protocol=fcp
}

# bats test_tags=long
@test "the same in the other envelopes, and on the other protocol" {
	shrink_and_grow dif-only 1 dix=off
	shrink_and_grow dix-only 0
	shrink_and_grow both 1
	shrink_and_grow none 0 dix=off protocol=fcp
}

# bats test_tags=long
@test "a protection type that the drive no longer has fails reads and writes" {
	local change
	for change in 1:0 1:3 2:2; do
		add "type${change/:/-}" size_mb=8 pi_type="${change%:*}"
		format --fmtpinfo="${change#*:}"
		ERROR=dd: assert_fails_soon read_4k
		ERROR=dd: assert_fails_soon write_4k
	done
}
