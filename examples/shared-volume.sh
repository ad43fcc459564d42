#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Two writers share an array's volume. The block layer sends a tuple with each
# block. A legacy writer, played by plain commands through sg, knows of none.
# shellcheck source=examples/lib/scenario.sh
. "${0%/*}/lib/scenario.sh"

add array type=array drives=3 stripe_blocks=64 size_mb=4
write_blocks "$DEV" 100 protected100 protected101
blocks legacy102 legacy103 >"$TMP/legacy"
sg_dd if="$TMP/legacy" of="$SG" bs=512 seek=102 count=2 2>/dev/null

echo "The block layer reads: $(show_blocks "$DEV" 100 4)"
sg_dd if="$SG" of="$TMP/blocks" bs=512 skip=100 count=4 2>/dev/null
echo "The legacy writer reads: $(labels)"

# READ (10) of LBA 102 with RDPROTECT=1, which returns 512 + 8 bytes.
sg_raw --request=520 --outfile="$TMP/block" "$SG" 28 20 00 00 00 66 00 00 01 00 2>/dev/null
echo "The controller gave block 102 the tuple $(xxd -s 512 -p "$TMP/block")"
