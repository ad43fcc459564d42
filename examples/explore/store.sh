#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Usage: store.sh careless|mended|check
#
# A small program for `vsasctl explore`. It stores three records, an index and a
# commit mark, each in a block of its own.
#
#   careless   does not look at the result of one of those writes
#   mended     looks at each
#   check      all five are on the disk
set -eu

DEVICE=${VSAS_DEVICES:?vsasctl explore sets it}

put() {
	echo "$2" | dd of="$DEVICE" bs=4k seek="$1" conv=sync oflag=direct status=none
}

store() {
	for record in 1 2 3; do
		put "$record" "record$record"
	done
	put 4 index || [ "$1" = careless ]
	put 5 commit
}

check() {
	found=$(dd if="$DEVICE" bs=4k skip=1 count=5 status=none | tr -s '\0\n' ' ')
	[ "$found" = 'record1 record2 record3 index commit ' ] || {
		echo "the disk has only: $found"
		exit 1
	}
}

case ${1-} in
careless | mended) store "$1" ;;
check) check ;;
*)
	echo "usage: $0 careless|mended|check" >&2
	exit 2
	;;
esac
