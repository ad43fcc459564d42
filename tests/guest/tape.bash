# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the tests of tapes share. They load it after `helpers`.

# tape OPERATION [COUNT]: runs mt on the device in use.
tape() { mt-st -f "$DEV" "$@"; }

# assert_position OBJECT: asks the drive, not st.
assert_position() { assert_equal "$(tape tell)" "At block $1."; }

# noise BYTES FILE: no two blocks of it are alike.
noise() { head -c "$1" /dev/urandom >"$2"; }

# assert_tape_file FILE: the file at the tape's position has the same bytes.
assert_tape_file() { dd if="$DEV" bs=2M status=none | cmp - "$1"; }
