# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A user's own packages, as an image that one guest lays over the shared root. Runs on the machine.

# files_of ROOT: prints the inode, the time of the last change and the path of all but its folders.
files_of() { (cd "$1" && find . ! -type d -printf '%i:%C@ %p\0' | LC_ALL=C sort -z); }

# make_layer IMAGE PACKAGE...: apt runs in a copy of the root, and what it changes there is the layer.
make_layer() {
	local image=$1 copy=$CACHE/layers/${1##*/}.root
	shift
	rm -rf "$copy"
	mkdir -p "$CACHE/layers"
	lock 8 "$CACHE/lock/root-change" "installing packages"
	cp -a --reflink=auto "$CACHE/root" "$copy"
	files_of "$copy" >"$copy.files"
	exec 8>&-
	ROOT_COPY=$copy install_packages "$@"
	files_of "$copy" | LC_ALL=C comm -z12 - "$copy.files" | cut -zd' ' -f2- | (cd "$copy" && xargs -0r rm --)
	rm -rf "$copy"/var/{lib/apt/lists,cache/apt}
	"$CHECKOUT/scripts/enter" mkfs.erofs --quiet -x-1 --all-root "/cache/layers/${image##*/}" "/cache/layers/${copy##*/}"
	rm -rf "$copy" "$copy.files"
}

# prepare_layer PACKAGE...: sets LAYER to the name of the image in the cache's layers/.
prepare_layer() {
	local name
	for name; do
		[[ $name =~ ^[a-z0-9][a-z0-9+.-]*[a-z0-9+]$ ]] || die "--package takes the name of a Debian package, not '$name'"
	done
	# It holds only what the root lacked, so it is made again when the root gains packages.
	LAYER=$(printf '%s\n' "$@" | sort -u | cat - "$CACHE"/done/packages-* | digest).erofs
	step "layer-$LAYER" 1 "installing $* for this guest" make_layer "$CACHE/layers/$LAYER" "$@"
}
