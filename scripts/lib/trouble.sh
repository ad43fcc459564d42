# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034
# An extended regular expression for kernel log lines that fail a run.

KERNEL_TROUBLE='WARNING:|BUG:|kernel BUG|Oops|Kernel panic|UBSAN:|general protection fault, '
KERNEL_TROUBLE+='|INFO: (task|rcu|possible|trying)|rust_kernel: panicked|new suspected memory leak'
