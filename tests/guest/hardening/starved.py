# SPDX-License-Identifier: GPL-2.0
"""Repeats an operation, and makes its allocations fail from a later one on each time.

Usage: starved.py writes DISK sound|starved
       starved.py power_on FOLDER COUNT|all
       starved.py new_files FOLDER FOLDER_OF_FILES
       starved.py add_host FILE HOST_FOLDER
       starved.py mkdir FOLDER
       starved.py store|switch FILE TEXT UNDO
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
# Linux reports a device whose name it could not allocate as invalid, and a failed scan as no device.
SET_UP_ERRORS = (*NO_MEMORY, errno.EINVAL, errno.ENODEV)
IN_FRONT_END = b"Linux could not add it"
FAIL_NTH = os.open("/proc/self/fail-nth", os.O_RDWR)
# One failure is not enough: kvrealloc tries again, and then turns to vmalloc.
FAILURES_IN_A_ROW = b"4"
TIMES = os.open("/sys/kernel/debug/failslab/times", os.O_WRONLY)


def attempts(
    operation: Callable[[], object],
    errors: tuple[int, ...] = SET_UP_ERRORS,
    least_refusals: int = 1,
    workers_fail: bool = False,
    is_sampling: Callable[[], bool] = lambda: True,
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
        nth += nth // 8 if nth >= 100 and is_sampling() else 1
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


def open_log() -> int:
    log = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
    os.lseek(log, 0, os.SEEK_END)
    return log


def drain(log: int) -> bytes:
    text = b""
    with suppress(BlockingIOError):
        while True:
            text += os.read(log, 8192)
    return text


def read(path: str) -> bytes:
    """pathlib would take most of a test's time."""
    file, text = os.open(path, os.O_RDONLY), b""
    while piece := os.read(file, 65536):
        text += piece
    os.close(file)
    return text


def contents(folder: str) -> dict[str, bytes]:
    return {entry.name: read(entry.path) for entry in os.scandir(folder) if entry.is_file()}


def files_of(attributes: dict[str, bytes]) -> dict[str, bytes]:
    """All in the folder of a device's image."""
    backing = attributes.get("backing", b"").decode().strip()
    return contents(os.path.dirname(backing)) if backing else {}


def assert_same(before: dict[str, bytes], after: dict[str, bytes]) -> None:
    changed = {name: after.get(name, b"gone")[:40] for name in before | after if before.get(name) != after.get(name)}
    assert not changed, changed


def power_on(folder: str, count: str) -> None:
    """Stops at `count` failures in the front end: Linux's scan and transport classes mishandle later ones.

    It leaves out no allocation that comes before the front end.
    """
    power, log = os.open(f"{folder}/power", os.O_WRONLY), open_log()
    attributes = contents(folder)
    files = files_of(attributes)
    in_front_end = 0
    for is_on in attempts(lambda: os.pwrite(power, b"1", 0), is_sampling=lambda: in_front_end > 0):
        assert Path(folder, "power").read_text() == f"{is_on:d}\n"
        os.pwrite(power, b"0", 0)
        in_front_end += IN_FRONT_END in drain(log)
        if not is_on:
            assert_same(attributes, contents(folder))
            assert_same(files, files_of(attributes))
        elif attributes.get("slot") == b"\n":
            Path(folder, "slot").write_text("\n")
        if str(in_front_end) == count:
            return
    assert count == "all" and in_front_end > 0


def new_files(folder: str, folder_of_files: str) -> None:
    """Stops at the front end, since the medium is complete by then."""
    power, log = os.open(f"{folder}/power", os.O_WRONLY), open_log()
    for is_on in attempts(lambda: os.pwrite(power, b"1", 0), is_sampling=lambda: False):
        os.pwrite(power, b"0", 0)
        messages, left = drain(log), os.listdir(folder_of_files)
        if IN_FRONT_END in messages:
            return
        assert bool(left) == is_on, (left, messages)
        for name in left:
            Path(folder_of_files, name).unlink()
    raise AssertionError("no fault got as far as the front end")


def add_host(path: str, host_folder: str) -> None:
    """Stops at the front end, as power_on does."""
    file, log = os.open(path, os.O_WRONLY), open_log()
    for added in attempts(lambda: os.pwrite(file, b"1", 0), is_sampling=lambda: False):
        assert read(path) == b"%d\n" % added
        assert Path(host_folder).exists() == added
        if IN_FRONT_END in drain(log):
            return
        os.pwrite(file, b"-1", 0)
    raise AssertionError("no fault got as far as the front end")


def mkdir(path: str) -> None:
    for made in attempts(lambda: os.mkdir(path)):
        assert Path(path).exists() == made
        if made:
            os.rmdir(path)


def store(path: str, text: str, undo: str) -> None:
    before, file = read(path), os.open(path, os.O_WRONLY)
    for stored in attempts(lambda: os.pwrite(file, text.encode(), 0)):
        assert (read(path) != before) == stored
        os.pwrite(file, undo.encode(), 0)


def switch(path: str, text: str, undo: str) -> None:
    """For a file that does not show what was stored."""
    file = os.open(path, os.O_WRONLY)
    for _ in attempts(lambda: os.pwrite(file, text.encode(), 0)):
        os.pwrite(file, undo.encode(), 0)


if __name__ == "__main__":
    MODES: dict[str, Callable[..., None]] = {
        mode.__name__: mode for mode in (writes, power_on, new_files, add_host, mkdir, store, switch)
    }
    Path("/proc/self/make-it-fail").write_text("1")
    MODES[sys.argv[1]](*sys.argv[2:])
