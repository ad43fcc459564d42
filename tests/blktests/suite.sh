# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What the scripts that run blktests in a guest share.

# enter_copy_of DIR: blktests writes into its own folder, so it runs from a copy.
enter_copy_of() {
	local copy
	copy=$(mktemp -d)
	cp -r "$1"/{check,common,src,tests} "$copy"
	cp -r "${BASH_SOURCE[0]%/*}/vsas" "$copy/tests"
	cd "$copy" || exit
	echo "TIMEOUT=${TIMEOUT:-5}" >config
}

# The suite cannot read a version from a release such as 7.3.4+deb13, and would end the test.
uname() {
	if [[ ${FUNCNAME[1]-} == _have_kver ]]; then
		command uname "$@" | grep -o '^[0-9.]*'
	else
		command uname "$@"
	fi
}
export -f uname

# verdict FILE...: "pass", "fail" or "not run". A test that ran in several ways has the worst.
verdict() {
	local status
	for status in fail pass; do
		grep -qsxF $'status\t'"$status" "$@" && echo "$status" && return
	done
	echo 'not run'
}

# tests_in FOLDER...: the tests that have a result there.
tests_in() { find "$@" -regex '.*/[0-9][0-9][0-9]' -type f | grep -o '[^/]*/[0-9]*$' | sort -u; }
