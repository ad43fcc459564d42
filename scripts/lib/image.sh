# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# What a guest boots from. Programs start far sooner from a disk image than
# over 9p, so the root and the kernel's modules are packed into one each.

BOOT_MODULES=(virtio_blk erofs overlay 9pnet_virtio 9p configfs sd_mod sg st)
# These come with multipath-tools, and start several programs for each new disk.
# multipathd works without them. To get one back, remove its link in /etc/udev/rules.d.
MASKED_UDEV_RULES=(55-scsi-sg3_id 58-scsi-sg3_symlink 60-multipath)

# Renaming leaves the old image to the guests that have it open.
pack() {
	local image=$1
	shift
	mkfs.erofs --quiet -x-1 --all-root "$image.new" "$@"
	mv "$image.new" "$image"
}

pack_root() {
	lock 8 "$CACHE/lock/root-change" "installing packages"
	pack "$CACHE/root.erofs" --exclude-path={usr/src,var/lib/apt/lists,usr/lib/rustlib,usr/share/qemu} \
		--exclude-regex='^usr/(lib/llvm-|bin/qemu-|lib/.*/lib(LLVM|clang|rustc_driver))' "$CACHE/root"
}

# Unpacks the kernel here, and drops the signatures and type information of
# its modules: checking those is the larger part of loading one under emulation.
pack_kernel() {
	mkdir -p /tmp/pack/usr
	cp -a "$KERNEL_DIR/lib" /tmp/pack/usr
	find /tmp/pack -name '*.ko' -print0 | xargs -0r -n1 -P"$(nproc)" objcopy --remove-section=.BTF
	pack "$KERNEL_DIR/modules.erofs" /tmp/pack
	mkdir -p "$KERNEL_DIR/boot"
	# A user's own kernel need not have st or sg, and can have more as modules.
	{ modprobe -d /tmp/pack/usr -S "$(<"$KERNEL_DIR/release")" --show-depends -a virtio_{pci,console} "${BOOT_MODULES[@]}" ||
		[[ $KERNEL_NAME == tree-* ]]; } |
		awk '$1 == "insmod" && !seen[$2]++ { printf "%02d %s\n", ++n, $2 }' |
		while read -r order file; do cp "$file" "$KERNEL_DIR/boot/$order-${file##*/}"; done
	[[ $KERNEL_NAME == tree-* ]] || "$SOURCE/scripts/extract-vmlinux" "$KERNEL_DIR/vmlinuz" >"$KERNEL_DIR/vmlinux"
	rm -rf /tmp/pack
}

kernel_version() { cat "$KERNEL_DIR/version" 2>/dev/null || true; }

prepare_images() {
	step image-root "$(cat "$CACHE"/done/packages-* | digest)" "packing the guest's root" pack_root
	step "image-$KERNEL_NAME" "$(digest <<<"${BOOT_MODULES[*]}")$(kernel_version)" "packing the guest's kernel" pack_kernel
}

# stage_module DIR WITH-STAND-IN: copies vsas.ko into DIR, with module indexes that list it. The
# indexes change only when its dependencies do. The stand-in lies where modprobe does not look,
# unless WITH-STAND-IN is not empty.
stage_module() {
	local release depends index=$MODULE_DIR/index${2:+-with-stand-in}
	release=$(<"$KERNEL_DIR/release")
	local from=$index/lib/modules/$release to=$1/usr/lib/modules/$release
	mkdir -p "$from/updates" "$to/updates" "$1"/{boot,usr/local/lib/vsas}
	# Test suites look here for the kernel's options.
	cp "$KERNEL_DIR/build/.config" "$1/boot/config-$release"
	lock 7 "$MODULE_DIR/stand-in/lock" "building the stand-in"
	objcopy --strip-debug "$MODULE_DIR/stand-in/scsi_debug.ko" "$1/usr/local/lib/vsas/scsi_debug.ko"
	if [[ $2 ]]; then
		cp "$1/usr/local/lib/vsas/scsi_debug.ko" "$to/updates"
		install -Dm644 "$CHECKOUT/stand-in/modprobe.conf" "$1/etc/modprobe.d/vsas-stand-in.conf"
	fi
	lock 7 "$MODULE_DIR/lock" "building the module"
	objcopy --strip-debug "$MODULE_DIR/vsas.ko" "$to/updates/vsas.ko"
	depends=$(modinfo -F depends "$to"/updates/*.ko)$(kernel_version)
	if [[ ! -f $from/depends || $(<"$from/depends") != "$depends" ]]; then
		cp "$to"/updates/*.ko "$from/updates"
		ln -sf "$KERNEL_DIR/lib/modules/$release"/{kernel,modules.order,modules.builtin{,.modinfo}} "$from"
		depmod -b "$index" "$release"
		echo "$depends" >"$from/depends"
	fi
	cp "$from"/modules.dep{,.bin} "$to"
	exec 7>&-
}

# make_initramfs DIR FILE: DIR/files is laid over the guest's root.
make_initramfs() {
	local rules
	mkdir -p "$1"/{bin,dev,proc,files/etc/udev/rules.d}
	for rules in "${MASKED_UDEV_RULES[@]}"; do
		ln -s /dev/null "$1/files/etc/udev/rules.d/$rules.rules"
	done
	cp /usr/bin/busybox "$1/bin"
	cp -r "$KERNEL_DIR/boot" "$1/modules"
	cp "$CHECKOUT/scripts/guest/early-init" "$1/init"
	install -D "$CHECKOUT/scripts/guest/init" "$1/files/usr/local/sbin/guest-init"
	(cd "$1" && find . | cpio --quiet -o -H newc -R 0:0) >"$2"
}
