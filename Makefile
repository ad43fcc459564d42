# SPDX-License-Identifier: GPL-2.0
# Kbuild describes the module; this file holds the commands for people.

.PHONY: module vsasctl install install-stand-in deb demo test test-long test-debug bench blktests lint clean help

# A tree of the user's own is built with the user's own compilers.
# dash leaves the tilde of KDIR=~/linux as it is.
KERNEL_TREE = $(abspath $(or $(patsubst ~/%,$(HOME)/%,$(KDIR)),/lib/modules/$(shell uname -r)/build))
KERNEL_MAKE = $(MAKE) -C '$(KERNEL_TREE)' M='$(CURDIR)' MO='$(CURDIR)/build/kdir'
STAND_IN_MAKE = $(MAKE) -C '$(KERNEL_TREE)' M='$(CURDIR)/stand-in' MO='$(CURDIR)/build/kdir/stand-in'
PREFIX ?= /usr/local
DESTDIR ?= $(INSTALL_MOD_PATH)

module: ## Build vsas.ko for the tree KDIR=dir, or else for the guest's kernel
ifdef KDIR
	@scripts/check-tree '$(KERNEL_TREE)'
	@mkdir -p build/kdir
	$(KERNEL_MAKE) modules
	@ln -sf build/kdir/vsas.ko vsas.ko
else
	@scripts/build
endif

vsasctl: ## Build build/vsasctl, which runs on any x86-64 Linux
	@scripts/enter cargo rustc --quiet --release --package vsasctl --bin vsasctl -- -C target-feature=+crt-static
	@cp build/cargo/release/vsasctl build/vsasctl
	@echo 'Try: build/vsasctl simulate write --fault "drop frame=data nth=3"'

install: ## Install it for KDIR=dir or the running kernel, and vsasctl in PREFIX
	@$(MAKE) --no-print-directory module KDIR='$(KERNEL_TREE)'
	$(KERNEL_MAKE) modules_install INSTALL_MOD_PATH='$(DESTDIR)'
	@scripts/install-vsasctl '$(DESTDIR)$(PREFIX)'
	@scripts/install-udev-rules '$(DESTDIR)'

install-stand-in: install ## Also install the stand-in, which then hides Linux's scsi_debug
	@mkdir -p build/kdir/stand-in
	$(STAND_IN_MAKE) modules
	$(STAND_IN_MAKE) modules_install INSTALL_MOD_PATH='$(DESTDIR)'
	install -Dm644 stand-in/modprobe.conf '$(DESTDIR)/etc/modprobe.d/vsas-stand-in.conf'

deb: ## Build Debian packages of the module and of vsasctl in build/deb
	@scripts/deb

demo: ## Set up, boot a guest, and show the module at work
	@VSAS_UNOPTIMISED_VSASCTL=1 scripts/vm -- scripts/demo

test: ## Run the linters, and the Cargo and guest tests except the slow ones
	@scripts/test

test-long: ## Run the slow tests that make test leaves out
	@scripts/test long

test-debug: ## Run all guest tests on the debug kernel
	@scripts/test --kernel debug --with-long guest

bench: ## Measure speed and memory beside scsi_debug and null_blk
	@scripts/bench

blktests: ## Run blktests on vsas, from the ready checkout BLKTESTS=dir
	@scripts/blktests '$(patsubst ~/%,$(HOME)/%,$(BLKTESTS))'

lint: ## Run the linters
	@scripts/lint

clean: ## Remove build/; the cache stays
	rm -rf build vsas.ko

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-18s%s\n", $$1, $$2 }' $(MAKEFILE_LIST)
