# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Makes the build root and installs packages in it. Runs on the machine.

# Enough to build the module and to run the demo.
BASE_PACKAGES=(
	build-essential bc bison flex libelf-dev libssl-dev libdw-dev kmod cpio pahole xz-utils zstd
	rustc rust-src rustfmt cargo bindgen libclang-dev ca-certificates
	qemu-system-x86 virtme-ng busybox-static udev erofs-utils
	fio sg3-utils sdparm lsscsi mt-st mdadm dmsetup e2fsprogs xfsprogs fdisk libiscsi-bin
	bats python3 jq xxd gawk bsdextrautils procps
)
TEST_PACKAGES=(
	rust-clippy shellcheck mypy python3-docutils python3-pip git dpkg-dev man-db
	bacula-sd tshark libaio-dev zlib1g-dev sqlite3 multipath-tools fence-agents-scsi util-linux-extra
	smartmontools smp-utils btrfs-progs f2fs-tools less
	# For the tests of blktests that load scsi_debug.
	blktrace cryptsetup-bin fscrypt lvm2
)
# Rust with KASAN needs Clang.
DEBUG_PACKAGES=(clang lld llvm)
RUFF_VERSION="0.14.*"
FIO_SUITE=forky

check_machine() {
	local tool
	[[ $(uname -m) == x86_64 ]] || die "the build root needs an x86-64 machine; try 'make KDIR=dir'"
	for tool in mmdebstrap bwrap; do
		command -v "$tool" >/dev/null ||
			die "$tool is missing; run: sudo apt-get install mmdebstrap bubblewrap uidmap debian-archive-keyring"
	done
	((EUID == 0)) || bwrap --unshare-user --uid 0 --ro-bind / / true ||
		die "user namespaces are not open to this user; run as root, or see Documentation/building.rst"
}

# The machine's proxies, retries and the like, without its choice of index files.
apt_settings() {
	apt-config dump --no-empty Acquire | grep -vE '^Acquire::(IndexTargets|Changelogs|Compression|cdrom|Languages)'
	echo 'Acquire::Languages "none";'
}

# configure_apt ROOT: by renaming, since another apt may be reading the file.
configure_apt() {
	{
		apt_settings
		echo 'APT::Sandbox::User "root";'
		echo 'Acquire::https::CaInfo "/run/ca.crt";'
	} >"$1/etc/apt/90machine.new"
	mv "$1/etc/apt/90machine.new" "$1/etc/apt/apt.conf.d/90machine"
}

bootstrap() {
	local root=$CACHE/root
	rm -rf "$root" "$CACHE"/done/packages-*
	mkdir -p "$root"/{vsas,cache}
	# Without --ignore-zeros, tar may leave before the padding and break the pipe.
	mmdebstrap --variant=apt --format=tar --include=fakeroot,xz-utils --aptopt="$(apt_settings)" \
		--dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/doc/*' \
		--dpkgopt='path-exclude=/usr/share/locale/*' \
		"$SUITE" - ${VSAS_MIRROR:+"$VSAS_MIRROR"} | tar -x --ignore-zeros -C "$root" --exclude='./dev/*'
	rm -f "$root"/etc/{resolv.conf,hosts} "$root/etc/apt/apt.conf.d/99mmdebstrap"
	touch "$root"/etc/{resolv.conf,hosts}
	sed -n "1s/ $SUITE / $SUITE-backports /p" "$root/etc/apt/sources.list" \
		>"$root/etc/apt/sources.list.d/backports.list"
	printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
	chmod +x "$root/usr/sbin/policy-rc.d"
	configure_apt "$root"
}

# Runs CMD in the writable root, or in the copy that ROOT_COPY names, one at a time.
change_root() {
	local root=${ROOT_COPY:-$CACHE/root}
	lock 8 "$CACHE/lock/root-change" "installing packages"
	configure_apt "$root"
	# A user namespace has one user, and packages give files to others.
	((EUID == 0)) || set -- FAKEROOTDONTTRYCHOWN=1 fakeroot "$@"
	"$CHECKOUT/scripts/enter" --root "$root" --writable env DEBIAN_FRONTEND=noninteractive "$@"
	exec 8>&-
}

# Nothing is upgraded, so builds that are using the root go on undisturbed.
install_packages() {
	# shellcheck disable=SC2016
	change_root sh -ec '
		dpkg --configure -a
		apt-get update
		echo "man-db man-db/auto-update boolean false" | debconf-set-selections
		apt-get install -y --fix-broken
		apt-get install -y --no-install-recommends --no-upgrade "$@"
		apt-get clean' sh "$@"
}

# packages LAYER WHAT PACKAGE...
packages() {
	local layer=$1 what=$2 list
	shift 2
	# Each list has its own stamp, so checkouts that differ do not take turns installing.
	list=$(digest <<<"$*")
	step "packages-$layer-$list" "$list" "installing $what" install_packages "$@"
}

setup_bare_root() {
	is_done root "$SUITE" || check_machine
	step root "$SUITE" "making a Debian $SUITE root in $CACHE (half a minute)" bootstrap
}

setup_root() {
	setup_bare_root
	packages base "the compilers, QEMU and the guest's tools (two minutes)" "${BASE_PACKAGES[@]}"
}

setup_clang() { packages debug "Clang (half a minute)" "${DEBUG_PACKAGES[@]}"; }

# Debian packages no ruff.
install_ruff() {
	change_root pip install --break-system-packages --no-cache-dir "ruff==$RUFF_VERSION"
}

# The fio of trixie cannot pass its own protection information through io_uring.
install_fio() {
	# shellcheck disable=SC2016
	change_root sh -ec '
		mkdir /tmp/lists /tmp/fio && cd /tmp/fio
		sed -n "1{s/^deb /deb-src /; s/ $1 / $2 /p}" /etc/apt/sources.list >/tmp/sources.list
		set -- -o Dir::Etc::SourceList=/tmp/sources.list -o Dir::Etc::SourceParts=- -o Dir::State::Lists=/tmp/lists
		apt-get "$@" update
		apt-get "$@" source --tar-only fio
		tar -x --no-same-owner --strip-components=1 -f fio_*.orig.tar.?z
		./configure --disable-native
		make -j"$(nproc)" fio
		install -s fio /usr/local/bin/fio.new
		mv /usr/local/bin/fio.new /usr/local/bin/fio' sh "$SUITE" "$FIO_SUITE"
}

setup_tools() {
	packages test "the linters and the tests' tools (half a minute)" "${TEST_PACKAGES[@]}"
	step packages-ruff "$RUFF_VERSION" "installing ruff" install_ruff
	step packages-fio "$FIO_SUITE" "building a newer fio (half a minute)" install_fio
}
