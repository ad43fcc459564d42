# SPDX-License-Identifier: GPL-2.0
"""count.py STEPS SG...: a thread for each node adds 1 to block 0 that often, with COMPARE AND WRITE."""

import ctypes
import os
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

SG_IO, TO_DEVICE, FROM_DEVICE = 0x2285, -2, -3
BLOCK = 512
READ = bytes([0x88, *[0] * 12, 1, 0, 0])
COMPARE_AND_WRITE = bytes([0x89, *[0] * 12, 1, 0, 0])
MISCOMPARE = 0xE
# Through ctypes, so that other threads run during the call.
ioctl = ctypes.CDLL(None, use_errno=True).ioctl


def send(node, cdb, direction, data):
    """Returns the sense key, or 0, and the data."""
    command, buffer, sense = (ctypes.create_string_buffer(it, len(it)) for it in (cdb, data, bytes(32)))
    addresses = map(ctypes.addressof, (buffer, command, sense))
    fields = struct.pack("iiBBHIPPPI", ord("S"), direction, len(cdb), 32, 0, len(data), *addresses, 60000)
    header = ctypes.create_string_buffer(fields, 88)
    if ioctl(node, SG_IO, header) != 0:
        raise OSError(ctypes.get_errno(), "SG_IO")
    status, host_status = struct.unpack_from("B3xH", header, 64)
    key = sense.raw[2] & 0xF
    if host_status or status and key != MISCOMPARE:
        raise RuntimeError(f"status {status}, host status {host_status}, sense {sense.raw.hex()}")
    return key, buffer.raw


def read(node):
    return int.from_bytes(send(node, READ, FROM_DEVICE, bytes(BLOCK))[1], "little")


def count(path, steps):
    """Returns the number of miscompares."""
    node, miscompares = os.open(path, os.O_RDWR), 0
    while steps:
        old = read(node)
        both = b"".join(it.to_bytes(BLOCK, "little") for it in (old, old + 1))
        if send(node, COMPARE_AND_WRITE, TO_DEVICE, both)[0]:
            miscompares += 1
        else:
            steps -= 1
    return miscompares


def main(steps, *paths):
    with ThreadPoolExecutor(len(paths)) as threads:
        miscompares = sum(threads.map(lambda path: count(path, int(steps)), paths))
    print(f"count {read(os.open(paths[0], os.O_RDWR))}, miscompares {miscompares}")


main(*sys.argv[1:])
