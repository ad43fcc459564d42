# SPDX-License-Identifier: GPL-2.0
"""Usage: cases.py CASE [ARGUMENT...]. The bats files say what each case shows."""

import errno
import itertools
import os
import random
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import uring
from corruption import corruption_table
from disks import WAIT_SECONDS, Disk, aligned, plugged, protection_errors, take_counters
from tuples import crc_guard, ip_guard, pack, split

FRONTENDS = ("scsi", "block")


def round_trips(frontend: str, dif: str) -> None:
    for dix, pi_type, size in itertools.product(("off", "crc", "ip"), range(4), (512, 4096)):
        with plugged(frontend=frontend, dif=dif, dix=dix, pi_type=pi_type, block_size=size) as disk:
            on_wire = dif == "1" and pi_type != 0
            tuple_type = 3 if pi_type == 3 else 1
            profile = "none" if dix == "off" else f"T10-DIF-TYPE{tuple_type}-{dix.upper()}"
            assert disk.attribute("integrity/format") == profile, disk.attribute("integrity/format")
            assert disk.block_size == size
            # More than two bursts, off the page boundaries, between unwritten blocks.
            data = os.urandom(size + (72 << 10))
            blocks = len(data) // size
            disk.write(301, data)
            assert disk.read(300, blocks + 2) == bytes(size) + data + bytes(size)
            assert disk.read(304, 1) == data[3 * size : 4 * size]
            counters = take_counters()
            assert not protection_errors(counters), counters
            converted = 2 * blocks + 1 if on_wire and dix == "ip" else 0
            assert counters.get("guard_conversions", 0) == converted, counters


def dif_turned_on() -> None:
    for frontend, pi_type in itertools.product(FRONTENDS, (1, 2, 3)):
        data = os.urandom(16 * 512)
        with plugged(frontend=frontend, dif=0, dix="off", pi_type=pi_type) as disk:
            disk.write(500, data)
        with plugged(dif=1, dix="ip") as disk:
            assert disk.attribute("integrity/device_is_integrity_capable") == "1"
            assert disk.read(500, 16) == data
            assert take_counters()["guard_conversions"] == 16


def other_offsets(name: str) -> None:
    """Writes a region in pieces, and reads it back in other pieces."""
    disk, choose = Disk(name), random.Random(1)
    assert disk.block_size == 4096
    data = os.urandom(200 * 4096)
    for write in (True, False):
        lba = 0
        while lba < 200:
            blocks = min(choose.randint(1, 45), 200 - lba)
            piece = data[lba * 4096 : (lba + blocks) * 4096]
            if write:
                disk.write(lba + 3, piece)
            else:
                assert disk.read(lba + 3, blocks) == piece
            lba += blocks


def fork_on_cpu(cpu: int, work: Callable[[], object]) -> int:
    if child := os.fork():
        return child
    try:
        os.sched_setaffinity(0, {cpu})
        work()
        os._exit(0)
    except BaseException as error:
        print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)


def race_with_scribbler(disk: Disk, refusals_wanted: int) -> None:
    buffer = aligned(bytes(16 * 512))

    def scribble() -> None:
        for value in itertools.cycle(range(251)):
            buffer[::512] = bytes([value]) * 16

    scribbler = fork_on_cpu(1, scribble)
    refusals, versions, deadline = 0, set[bytes](), time.monotonic() + WAIT_SECONDS
    try:
        while refusals < refusals_wanted or refusals + len(versions) < 30:
            assert time.monotonic() < deadline, "the buffer never changed in flight"
            try:
                os.pwrite(disk.fd, buffer, 0)
            except OSError as error:
                assert error.errno == errno.EILSEQ and refusals_wanted
                refusals += 1
            versions.add(disk.read(0, 16))
    finally:
        os.kill(scribbler, signal.SIGKILL)
        os.waitpid(scribbler, 0)
    assert protection_errors(take_counters()) == (["hba_guard_errors"] if refusals else [])


def changing_buffer() -> None:
    os.sched_setaffinity(0, {0})
    for frontend, dix in itertools.product(FRONTENDS, ("ip", "crc", "off")):
        with plugged(frontend=frontend, dix=dix) as disk:
            # Without DIX the first guard is made from the HBA's own copy, so nothing can fail.
            race_with_scribbler(disk, 0 if dix == "off" else 5)


