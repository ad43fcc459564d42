# SPDX-License-Identifier: GPL-2.0
"""One io_uring request with the application's own tuples. fio can make only CRC guards."""

import ctypes
import mmap
import os
import struct

READ, WRITE = 22, 23
CHECK_GUARD, CHECK_REFERENCE = 1, 2

SYS_SETUP, SYS_ENTER = 425, 426
ENTER_GETEVENTS = 1
ATTRIBUTE_PI = 1
ENTRIES_OFFSET = 0x1000_0000
# Places in struct io_uring_params of sq_off.tail and cq_off.cqes.
SQ_TAIL, CQES = 44, 100

libc = ctypes.CDLL(None, use_errno=True)


def syscall(*arguments: int) -> int:
    result: int = libc.syscall(*map(ctypes.c_long, arguments))
    if result < 0:
        raise OSError(ctypes.get_errno(), "io_uring")
    return result


def address(buffer: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(buffer))


def submit(
    opcode: int, fd: int, offset: int, data: mmap.mmap, tuples: mmap.mmap, seed: int, checks: int
) -> int:
    """Returns the number of bytes, or a negative errno."""
    parameters, attribute = mmap.mmap(-1, 120), mmap.mmap(-1, 32)
    ring_fd = syscall(SYS_SETUP, 1, address(parameters))
    ring = mmap.mmap(ring_fd, mmap.PAGESIZE)
    entry = mmap.mmap(ring_fd, 64, offset=ENTRIES_OFFSET)
    struct.pack_into("HHIQQ", attribute, 0, checks, 0, len(tuples), address(tuples), seed)
    struct.pack_into("BxxxiQQI", entry, 0, opcode, fd, offset, address(data), len(data))
    struct.pack_into("QQ", entry, 48, address(attribute), ATTRIBUTE_PI)
    # The ring's index array starts as zeros, which name the only entry.
    struct.pack_into("I", ring, struct.unpack_from("I", parameters, SQ_TAIL)[0], 1)
    syscall(SYS_ENTER, ring_fd, 1, 1, ENTER_GETEVENTS, 0, 0)
    result: int = struct.unpack_from("Qi", ring, struct.unpack_from("I", parameters, CQES)[0])[1]
    os.close(ring_fd)
    return result
