# SPDX-License-Identifier: GPL-2.0
"""Usage: starved.py writes DISK sound|starved | power_on FILE COUNT | mkdir FOLDER | store FILE TEXT UNDO

Repeats an operation, and makes its allocations fail from a later one on each time.
"""

import errno
import mmap
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

LENGTH = 16384
NO_MEMORY = (errno.ENOSPC, errno.ENOMEM)
# Linux reports a device whose name it could not allocate as invalid.
SET_UP_ERRORS = (*NO_MEMORY, errno.EINVAL)
FAIL_NTH = os.open("/proc/self/fail-nth", os.O_RDWR)
# One failure is not enough: kvrealloc tries again, and then turns to vmalloc.
FAILURES_IN_A_ROW = b"4"
TIMES = os.open("/sys/kernel/debug/failslab/times", os.O_WRONLY)


def attempts(
    operation: Callable[[], object],
    errors: tuple[int, ...] = SET_UP_ERRORS,
    least_refusals: int = 1,
    workers_fail: bool = False,
) -> Iterator[bool]:
    """Yields whether each attempt succeeded, until one ends before its fault.

    A worker that is marked to fail does so at once, even if this process never gets to its own fault.
    """
    nth, refusals, fired = 1, 0, True
    while fired:
        os.write(FAIL_NTH, b"%d" % nth)
        os.write(TIMES, FAILURES_IN_A_ROW)
        try:
            operation()
            failure = None
        except OSError as error:
            failure = error
        os.write(TIMES, b"0")
        fired = int(os.pread(FAIL_NTH, 16, 0)) == 0
        os.write(FAIL_NTH, b"0")
        assert failure is None or ((fired or workers_fail) and failure.errno in errors), (nth, failure)
        refusals += failure is not None
        yield failure is None
        # Long rows of allocations are all alike, so a sample will do.
        nth += 1 if nth < 100 else nth // 8
    assert nth > 2, "no fault fired"
    assert refusals >= least_refusals


def writes(path: str, workers: str) -> None:
    workers_fail = {"sound": False, "starved": True}[workers]
    disk = os.open(path, os.O_RDWR | os.O_DIRECT)
    buffer = mmap.mmap(-1, LENGTH)
    buffer[:] = os.urandom(LENGTH)
    offset, acknowledged = 0, {}

    def write() -> None:
        os.pwrite(disk, buffer, offset)

    for succeeded in attempts(write, NO_MEMORY, int(workers_fail), workers_fail):
        if succeeded:
            acknowledged[offset] = buffer[:]
        offset += 2 * LENGTH
        buffer[:] = os.urandom(LENGTH)
    for offset, data in acknowledged.items():
        os.preadv(disk, [buffer], offset)
        assert buffer[:] == data, offset


def drain(log: int) -> bytes:
    text = b""
    with suppress(BlockingIOError):
        while True:
            text += os.read(log, 8192)
    return text


def power_on(path: str, count: str) -> None:
    """Stops at `count` failures in the front end: Linux's transport classes ignore some later ones."""
    power, log = os.open(path, os.O_WRONLY), os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
    os.lseek(log, 0, os.SEEK_END)
    left = int(count)
    for is_on in attempts(lambda: os.pwrite(power, b"1", 0)):
        assert Path(path).read_text() == f"{is_on:d}\n"
        os.pwrite(power, b"0", 0)
        left -= b"Linux could not add it" in drain(log)
        if left == 0:
            break
    assert left == 0


def mkdir(path: str) -> None:
    for made in attempts(lambda: os.mkdir(path)):
        assert Path(path).exists() == made
        if made:
            os.rmdir(path)


def store(path: str, text: str, undo: str) -> None:
    before, file = Path(path).read_text(), os.open(path, os.O_WRONLY)
    for stored in attempts(lambda: os.write(file, text.encode())):
        assert (Path(path).read_text() != before) == stored
        os.write(file, undo.encode())


if __name__ == "__main__":
    MODES: dict[str, Callable[..., None]] = {mode.__name__: mode for mode in (writes, power_on, mkdir, store)}
    Path("/proc/self/make-it-fail").write_text("1")
    MODES[sys.argv[1]](*sys.argv[2:])
