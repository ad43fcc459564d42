# SPDX-License-Identifier: GPL-2.0
# The analyser on the loaded module. rust/vsasctl/tests has what needs no kernel.

load helpers

# Wireshark runs no script for root but those of its global folder, which a package may have filled.
dissect() {
	local plugins=(/usr/lib/*/wireshark/plugins)
	[[ -e ${plugins[0]}/vsas.lua ]] || vsasctl dissector >"${plugins[0]}/vsas.lua"
	tshark -n "$@" 2>"$TMP/tshark" || fail "$(<"$TMP/tshark")"
}

teardown() {
	local script
	for script in /usr/lib/*/wireshark/plugins/vsas.lua; do
		[[ -L $script ]] || rm -f "$script"
	done
	vsas_teardown
}

@test "each verb has its row in the ladder, the SVG, the JSON and the capture" {
	local device rule place blocks check last='' form row lba workload tried=0
	local -a rows=() checks=()
	add disk size_mb=8
	add array type=array size_mb=8
	add fcp protocol=fcp size_mb=8
	head -c 4096 /dev/urandom >"$TMP/data"
	while IFS='|' read -r -u 9 device rule place blocks check; do
		[[ $device != \#* ]] || continue
		[[ $device == "$last" ]] || use "$device"
		last=$device
		workload="dd if=$TMP/data of=$DEV bs=4k seek=50 oflag=direct; dd if=$DEV of=/dev/null bs=4k skip=50 count=1 iflag=direct"
		[[ $rule != hang* ]] || workload="sg_raw -t 2 -s 4096 -i $TMP/data $SG 2a 00 00 00 01 90 00 00 08 00"
		fault clear
		fault "$rule"
		run --separate-stderr vsasctl trace "$device" --svg "$TMP/svg" --pcap "$TMP/$((++tried + 100)).pcap" -- sh -c "$workload"
		assert_matches "$(<"$DBG/faults")" '# hits=[1-9]'
		row="FAULT at $place, lba=$blocks: $rule"
		for form in "$output" "$(<"$TMP/svg")"; do
			assert_contains "$form" "$row"
			assert_contains "$form" "$check"
		done
		lba=${blocks%-*}
		form=$(vsasctl trace "$device" --json)
		assert_matches "$form" "\"fault\": \"${rule%% *}\",[^}]*\"place\": \"$place\",[^}]*\"lba\": $lba,[^}]*\"rule\": \"$rule\""
		assert_contains "$form" "${check#CAUGHT: }"
		rows+=("$tried|${rule%% *}|$place|$lba|$rule") checks+=("${check##*: }")
	done 9<tests/guest/trace/verbs
	((tried >= 20))

	# Each file becomes a section, and tshark starts only once.
	cat "$TMP"/*.pcap >"$TMP/all"
	output=$(dissect -r "$TMP/all" -Y 'vsas.fault or vsas.check or _ws.malformed or _ws.lua.error' -T fields -E separator='|' \
		-E occurrence=f -e frame.section_number -e vsas.fault -e vsas.place -e vsas.lba -e vsas.rule -e vsas.check -e _ws.malformed -e _ws.lua.error)
	for ((tried = 0; tried < ${#rows[@]}; tried++)); do
		assert_contains $'\n'"$output" $'\n'"${rows[tried]}|"
		assert_matches $'\n'"$output" $'\n'"$((tried + 1))\|[^"$'\n'"]*${checks[tried]}"
	done
	run ! grep -v '||$' <<<"$output"
}

@test "Wireshark decodes SCSI in an SSP capture, and ties each frame to its command" {
	add disk size_mb=8 pi_type=2 vendor=ACME
	fault medium_error op=read lba=402
	vsasctl trace disk --pcap "$TMP/pcap" -- sh -c "sg_inq $SG; sg_raw -r 512 $SG 28 00 00 00 01 92 00 00 01 00
		dd if=/dev/zero of=$DEV bs=4k count=1 oflag=direct status=none" &>/dev/null
	assert_counter faults_fired 1
	output=$(dissect -2 -r "$TMP/pcap" -T fields -E separator='|' -e _ws.col.protocol -e sas_ssp.type -e frame.number \
		-e sas_ssp.command_in -e scsi.request_frame -e scsi.inquiry.vendor_id -e scsi_sbc.rdwr10.lba -e scsi.sns.key \
		-e scsi.sns.ascascq -e _ws.col.info -e _ws.malformed -e _ws.lua.error)
	assert_counter frames "$(grep -c '^SSP|.*||$' <<<"$output")"
	assert_contains "$output" 'SSP|0x01|5|4|4|ACME    |'
	assert_matches "$output" 'SSP\|0x06\|([0-9]+)\|\|\|\|0x00000192\|\|\|COMMAND tag=1 SCSI Read\(10\)'
	assert_contains "$output" "|${BASH_REMATCH[1]}||||0x03|0x1100|RESPONSE tag=1 CHECK CONDITION 03/11/00|"
	assert_contains "$output" 'DATA tag=1 offset=4096 length=64'
}

@test "a single lost frame in a write of 256 MiB is drawn with default options" {
	add disk
	fault drop frame=data op=write nth=100003
	run -0 --separate-stderr vsasctl trace disk --svg "$TMP/svg" -- dd if=/dev/zero of="$DEV" bs=1M count=256 oflag=direct
	assert_counter faults_fired 1
	assert_matches "$output" 'commands with no fault.*COMMAND WRITE.*FAULT at link, lba=[0-9]+-[0-9]+: drop frame=data op=write nth=100003'
	assert_matches "$output" 'LOST.*counter mismatch.*ACK/NAK timeout.*RESENT.*RESPONSE GOOD.*commands with no fault'
	read_counter frames
	assert_contains "$output" "$COUNT frames: 1 lost, 0 damaged, $(counter retransmits) resent"
	((${#lines[@]} < 50))
	assert_contains "$(<"$TMP/svg")" LOST
}

@test "SIGTERM ends the command with all that it started, saves the trace and turns it off" {
	local tracer result=0
	add disk size_mb=8
	fault lose_write lba=0
	vsasctl trace disk --save "$TMP/saved" -- sh -c "dd if=/dev/zero of=$DEV bs=4k count=1 oflag=direct status=none
		sleep 1000 & echo \$! >$TMP/new; mv $TMP/new $TMP/sleeper; wait" >"$TMP/ladder" 3>&- &
	tracer=$!
	wait_until test -e "$TMP/sleeper"
	kill -TERM "$tracer"
	wait "$tracer" || result=$?
	assert_equal "$result" 143
	assert_contains "$(<"$TMP/ladder")" 'FAULT at target, lba=0: lose_write lba=0'
	assert_equal "$(<"$TMP/saved")" "$(<"$DBG/trace")"
	assert_contains "$(<"$DBG/trace")" '# trace=off '
	wait_until bash -c "! grep -qs 'State:.[SR]' /proc/$(<"$TMP/sleeper")/status"
}

@test "a tape's rows show lengths, and a disk's six-byte write its block" {
	add tape type=tape
	run -0 vsasctl trace tape --opcode write,write_filemarks -- dd if=/dev/zero of="$DEV" bs=3000 count=1 status=none
	assert_matches "$output" 'COMMAND WRITE\(6\) length=3000 .*COMMAND WRITE FILEMARKS count=1 '
	add disk size_mb=8
	run -0 vsasctl trace disk --lba 5 -- sg_raw -s 512 -i /dev/zero "$SG" 0a 00 00 05 01 00
	assert_contains "$output" 'COMMAND WRITE(6) lba=5 blocks=1 '
}
