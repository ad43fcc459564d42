# SPDX-License-Identifier: GPL-2.0
"""Usage: starved.py writes DISK | power_on ATTRIBUTE. Fails an operation's allocations in turn."""

import errno
import mmap
import os
import sys
from pathlib import Path

LENGTH = 16384
TRIES = range(1, 40)
FAIL_NTH = os.open("/proc/self/fail-nth", os.O_WRONLY)


def starved_write(nth: int, fd: int, data: bytes | mmap.mmap, offset: int) -> bool:
    """Returns whether the write succeeded although its nth allocation, if any, failed."""
    try:
        os.write(FAIL_NTH, b"%d" % nth)
        os.pwrite(fd, data, offset)
    except OSError as error:
        assert error.errno in (errno.ENOSPC, errno.ENOMEM), error
        return False
    finally:
        os.write(FAIL_NTH, b"0")
    return True


def writes(path: Path) -> None:
    disk = os.open(path, os.O_RDWR | os.O_DIRECT)
    buffer = mmap.mmap(-1, LENGTH)
    acknowledged = {}
    for nth in TRIES:
        buffer[:] = data = os.urandom(LENGTH)
        if starved_write(nth, disk, buffer, nth * LENGTH):
            acknowledged[nth] = data
    assert 0 < len(acknowledged) < len(TRIES)
    for nth, data in acknowledged.items():
        os.preadv(disk, [buffer], nth * LENGTH)
        assert buffer[:] == data, nth


def power_on(path: Path) -> None:
    power, refusals = os.open(path, os.O_WRONLY), 0
    for nth in TRIES:
        is_on = starved_write(nth, power, b"1", 0)
        assert path.read_text() == f"{is_on:d}\n", nth
        refusals += not is_on
        os.pwrite(power, b"0", 0)
    assert refusals > 8, refusals


if __name__ == "__main__":
    {"writes": writes, "power_on": power_on}[sys.argv[1]](Path(sys.argv[2]))
