# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Keeps the compiled dependencies in the cache, for the next fresh checkout.
# Cargo still decides what is up to date, and the workspace's own crates are never kept.

CRATES=$CACHE/crates.tar

crates_version() { cat "$CHECKOUT"/Cargo.{lock,toml} | digest; }

restore_crates() {
	[[ -d $CHECKOUT/build/cargo || ! -f $CRATES ]] || tar -xf "$CRATES" -C "$CHECKOUT/build"
}

# The POSIX format has the fine timestamps that Cargo compares.
pack_crates() {
	tar -cf "$CRATES.new" -C "$CHECKOUT/build" --format=posix \
		--exclude={'*vsas*',incremental,criterion,'model-*','cli-*'} cargo
	mv "$CRATES.new" "$CRATES"
}

save_crates() { step crates "$(crates_version)" "keeping the compiled crates" pack_crates; }
