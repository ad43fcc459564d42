# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# Prepares kernels in the cache. Each has a folder that holds:
#   build/    the tree that modules are built against
#   vmlinuz   the image
#   lib/      its modules, under lib/modules/RELEASE
#   release   what uname -r prints
#   version   only for a user's own tree: changes when that is built again

# Drivers for hardware that a guest never has.
UNUSED_MODULES=(
	sound net/{bluetooth,mac80211,netfilter,wireless}
	drivers/{accel,bluetooth,comedi,gpu,hid,hwmon,iio,infiniband,input,isdn,media,net,platform,staging,usb}
)

# select_kernel FLAVOUR SERIES: chooses the kernel that the other functions act on.
select_kernel() {
	FLAVOUR=$1 SERIES=$2
	[[ $SERIES =~ ^[0-9]+\.[0-9]+$ ]] || die "a series looks like $DEFAULT_SERIES, not '$SERIES'"
	case $FLAVOUR in
	stock) KERNEL_NAME=stock-$SERIES KERNEL_FLAGS=() ;;
	debug) KERNEL_NAME=debug-$SERIES-$(fragment_settings | digest) KERNEL_FLAGS=(LLVM=1) ;;
	# tree.sh has prepared it.
	tree-*) KERNEL_NAME=$FLAVOUR KERNEL_FLAGS=() ;;
	*) die "the kernel is 'stock' or 'debug', not '$FLAVOUR'" ;;
	esac
	KERNEL_DIR=$CACHE/kernel/$KERNEL_NAME
	SOURCE=$CACHE/linux-$SERIES
	MODULE_DIR=$CHECKOUT/build/$KERNEL_NAME
}

fragment_settings() { grep -E '^(# )?CONFIG_' "$CHECKOUT/.config.fragment" | LC_ALL=C sort; }

kernel_make() { make -C "$SOURCE" O="$KERNEL_DIR/build" -j"$(nproc)" "${KERNEL_FLAGS[@]}" "$@"; }

# Downloads the newest release of the series, and unpacks its source.
fetch_series() {
	local release version debs=$CACHE/debs/$SERIES
	local apt=(-o Dir::State::Lists=/tmp/lists -o Dir::Cache=/tmp/apt)
	mkdir -p /tmp/lists /tmp/apt "$debs"
	apt-get "${apt[@]}" update
	release=$(apt-cache "${apt[@]}" pkgnames "linux-binary-$SERIES." |
		sed -n 's/^linux-binary-\([0-9.]*+deb[0-9]*-amd64\)$/\1/p' | sort -V | tail -n1)
	[[ $release ]] || die "$SUITE-backports has no Linux $SERIES; choose another with VSAS_SERIES"
	version=$(apt-cache "${apt[@]}" show --no-all-versions "linux-headers-$release" | sed -n 's/^Version: //p')
	cd "$debs" || exit
	rm -rf ./* "$SOURCE"
	apt-get "${apt[@]}" download "linux-source-$SERIES=$version" linux-{base,binary,modules,headers}-"$release"
	echo "$release" >release
	dpkg-deb --fsys-tarfile linux-source-*.deb | tar -xO "./usr/src/linux-source-$SERIES.tar.xz" |
		xz -d -T0 | tar -x -C "$CACHE" --no-same-owner --transform "s,^linux-source-$SERIES,${SOURCE##*/},S"
	rm linux-source-*.deb
}

