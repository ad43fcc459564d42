# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash

# pi_case CASE [ARGUMENT...]: runs a function of pi/cases.py.
pi_case() { python3 -BS tests/guest/pi/cases.py "$@"; }
