# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# For the workloads and checks of `vsasctl crash` that use a filesystem on one device.
set -euo pipefail

DEVICE=${VSAS_DEVICES:?vsasctl crash sets it}
FOLDER=/run/vsas-crash/${DEVICE##*/}

fail() {
	echo "$*" >&2
	exit 1
}

# mount_device [MOUNT-OPTION...]: mounts it on FOLDER until unmount_device or the script's end.
mount_device() {
	[[ -b $DEVICE ]] || fail "this needs one device, not '$DEVICE'"
	[[ -d $FOLDER ]] || mkdir -p "$FOLDER"
	mount "$@" "$DEVICE" "$FOLDER" || fail "the filesystem does not mount"
	trap unmount_device EXIT
}

unmount_device() {
	trap - EXIT
	umount "$FOLDER"
}
