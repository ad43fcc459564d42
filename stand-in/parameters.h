/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every parameter of scsi_debug is here, because Linux ignores one that a module lacks.
 *
 *   NUMBER(name, default, least, most, files, effect of a write, description)
 *   SWITCH(name, default, files, effect of a write, description)
 *   TEXT(name, default, longest, files, effect of a write, description)
 *   DEFAULT_ONLY(name, default, files): it is not honoured, and refuses other values.
 *
 * A write with no effect of its own holds for the hosts and devices that come later.
 */
#ifndef STAND_IN_PARAMETERS_H
#define STAND_IN_PARAMETERS_H

/* Each has a file in /sys/module. These say if root can write it, and if the driver has one too. */
enum files {
	READABLE = 0,
	WRITABLE = 1,
	IN_DRIVER = 2,
	LIVE = WRITABLE | IN_DRIVER,
};

#define PARAMETERS(NUMBER, SWITCH, TEXT, DEFAULT_ONLY)                                             \
	TEXT(vsas_rules, "", 1024, WRITABLE, change_faults, "vsas's rules, with ; between them")   \
	TEXT(vsas_attributes, "", 1024, READABLE, NULL, "vsas's attributes: KEY=VALUE;KEY=VALUE")  \
                                                                                                   \
	NUMBER(add_host, 1, 0, 64, LIVE, NULL, "hosts; a write to the driver's file adds so many") \
	NUMBER(num_tgts, 1, 0, 256, LIVE, fill_hosts, "targets of each host")                      \
	NUMBER(max_luns, 1, 1, 256, LIVE, fill_hosts, "LUNs of each target")                       \
	NUMBER(no_lun_0, 0, 0, 1, LIVE, NULL, "LUN 0 reports that it has no device")               \
	SWITCH(per_host_store, 0, LIVE, NULL, "each host has a medium of its own")                 \
	NUMBER(submit_queues, 1, 1, INT_MAX, IN_DRIVER, NULL, "hardware queues, polled or not")    \
	NUMBER(poll_queues, 0, 0, 63, READABLE, NULL, "how many of those are polled")              \
	NUMBER(max_queue, 192, 1, 192, LIVE, change_max_queue, "commands in a queue")              \
	SWITCH(clustering, 0, WRITABLE, NULL, "a segment can be longer than a page")               \
                                                                                                   \
	NUMBER(ptype, 0, 0, 0x1e, LIVE, NULL, "peripheral device type")                            \
	TEXT(inq_vendor, "Linux   ", 8, WRITABLE, NULL, "vendor")                                  \
	TEXT(inq_product, "scsi_debug      ", 16, WRITABLE, NULL, "product")                       \
	TEXT(inq_rev, "0191", 4, WRITABLE, NULL, "revision")                                       \
	NUMBER(vpd_use_hostno, 1, 0, 1, LIVE, NULL, "0 gives all hosts' devices the same names")   \
	SWITCH(removable, 0, LIVE, NULL, "the medium can be ejected")                              \
	SWITCH(allow_restart, 0, WRITABLE, NULL, "Linux starts a stopped disk")                    \
	NUMBER(no_uld, 0, 0, 1, IN_DRIVER, NULL, "no driver such as sd takes the devices")         \
	SWITCH(wp, 0, WRITABLE, change_write_protection, "the medium is write-protected")          \
                                                                                                   \
	NUMBER(dev_size_mb, 0, 0, 16 << 20, IN_DRIVER, NULL, "size in MiB; 8, or 128 with zones")  \
	NUMBER(virtual_gb, 0, 0, 16 << 10, LIVE, change_size, "size in GiB, in place of that")     \
	NUMBER(sector_size, 512, 512, 4096, IN_DRIVER, NULL, "bytes of a logical block")           \
	NUMBER(physblk_exp, 0, 0, 7, READABLE, NULL, "log2 of the blocks in a physical block")     \
	NUMBER(lowest_aligned, 0, 0, 127, READABLE, NULL, "first LBA that begins one")             \
	NUMBER(opt_blks, 1024, 0, 65535, READABLE, NULL, "blocks of the best transfer")            \
	NUMBER(opt_xferlen_exp, 0, 0, 15, READABLE, NULL, "log2 of its granularity")               \
	NUMBER(num_parts, 0, 0, 4, IN_DRIVER, NULL, "partitions")                                  \
                                                                                                   \
	NUMBER(dif, 0, 0, 3, IN_DRIVER, NULL, "protection type")                                   \
	NUMBER(dix, 0, 0, INT_MAX, IN_DRIVER, NULL, "Linux and the host exchange tuples")          \
	NUMBER(guard, 0, 0, 1, IN_DRIVER, NULL, "their guard: 0 CRC, 1 IP")                        \
	NUMBER(ato, 1, 0, 1, IN_DRIVER, NULL, "the application owns the application tag")          \
                                                                                                   \
	NUMBER(lbpu, 0, 0, 1, READABLE, NULL, "UNMAP")                                             \
	NUMBER(lbpws, 0, 0, 1, READABLE, NULL, "WRITE SAME (16) can unmap")                        \
	NUMBER(lbpws10, 0, 0, 1, READABLE, NULL, "WRITE SAME (10) can unmap")                      \
	NUMBER(lbprz, 1, 0, 1, READABLE, NULL, "unmapped blocks read as zeros")                    \
	NUMBER(unmap_max_blocks, -1, -1, INT_MAX, READABLE, NULL, "most blocks of an UNMAP")       \
	NUMBER(unmap_granularity, 1, 1, 65535, READABLE, NULL, "granularity of unmapping")         \
	NUMBER(write_same_length, 65535, 1, 0x7fffff, WRITABLE, NULL, "most blocks of WRITE SAME") \
                                                                                                   \
	NUMBER(atomic_wr, 0, 0, 1, READABLE, NULL, "WRITE ATOMIC (16)")                            \
	NUMBER(atomic_wr_max_length, 128, 1, 1024, READABLE, NULL, "its most blocks")              \
	NUMBER(atomic_wr_gran, 2, 1, 1024, READABLE, NULL, "its granularity")                      \
	NUMBER(atomic_wr_align, 2, 1, 1024, READABLE, NULL, "its alignment")                       \
                                                                                                   \
	TEXT(zbc, "", 16, IN_DRIVER, NULL, "zone model: none or host-managed")                     \
	NUMBER(zone_size_mb, 0, 0, 1 << 20, READABLE, NULL, "size of a zone; 0 chooses one")       \
	NUMBER(zone_cap_mb, 0, 0, 1 << 20, READABLE, NULL, "its capacity; 0 is its size")          \
	NUMBER(zone_nr_conv, 1, 0, INT_MAX, READABLE, NULL, "conventional zones")                  \
	NUMBER(zone_max_open, 8, 0, INT_MAX, READABLE, NULL, "most open zones; 0 is no limit")     \
                                                                                                   \
	NUMBER(delay, 1, DELAY_OVERRIDDEN, 60 * HZ, LIVE, change_delay, "latency in jiffies")      \
	NUMBER(ndelay, 0, 0, 999999999, LIVE, change_ndelay, "latency in ns, in place of that")    \
	SWITCH(random, 0, LIVE, change_random, "each latency is a random part of it")              \
	NUMBER(opts, 0, 0, INT_MAX, LIVE, change_faults, "faults, as a mask")                      \
	NUMBER(every_nth, 0, -INT_MAX, INT_MAX, LIVE, change_faults, "commands between two")       \
	NUMBER(medium_error_start, 0x1234, 0, INT_MAX, WRITABLE, change_faults, "first bad block") \
	NUMBER(medium_error_count, 10, 0, INT_MAX, WRITABLE, change_faults, "bad blocks")          \
                                                                                                   \
	SWITCH(statistics, 0, LIVE, NULL, "no effect: vsas always counts")                         \
	SWITCH(strict, 0, LIVE, NULL, "no effect: vsas always checks reserved bits")               \
	SWITCH(host_lock, 0, LIVE, NULL, "no effect")                                              \
	SWITCH(no_rwlock, 0, LIVE, NULL, "no effect")                                              \
                                                                                                   \
	DEFAULT_ONLY(atomic_wr_max_bndry, 128, READABLE)                                           \
	DEFAULT_ONLY(atomic_wr_max_length_bndry, 128, READABLE)                                    \
	DEFAULT_ONLY(cdb_len, 10, LIVE)                                                            \
	DEFAULT_ONLY(dsense, 0, LIVE)                                                              \
	DEFAULT_ONLY(fake_rw, 0, LIVE)                                                             \
	DEFAULT_ONLY(host_max_queue, 0, IN_DRIVER)                                                 \
	DEFAULT_ONLY(lun_format, 0, LIVE)                                                          \
	DEFAULT_ONLY(scsi_level, 7, IN_DRIVER)                                                     \
	DEFAULT_ONLY(tur_ms_to_ready, 0, IN_DRIVER)                                                \
	DEFAULT_ONLY(unmap_alignment, 0, READABLE)                                                 \
	DEFAULT_ONLY(unmap_max_desc, 256, READABLE)                                                \
	DEFAULT_ONLY(uuid_ctl, 0, IN_DRIVER)

#define NUMBER_FIELD(name, ...) int name;
#define TEXT_FIELD(name, initial, longest, ...) char name[(longest) + 1];

struct parameters {
	PARAMETERS(NUMBER_FIELD, NUMBER_FIELD, TEXT_FIELD, NUMBER_FIELD)
};

#endif
