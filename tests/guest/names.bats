#!/usr/bin/env bats
# SPDX-License-Identifier: GPL-2.0
# The names of hosts and devices, as udev and other tools see them.

load helpers

# property NAME: udev's property of the device in use.
property() { udevadm info --query=property --value --property="$1" "$DEV"; }

# refused ERROR CMD...
refused() {
	run ! "${@:2}"
	assert_contains "$output" "$1"
}

store() { echo "$1" >"$2"; }

@test "the parameters' devices keep their addresses, and each has a path of its own" {
	local device seen=''
	reload tapes=2 size_mb=1
	for device in disk0 tape0 tape1; do
		use "default/$device"
		seen+="$(property ID_PATH) $(property ID_WWN);"
	done
	assert_equal "$seen" \
		'sas-0x5027653a20000000-lun-0 0x5027653a30000000;sas-phy0-lun-0 0x5027653a30000001;sas-phy1-lun-0 0x5027653a30000002;'
}

@test "a device's names and path follow from its name, whatever was made before it" {
	local name identity
	local -A identities paths wwns
	# add_narrow HOST/DEVICE
	add_narrow() {
		select_paths "$1"
		mkdir -p "$CFG"
		[[ $(<"$HOST_CFG/power") == 1 ]] || echo 1 >"$HOST_CFG/queues"
		[[ $1 != */tape ]] || echo tape >"$CFG/type"
		add "$1" size_mb=1
		identity=$(property ID_PATH,ID_WWN,ID_SCSI_SERIAL | sort)
	}
	for name in h/a h/tape g/tape; do
		add_narrow $name
		identities[$name]=$identity
		paths[$(property ID_PATH)]=1 wwns[$(property ID_WWN)]=1
	done
	assert_equal "${#paths[@]} ${#wwns[@]}" '3 3'
	assert_equal "$(realpath /dev/disk/by-id/wwn-0x5027653a3496b052)" "/dev/$(<"$CONFIGFS/h/a/dev")"

	remove_all
	for name in g/tape h/new h/tape; do
		add_narrow $name
		[[ $name == h/new ]] || assert_equal "$identity" "${identities[$name]}"
	done
	[[ ! -L /dev/disk/by-id/wwn-0x5027653a3496b052 ]]
	[[ ! -L /dev/disk/by-path/platform-vsas-5027653a2496b052-sas-phy0-lun-0 ]]
	add_narrow h/a
	assert_equal "$identity" "${identities[h/a]}"
	assert_equal "$(realpath /dev/disk/by-path/platform-vsas-5027653a2496b052-sas-phy0-lun-0)" "$DEV"
}

@test "stinit, sg_inq and udev see the chosen names" {
	add tape type=tape vendor=HP 'product=Ultrium 5-SCSI' revision=Z6ED serial=HU1234ABCD \
		wwn=600a0b80002f9e5c0000123456789abc
	assert_equal "$(<"$CFG/wwn")" 0x600a0b80002f9e5c0000123456789abc
	assert_matches "$(sg_inq "$SG")" 'identification: HP.*: Ultrium 5-SCSI.*level: Z6ED'
	[[ /dev/tape/by-id/scsi-3600a0b80002f9e5c0000123456789abc-nst -ef $DEV && /dev/tape/by-id/scsi-HU1234ABCD-nst -ef $DEV ]]

	echo 'manufacturer=HP model="Ultrium 5-SCSI" revision=Z6ED { mode1 blocksize=2048 }' >"$TMP/stinit.def"
	stinit -f "$TMP/stinit.def" "$DEV"
	assert_contains "$(mt -f "$DEV" status)" 'Tape block size 2048 bytes'

	refused 'Device or resource busy' store IBM "$CFG/vendor"
	unplug
	refused 'Invalid argument' store 'TOO LONG A NAME' "$CFG/vendor"
	assert_logged 'tape/tape: vendor accepts up to 8 printable ASCII characters'
	echo >"$CFG/product"
	assert_equal "$(<"$CFG/vendor") $(<"$CFG/product")" 'HP TAPE'
}

# A search found the pairs of names.
@test "a clash of addresses is refused by name, and a shared wwn is logged" {
	stop_udev
	mkdir -p "$CONFIGFS"/{h410,h/{d7448,d4669,d10118}}
	refused 'File exists' mkdir "$CONFIGFS/h15420"
	assert_logged 'h15420: this name gives the same addresses as h410'
	refused 'File exists' mkdir "$CONFIGFS/h/d13303"
	assert_logged 'h/d13303: this name gives the same addresses as h/d7448'
	rmdir "$CONFIGFS/h/d7448"
	mkdir "$CONFIGFS/h/d13303"

	cd "$CONFIGFS/h"
	echo fcp >protocol
	echo 1 >power
	echo 1 >d4669/power
	# These two names end alike, so the second gets the next port identifier.
	echo 1 >d10118/power
	mapfile -t ids < <(cat /sys/class/fc_remote_ports/*/port_id)
	assert_equal "${#ids[@]} $((ids[1] - ids[0]))" '2 1'
	cat d4669/wwn >d13303/wwn
	echo 1 >d13303/power
	assert_logged "h/d13303: its wwn $(<d4669/wwn) is also that of h/d4669"
	cd /
}
