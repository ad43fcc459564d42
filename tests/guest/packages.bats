# SPDX-License-Identifier: GPL-2.0
# The Debian packages, which scripts/test builds before it boots a guest.

load helpers

setup() {
	vsas_setup
	RELEASE=$(uname -r)
	MODULES=/usr/lib/modules/$RELEASE
	[[ $RELEASE == *+deb* ]] || skip "the packages are for Debian's kernel"
	# The guest's own copies are out of reach while the test runs.
	unload
	mv "$MODULES/updates/vsas.ko" /usr/local/bin/vsasctl "$TMP"
	HIDDEN=1
}

teardown() {
	if [[ ${HIDDEN-} ]]; then
		unload
		# Purging would run depmod again, which is slow here. These copies are the same build.
		mv "$TMP/vsas.ko" "$MODULES/updates"
		mv "$TMP/vsasctl" /usr/local/bin
	fi
	vsas_teardown
}

# Prints the README's first code block that starts with `modprobe vsas`.
readme_example() {
	awk '
		fenced && /^```/ || indented && !/^    / { exit }
		!fenced && !indented && /^modprobe vsas/ && previous ~ /^```/ { fenced = 1 }
		!fenced && !indented && /^    modprobe vsas/ && previous == "" { indented = 1 }
		fenced || indented { print }
		{ previous = $0 }' README.md
}

@test "the installed packages run the README's example, away from the checkout" {
	readme_example >"$TMP/example"
	assert_contains "$(<"$TMP/example")" "vsasctl trace"
	run ! modprobe vsas
	dpkg --install build/deb/vsasctl_*.deb "build/deb/vsas-modules-${RELEASE}_"*.deb

	cd /
	# shellcheck disable=SC2016
	run -0 unshare --mount bash -ec 'umount --lazy /vsas; [ ! -e /vsas/Makefile ]; . "$1"' example "$TMP/example"
	assert_matches "$output" $'DATA offset=2048 length=1024[^\n]* LOST'
	assert_matches "$output" $'DATA offset=2048 length=1024[^\n]* RESENT'
	assert_matches "$output" $'\nfaults_fired 1\n'
	assert_matches "$output" $'\nfailed_commands 0\n'

	hash -r
	assert_equal "$(command -v vsasctl)" /usr/bin/vsasctl
	assert_contains "$(dpkg --search "$(realpath "$(modinfo -n vsas)")")" "vsas-modules-$RELEASE"
	assert_contains "$(zcat /usr/share/man/man8/vsasctl.8.gz)" "VSASCTL TRACE"
	assert_contains "$(dpkg --listfiles vsasctl)" /usr/lib/udev/rules.d/60-vsas.rules
	[[ -s /usr/share/bash-completion/completions/vsasctl ]]

	vsasctl trace demo --pcap "$TMP/pcap" >/dev/null
	assert_equal "$(tshark -r "$TMP/pcap" -Y vsas.lost -T fields -e sas_ssp.offset)" 2048
}
