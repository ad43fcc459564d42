#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# Runs the manual's recipes as they are written.

load helpers

@test "each recipe prints what the manual says" {
	local recipe expected checked=0
	awk -v folder="$TMP" '
		/^\.\. code-block:: sh/ { file = folder "/recipe-" ++count; next }
		/^[^ ]/ { file = "" }
		file { print substr($0, 4) >file }' Documentation/recipes.rst
	cd "$TMP"
	for recipe in recipe-*; do
		run bash "$recipe"
		mapfile -t expected < <(sed -n 's/^# -> //p' "$recipe")
		((${#expected[@]})) || fail "$recipe promises no output"
		for part in "${expected[@]}"; do
			assert_contains "$output" "$part"
		done
		assert_equal "$(ls "$CONFIGFS")" ''
		checked=$((checked + 1))
	done
	((checked >= 7))
}