def overlap(disk: Disk, cpu: int, met: memoryview) -> None:
    """Goes on until each CPU has often read what the other wrote."""
    deadline = time.monotonic() + WAIT_SECONDS
    for turn in itertools.count():
        if min(met) >= 50:
            return
        assert time.monotonic() < deadline, "the two CPUs never met"
        disk.write(turn % 5, bytes([turn % 128 * 2 + cpu]) * 24 * 512)
        blocks = split(disk.read(4, 20), 512)
        assert all(block == block[:1] * 512 for block in blocks), "a torn block"
        if any(block[0] % 2 != cpu for block in blocks):
            met[cpu] = min(met[cpu] + 1, 255)


def overlapping_io() -> None:
    for frontend in FRONTENDS:
        with plugged(frontend=frontend, queues=2) as disk:
            met = memoryview(aligned(bytes(2)))
            children = [fork_on_cpu(cpu, partial(overlap, disk, cpu, met)) for cpu in (0, 1)]
            assert [os.waitpid(child, 0)[1] for child in children] == [0, 0]
            assert not protection_errors(take_counters())


def application_guards(frontend: str) -> None:
    lba, checks = 40, uring.CHECK_GUARD | uring.CHECK_REFERENCE
    data = os.urandom(4 * 512)

    def tuples(guard: Callable[[bytes], int]) -> bytes:
        blocks = enumerate(split(data, 512))
        return b"".join(pack(guard(block), 0x1234, lba + index) for index, block in blocks)

    def write(disk: Disk, given: bytes, checks: int) -> int:
        return uring.submit(uring.WRITE, disk.fd, lba * 512, aligned(data), aligned(given), lba, checks)

    def read(disk: Disk) -> tuple[bytes, bytes]:
        got, meta = aligned(bytes(len(data))), aligned(bytes(4 * 8))
        assert uring.submit(uring.READ, disk.fd, lba * 512, got, meta, lba, checks) == len(data)
        return got[:], meta[:]

    with plugged(frontend=frontend, dix="ip", ato=1) as disk:
        assert write(disk, tuples(crc_guard), checks) == -errno.EILSEQ
        assert protection_errors(take_counters()) == ["hba_guard_errors"]
        # A guard that the HBA was told not to check stays wrong when it is converted.
        assert write(disk, tuples(crc_guard), 0) == -errno.EILSEQ
        assert protection_errors(take_counters()) == ["target_guard_errors"]
        assert write(disk, tuples(ip_guard), checks) == len(data)
        assert read(disk) == (data, tuples(ip_guard))
    with plugged(dix="crc") as disk:
        assert read(disk) == (data, tuples(crc_guard))


def make_blocks(folder: str, lba: str) -> None:
    """Files of two 520-byte blocks: good, and with each field of the second tuple bad."""
    first, second = split(os.urandom(1024), 512)
    for name, guard_error, reference_error in (("good", 0, 0), ("guard", 1, 0), ("ref", 0, 1)):
        head = first + pack(crc_guard(first), 0, int(lba))
        tail = second + pack(crc_guard(second) ^ guard_error, 0, int(lba) + 1 + reference_error)
        Path(folder, name).write_bytes(head + tail)


def check_blocks(data_file: str, blocks_file: str, lba: str) -> None:
    """`blocks_file` holds the blocks of `data_file`, each with the right tuple."""
    blocks = enumerate(split(Path(data_file).read_bytes(), 512))
    expected = (block + pack(crc_guard(block), 0, int(lba) + index) for index, block in blocks)
    assert Path(blocks_file).read_bytes() == b"".join(expected)


CASES: list[Callable[..., None]] = [
    application_guards,
    changing_buffer,
    check_blocks,
    corruption_table,
    dif_turned_on,
    make_blocks,
    other_offsets,
    overlapping_io,
    round_trips,
]

if __name__ == "__main__":
    {case.__name__: case for case in CASES}[sys.argv[1]](*sys.argv[2:])
