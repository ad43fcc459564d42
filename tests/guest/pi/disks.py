# SPDX-License-Identifier: GPL-2.0
"""Disks for tests that need too many of them, or too many requests, for a shell."""

import mmap
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

HOST = Path("/sys/kernel/config/vsas/pi")
DEVICE = HOST / "disk"
DEBUG = Path("/sys/kernel/debug/vsas/pi/disk")
WAIT_SECONDS = int(os.environ["WAIT_SECONDS"])


def aligned(data: bytes) -> mmap.mmap:
    """A copy that suits O_DIRECT, and that a forked child shares."""
    buffer = mmap.mmap(-1, len(data))
    buffer.write(data)
    return buffer


class Disk:
    """A block device, opened for direct I/O."""

    def __init__(self, name: str) -> None:
        self.fd = os.open(f"/dev/{name}", os.O_RDWR | os.O_DIRECT)
        self.sysfs = Path("/sys/class/block", name).resolve()
        if (self.sysfs / "partition").exists():
            self.sysfs = self.sysfs.parent
        self.block_size = int(self.attribute("queue/logical_block_size"))

    def attribute(self, name: str) -> str:
        return (self.sysfs / name).read_text().strip()

    def write(self, lba: int, data: bytes) -> None:
        assert os.pwrite(self.fd, aligned(data), lba * self.block_size) == len(data)

    def read(self, lba: int, blocks: int) -> bytes:
        buffer = mmap.mmap(-1, blocks * self.block_size)
        assert os.preadv(self.fd, [buffer], lba * self.block_size) == len(buffer)
        return buffer[:]


def fault(rules: str) -> None:
    (DEBUG / "faults").write_text(rules)


def take_counters() -> dict[str, int]:
    """The counters that are not zero. They start again from zero."""
    pairs = (line.split() for line in (DEBUG / "stats").read_text().splitlines())
    counters = {name: int(value) for name, value in pairs if value != "0"}
    (DEBUG / "stats").write_text("reset")
    return counters


def protection_errors(counters: dict[str, int]) -> list[str]:
    suffixes = ("_guard_errors", "_app_errors", "_ref_errors")
    return [name for name in counters if name.endswith(suffixes)]


def open_when_ready() -> Disk:
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            return Disk((DEVICE / "dev").read_text().strip() or "none")
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.01)


@contextmanager
def plugged(**attributes: object) -> Iterator[Disk]:
    """A disk of 8 MiB, alone on its host. Its medium lasts while its format does."""
    DEVICE.mkdir(parents=True, exist_ok=True)
    for name, value in {"size_mb": 8, **attributes}.items():
        folder = HOST if (HOST / name).exists() else DEVICE
        (folder / name).write_text(str(value))
    (HOST / "power").write_text("1")
    (DEVICE / "power").write_text("1")
    disk = open_when_ready()
    take_counters()
    try:
        yield disk
    except Exception as error:
        error.add_note(f"on a disk with {attributes}")
        raise
    finally:
        os.close(disk.fd)
        (HOST / "power").write_text("0")
