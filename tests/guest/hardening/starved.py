# SPDX-License-Identifier: GPL-2.0
"""Usage: starved.py writes DISK | power_on FILE | mkdir FOLDER | store FILE TEXT

Repeats an operation, and fails a later one of its allocations each time.
"""

import errno
import mmap
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

LENGTH = 16384
FAIL_NTH = os.open("/proc/self/fail-nth", os.O_RDWR)


def attempts(operation: Callable[[], object]) -> Iterator[bool]:
    """Yields whether each attempt succeeded, until one ends before its fault."""
    nth, refusals, fired = 1, 0, True
    while fired:
        os.write(FAIL_NTH, b"%d" % nth)
        try:
            operation()
            failure = None
        except OSError as error:
            failure = error
        fired = int(os.pread(FAIL_NTH, 16, 0)) == 0
        os.write(FAIL_NTH, b"0")
        assert failure is None or (fired and failure.errno in (errno.ENOSPC, errno.ENOMEM)), (nth, failure)
        refusals += failure is not None
        yield failure is None
        # The driver's own allocations come first. Hundreds for sysfs follow, and a sample will do.
        nth += 1 if nth < 32 else nth // 4
    assert refusals > 0


def writes(path: str) -> None:
    disk = os.open(path, os.O_RDWR | os.O_DIRECT)
    buffer = mmap.mmap(-1, LENGTH)
    buffer[:] = os.urandom(LENGTH)
    offset, acknowledged = 0, {}

    def write() -> None:
        os.pwrite(disk, buffer, offset)

    for succeeded in attempts(write):
        if succeeded:
            acknowledged[offset] = buffer[:]
        offset += 2 * LENGTH
        buffer[:] = os.urandom(LENGTH)
    for offset, data in acknowledged.items():
        os.preadv(disk, [buffer], offset)
        assert buffer[:] == data, offset


def power_on(path: str) -> None:
    power = os.open(path, os.O_WRONLY)
    for is_on in attempts(lambda: os.pwrite(power, b"1", 0)):
        assert Path(path).read_text() == f"{is_on:d}\n"
        os.pwrite(power, b"0", 0)


def mkdir(path: str) -> None:
    for made in attempts(lambda: os.mkdir(path)):
        assert Path(path).exists() == made
        if made:
            os.rmdir(path)


def store(path: str, text: str) -> None:
    before, file = Path(path).read_text(), os.open(path, os.O_WRONLY)
    for stored in attempts(lambda: os.write(file, text.encode())):
        assert (Path(path).read_text() != before) == stored
        if stored:
            return


if __name__ == "__main__":
    MODES: dict[str, Callable[..., None]] = {mode.__name__: mode for mode in (writes, power_on, mkdir, store)}
    MODES[sys.argv[1]](*sys.argv[2:])
