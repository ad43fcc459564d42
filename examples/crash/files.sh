#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Usage: files.sh write|check [MOUNT-OPTION...]
#
# A workload and a check for `vsasctl crash`, on a new ext4, XFS, btrfs or f2fs.
#
#   write   makes $FILES files (10), and promises each one after its fsync
#   check   each promised file is whole, and fsck finds nothing once the mount
#           has replayed the journal
# shellcheck source=examples/lib/mounted.sh
. "${0%/*}/../lib/mounted.sh"

# Sets `text` to what the file NAME holds. No two sectors are alike.
make_text() { printf -v text "$1 %0120d;" {1..48}; }

write() {
	local number text
	mount_device "$@"
	for ((number = 1; number <= ${FILES:-10}; number++)); do
		make_text "file$number"
		echo "$text" >"$FOLDER/file$number"
		sync "$FOLDER/file$number" "$FOLDER"
		echo "file$number" >>"$VSAS_MARKS"
	done
}

check() {
	local name text mounts report
	mount_device "$@"
	while read -r name; do
		make_text "$name"
		[[ -e $FOLDER/$name ]] || fail "$name is missing, though fsync had returned"
		[[ $(<"$FOLDER/$name") == "$text" ]] || fail "$name is damaged, though fsync had returned"
	done <"$VSAS_MARKS"
	mounts=$(</proc/mounts)
	unmount_device
	case $mounts in
	*" $FOLDER ext4 "*) report=$(e2fsck -fn "$DEVICE" 2>&1) ;;
	*" $FOLDER xfs "*) report=$(xfs_repair -n -P -o bhash=64 "$DEVICE" 2>&1) ;;
	*" $FOLDER btrfs "*) report=$(btrfs check --readonly "$DEVICE" 2>&1) ;;
	*" $FOLDER f2fs "*) report=$(fsck.f2fs -f --dry-run "$DEVICE" 2>&1) ;;
	*) fail "this knows the fsck of ext4, XFS, btrfs and f2fs alone" ;;
	esac || fail "$report"$'\nfsck finds damage'
}

[[ ${1-} == @(write|check) ]] || fail "usage: $0 write|check [MOUNT-OPTION...]"
"$@"
