# SPDX-License-Identifier: GPL-2.0
"""The ioctls of <linux/pr.h>."""

import ctypes
import errno
import fcntl
import mmap
import os
import struct

REGISTER, RESERVE, RELEASE, PREEMPT, PREEMPT_ABORT, CLEAR, READ_KEYS, READ_RESERVATION = range(200, 208)
IO_ERROR, CONFLICT = 0x02, 0x18
IGNORE_KEY = 1
WRITE_EXCLUSIVE, EXCLUSIVE_ACCESS, WRITE_EXCLUSIVE_REGISTRANTS_ONLY = 1, 2, 3
TO_KERNEL, FROM_KERNEL = 1, 2


class Disk:
    """Each change returns 0, a status of <linux/pr.h>, or a negative errno."""

    def __init__(self, path: str) -> None:
        self.fd = os.open(path, os.O_RDWR | os.O_DIRECT)

    def ioctl(self, number: int, argument: bytearray, direction: int = TO_KERNEL) -> int:
        request = direction << 30 | len(argument) << 16 | ord("p") << 8 | number
        try:
            return int(fcntl.ioctl(self.fd, request, argument))
        except OSError as error:
            return -(error.errno or 0)

    def register(self, old: int, new: int, flags: int = 0) -> int:
        return self.ioctl(REGISTER, bytearray(struct.pack("QQI4x", old, new, flags)))

    def reserve(self, key: int, kind: int, flags: int = 0) -> int:
        return self.ioctl(RESERVE, bytearray(struct.pack("QII", key, kind, flags)))

    def release(self, key: int, kind: int) -> int:
        return self.ioctl(RELEASE, bytearray(struct.pack("QI4x", key, kind)))

    def preempt(self, key: int, victim: int, kind: int, number: int = PREEMPT) -> int:
        return self.ioctl(number, bytearray(struct.pack("QQI4x", key, victim, kind)))

    def clear(self, key: int) -> int:
        return self.ioctl(CLEAR, bytearray(struct.pack("Q8x", key)))

    def keys(self, room: int = 8) -> tuple[int, int, list[int]]:
        """The generation, the number of keys, and those that fit."""
        found = (ctypes.c_uint64 * room)()
        argument = bytearray(struct.pack("IIQ", 0, room, ctypes.addressof(found)))
        assert self.ioctl(READ_KEYS, argument, TO_KERNEL | FROM_KERNEL) == 0
        generation, count = struct.unpack_from("II", argument)
        return generation, count, sorted(found[: min(count, room)])

    def reservation(self) -> tuple[int, int]:
        """The key and the type."""
        argument = bytearray(16)
        assert self.ioctl(READ_RESERVATION, argument, FROM_KERNEL) == 0
        key, _generation, kind = struct.unpack("QII", argument)
        return key, kind

    def access(self) -> str:
        """Has an r if a read passes, and a w if a write does."""
        passed = ""
        for letter, transfer in ("r", os.preadv), ("w", os.pwritev):
            try:
                transfer(self.fd, [mmap.mmap(-1, 4096)], 0)
                passed += letter
            except OSError as error:
                assert error.errno == errno.EBADE, error
        return passed


def play(own: Disk, other: Disk) -> None:
    start = own.keys()[0]
    assert own.reservation() == (0, 0)
    assert own.reserve(1, WRITE_EXCLUSIVE) == CONFLICT
    assert own.register(7, 1) == CONFLICT
    assert own.register(0, 7) == 0
    assert own.register(0, 1, IGNORE_KEY) == 0
    assert own.reserve(1, 0) == own.reserve(1, 7) == -errno.EINVAL
    assert own.reserve(1, WRITE_EXCLUSIVE, IGNORE_KEY) == -errno.EOPNOTSUPP
    for kind in range(1, 7):
        assert own.reserve(1, kind) == 0
        assert own.reservation() == other.reservation() == (1 if kind < 5 else 0, kind)
        assert (own.access(), other.access()) == ("rw", "r" if kind % 2 else ""), kind
        assert own.release(1, kind % 6 + 1) == -errno.EINVAL
        assert own.release(1, kind) == 0
    for number in PREEMPT, PREEMPT_ABORT:
        assert other.register(0, 2) == other.reserve(2, EXCLUSIVE_ACCESS) == 0
        assert own.access() == ""
        assert own.preempt(1, 3, WRITE_EXCLUSIVE, number) == CONFLICT
        assert own.preempt(1, 2, WRITE_EXCLUSIVE, number) == 0
        assert (own.access(), other.access(), other.keys()[1:]) == ("rw", "r", (1, [1]))
        assert own.release(1, WRITE_EXCLUSIVE) == 0
    assert other.register(0, 2**64 - 1) == 0
    assert own.keys() == own.keys(8000) == (start + 7, 2, [1, 2**64 - 1])
    assert own.keys(1)[1:] == (2, [1]) and own.keys(0)[1:] == (2, [])
    assert own.clear(1) == 0
    assert other.keys() == (start + 8, 0, [])


def ioctls(first: str, second: str) -> None:
    play(Disk(first), Disk(second))
    play(Disk(second), Disk(first))


def is_reserved(path: str, key: str, registrations: str) -> None:
    disk = Disk(path)
    assert disk.reservation() == (int(key, 0), WRITE_EXCLUSIVE_REGISTRANTS_ONLY)
    assert disk.keys()[2] == [int(key, 0)] * int(registrations)


def register_and_outlive_disk(path: str, config: str, debug: str) -> None:
    def put(name: str, text: str) -> None:
        with open(name, "w") as file:
            file.write(text)

    disk = Disk(path)
    assert disk.register(0, 5) == 0
    assert disk.keys()[2] == [5]
    put(f"{debug}/faults", "fail sense=04/44/00 opcode=0x5f")
    assert disk.clear(5) == IO_ERROR
    put(f"{config}/power", "0")
    assert disk.clear(5) == -errno.ENODEV
