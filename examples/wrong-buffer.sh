#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# An array controller gives the buffer that holds block 319 to another I/O.
# Block 683 and its tuple are sound, so only the reference tag can tell.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"
# shellcheck source=examples/lib/host-write.sh
. "${0%/*}/lib/host-write.sh"

host_write "wrong_buffer lba=319 from=683"
