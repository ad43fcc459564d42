#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# A block rots on the medium of an array's member, long after it was written.
# The member notices on the next read, and the host learns its own LBA.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"

add array type=array drives=3 stripe_blocks=64 size_mb=4
write_blocks "$DEV" 319 old319 old320
fault array "flip at=media lba=319"
echo "  read of 319: $(show_blocks "$DEV" 319 1)"
echo "  read of 320: $(show_blocks "$DEV" 320 1)"
counters array
last_catch array

write_blocks "$DEV" 319 new319
echo "  read of 319 after a new write: $(show_blocks "$DEV" 319 1)"
