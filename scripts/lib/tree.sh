# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Readies a user's own kernel tree for a guest. Runs on the machine, and never writes to the tree.

tree_option() { sed -n "s/^CONFIG_$1=\"\?\([^\"]*\)\"\?\$/\1/p" "$TREE/.config"; }

# Lays out the tree's image and modules as kernel.sh describes.
copy_tree() {
	local release modules
	release=$(<"$TREE/include/config/kernel.release") modules=$KERNEL_DIR/lib/modules/$release
	rm -rf "$KERNEL_DIR"
	mkdir -p "$KERNEL_DIR/build" "$modules/kernel"
	cp "$TREE/.config" "$KERNEL_DIR/build"
	cp "$TREE/arch/x86/boot/bzImage" "$KERNEL_DIR/vmlinuz"
	cp "$TREE"/modules.builtin{,.modinfo} "$modules"
	sed 's/\.o$/.ko/; s,^,kernel/,' "$TREE/modules.order" >"$modules/modules.order"
	sed 's/\.o$/.ko/' "$TREE/modules.order" | (cd "$TREE" && xargs -rd '\n' cp --parents -t "$modules/kernel")
	"$CHECKOUT/scripts/enter" depmod -b "/cache/kernel/$KERNEL_NAME" "$release"
	echo "$release" >"$KERNEL_DIR/release"
	tree_version >"$KERNEL_DIR/version"
}

# Changes with each build of the image or of a module.
tree_version() {
	sed 's/\.o$/.ko/' "$TREE/modules.order" |
		(cd "$TREE" && xargs -d '\n' stat -c '%n %s %y' arch/x86/boot/bzImage) | digest
}

# Rust metadata fits only the compiler that made it. That is the machine's, or else the root's.
build_for_tree() {
	local wanted own source build=(scripts/build-for-tree "$TREE" "build/$KERNEL_NAME")
	local places=(--show "$TREE" "$TREE")
	wanted=$(tree_option RUSTC_VERSION_TEXT)
	own=$(cd "$TREE" && "${RUSTC:-rustc}" --version 2>/dev/null) || own='no rustc'
	if [[ $own == "$wanted" ]] && command -v "${BINDGEN:-bindgen}" >/dev/null; then
		(cd "$CHECKOUT" && "${build[@]}")
	elif [[ $("$CHECKOUT/scripts/enter" rustc --version) == "$wanted" ]]; then
		[[ $(tree_option CC_IS_CLANG) != y ]] || setup_clang
		source=$(readlink -e "$TREE/source") || source=$TREE
		[[ $source == "$TREE" ]] || places=(--show "$source" "$source" "${places[@]}")
		"$CHECKOUT/scripts/enter" "${places[@]}" "${build[@]}"
	else
		die "the kernel in $TREE was built with $wanted. The PATH has $own;" \
			"put that compiler and bindgen on it"
	fi
}

# prepare_tree DIR: builds the modules for it, and selects it.
prepare_tree() {
	TREE=$(realpath -- "$1")
	"$CHECKOUT/scripts/check-tree" --guest "$TREE"
	select_kernel "tree-$(digest <<<"$TREE")" "$DEFAULT_SERIES"
	step "$KERNEL_NAME" "$(tree_version)" "copying the kernel in $TREE" copy_tree
	build_for_tree
}
