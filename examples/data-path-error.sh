#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A bit flips in an array controller's back-end interface, before the frame's
# CRC is computed. The link sees nothing wrong; the member checks the guard.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"
# shellcheck source=examples/lib/host-write.sh
. "${0%/*}/lib/host-write.sh"

host_write "flip at=backend op=write lba=319"
