// SPDX-License-Identifier: GPL-2.0
/* The DOS partition table of num_parts. Its partitions lie where scsi_debug's do. */
#include "stand_in.h"

#include <linux/msdos_partition.h>
#include <linux/unaligned.h>

#define FIRST_ENTRY_AT 446
#define SIGNATURE_AT 510
#define MOST_CYLINDERS 1024

struct geometry {
	u32 heads;
	u32 track;
};

static struct geometry choose_geometry(u32 blocks)
{
	u32 heads = parameters.dev_size_mb < 16 ? 8 : parameters.dev_size_mb < 256 ? 32 : 64;

	if (blocks / (heads * 32) >= MOST_CYLINDERS)
		return (struct geometry){ 255, 63 };
	return (struct geometry){ heads, 32 };
}

/* Writes the three bytes of a head, a sector and a cylinder. */
static void put_address(u8 *address, struct geometry geometry, u32 lba)
{
	u32 track = lba / geometry.track;
	u32 cylinder = min(track / geometry.heads, MOST_CYLINDERS - 1);

	address[0] = track % geometry.heads;
	address[1] = (lba % geometry.track + 1) | (cylinder >> 8 << 6);
	address[2] = cylinder;
}

/* The first partition begins on the second track, and the others on a cylinder. All are as long. */
void make_partition_table(u8 *table)
{
	struct msdos_partition *entries = (void *)table + FIRST_ENTRY_AT;
	u32 blocks = min_t(u64, capacity_in_blocks(), U32_MAX);
	struct geometry geometry = choose_geometry(blocks);
	u32 share = (blocks - geometry.track) / parameters.num_parts;
	u32 length = share, start = 0;

	memset(table, 0, PARTITION_TABLE_BYTES);
	for (int index = 0; index < parameters.num_parts; index++) {
		u32 before = start;

		start = max(rounddown(index * share, geometry.heads * geometry.track), geometry.track);
		if (index)
			length = min(length, start - before);
		entries[index].start_sect = cpu_to_le32(start);
	}
	for (int index = 0; index < parameters.num_parts; index++) {
		struct msdos_partition *entry = &entries[index];

		start = le32_to_cpu(entry->start_sect);
		entry->sys_ind = LINUX_DATA_PARTITION;
		entry->nr_sects = cpu_to_le32(length);
		put_address((u8 *)entry + offsetof(struct msdos_partition, head), geometry, start);
		put_address((u8 *)entry + offsetof(struct msdos_partition, end_head), geometry,
			    start + length - 1);
	}
	put_unaligned_le16(MSDOS_LABEL_MAGIC, table + SIGNATURE_AT);
}