# Debian's headers lack the Rust metadata, so that alone is built again.
prepare_stock() {
	local release deb headers modules unpacked=$KERNEL_DIR/unpacked
	release=$(<"$CACHE/debs/$SERIES/release")
	headers=$unpacked/usr/src/linux-headers-$release
	modules=$KERNEL_DIR/lib/modules/$release
	rm -rf "$unpacked" "${KERNEL_DIR:?}/lib"
	mkdir -p "$KERNEL_DIR"/{build,lib/modules}
	for deb in "$CACHE/debs/$SERIES"/*.deb; do dpkg-deb -x "$deb" "$unpacked"; done
	grep -qF "CONFIG_RUSTC_VERSION_TEXT=\"$(rustc --version)\"" "$headers/.config" ||
		die "Linux $release was not built with the root's $(rustc --version); remove the cache and try again"

	cp -L "$(find "$unpacked" -type f -name 'vmlinuz*' -print -quit)" "$KERNEL_DIR/vmlinuz"
	mv "$unpacked/usr/lib/modules/$release" "$modules"
	rm -rf "${UNUSED_MODULES[@]/#/$modules/kernel/}" "$modules"/{build,source,vmlinuz}
	cp "$headers/.config" "$KERNEL_DIR/build"
	# An emulated CPU is slow to decompress, so do it once, here.
	find "$modules" -name '*.ko.xz' -print0 | xargs -0 xz -d
	depmod -b "$KERNEL_DIR" "$release"

	# The build's own tools run only briefly, and nothing here is linked into a module.
	kernel_make KERNELRELEASE="$release" CONFIG_DEBUG_INFO_BTF= HOSTCFLAGS=-O0 HOSTRUSTFLAGS=-Copt-level=0 \
		KCFLAGS=-g0 KRUSTFLAGS=-Cdebuginfo=0 olddefconfig modules_prepare
	cp "$headers/Module.symvers" "$KERNEL_DIR/build"
	echo "$release" >"$KERNEL_DIR/release"
	rm -rf "$unpacked"
}

configure_debug() {
	local config=$KERNEL_DIR/build/.config lost
	kernel_make tinyconfig
	(cd "$KERNEL_DIR/build" && "$SOURCE/scripts/kconfig/merge_config.sh" -m .config "$CHECKOUT/.config.fragment")
	kernel_make olddefconfig
	lost=$(
		fragment_settings | grep '^CONFIG' | grep -vxFf "$config" || true
		fragment_settings | sed -n 's/^# \(.*\) is not set/^\1=/p' | grep -f - "$config" || true
	)
	[[ -z $lost ]] || die "Kconfig overruled .config.fragment on: ${lost//$'\n'/ }"
	touch "$KERNEL_DIR/configured"
}

build_debug() {
	mkdir -p "$KERNEL_DIR/build"
	[[ -f $KERNEL_DIR/configured ]] || configure_debug
	# Nobody reads the warnings, and looking for them takes a tenth of the time.
	kernel_make KCFLAGS=-w bzImage modules
	kernel_make INSTALL_MOD_PATH="$KERNEL_DIR" modules_install
	cp "$KERNEL_DIR/build/arch/x86/boot/bzImage" "$KERNEL_DIR/vmlinuz"
	cp "$KERNEL_DIR/build/include/config/kernel.release" "$KERNEL_DIR/release"
}

# These two run inside the root.
prepare_source() { step "source-$SERIES" 1 "fetching Linux $SERIES (half a minute)" fetch_series; }

prepare_kernel() {
	prepare_source
	case $FLAVOUR in
	stock) step "$KERNEL_NAME" 1 "preparing Debian's Linux $SERIES for Rust modules (two minutes)" prepare_stock ;;
	debug) step "$KERNEL_NAME" 1 "building the debug kernel (15 minutes on two cores)" build_debug ;;
	esac
}

# build_from SOURCE OUTPUT [MAKE-ARGUMENT...]
build_from() {
	local source=$1 output=$2
	shift 2
	mkdir -p "$output"
	lock 7 "$output/lock" "building the module"
	MAKEFLAGS='' make -s -C "$KERNEL_DIR/build" -j"$(nproc)" M="$source" MO="$output" "${KERNEL_FLAGS[@]}" \
		KERNELRELEASE="$(<"$KERNEL_DIR/release")" CONFIG_DEBUG_INFO_BTF_MODULES= "$@" >&2
	exec 7>&-
}

# build_module OUTPUT [MAKE-ARGUMENT...]
# Line tables are enough to decode an oops, and quicker to make than all types.
build_module() { build_from "$CHECKOUT" "$1" KRUSTFLAGS=-Cdebuginfo=line-tables-only "${@:2}"; }

build_stand_in() { build_from "$CHECKOUT/stand-in" "$MODULE_DIR/stand-in"; }
