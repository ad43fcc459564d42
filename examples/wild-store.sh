#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A stray pointer changes a block in an array controller's cache, after the
# controller has checked it. The member checks the guard once more.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"
# shellcheck source=examples/lib/host-write.sh
. "${0%/*}/lib/host-write.sh"

host_write "flip at=cache op=write lba=319"
