# SPDX-License-Identifier: GPL-2.0
"""The I/O: each operation tells the shadow what it does, and threads draw them at random."""

import os
import struct
import threading
import time
from collections.abc import Callable
from functools import partial
from random import Random

import journal
from nodes import BLKDISCARD, BLKRESETZONE, BLKZEROOUT, RWF_ATOMIC, SECTOR
from rig import ALWAYS_MAPPED, ATOMIC, ATOMIC_BLOCKS, CHECKED, ORDINARY, TAPE_RECORDS, ZONE_BYTES, Device, Rig
from shadow import ZEROS, new_version

REWIND, READ_6, WRITE_6, READ_16, COMPARE_AND_WRITE, WRITE_16, FUA = 0x01, 0x08, 0x0A, 0x88, 0x89, 0x8A, 0x08
THREADS = 6
Operation = Callable[[Device, Random], object]


def some_of(region: range, choose: Random) -> range:
    start = choose.choice(region)
    return range(start, min(start + choose.choice([1, 2, 3, 8, 12]), region.stop))


def read_blocks(device: Device, lbas: range, through_sg: bool = False) -> list[bytes]:
    nodes, size = device.open_nodes(), device.unit.block_size
    with device.unit.shadow.reading(f"a read through {device.name}", lbas) as found:
        if through_sg:
            data = nodes.command(struct.pack(">BxQIxx", READ_16, lbas.start, len(lbas)), expected=len(lbas) * size)
        else:
            data = nodes.read(lbas.start * size, len(lbas) * size)
        found += [data[start : start + size] for start in range(0, len(data), size)]
    return found


def write_claimed_blocks(device: Device, lbas: range, flags: int = 0) -> None:
    shadow, version = device.unit.shadow, new_version()
    data = shadow.contents(lbas, version)
    with shadow.writing(f"a write through {device.name}", lbas, version, flags == os.RWF_DSYNC):
        device.open_nodes().write(lbas.start * shadow.block_size, data, flags)


def write_blocks(device: Device, lbas: range, flags: int = 0) -> None:
    with device.unit.shadow.claim(lbas):
        write_claimed_blocks(device, lbas, flags)


def read(device: Device, choose: Random) -> None:
    read_blocks(device, some_of(choose.choice([CHECKED, *device.unit.zones]), choose))


def read_through_sg(device: Device, choose: Random) -> None:
    read_blocks(device, some_of(CHECKED, choose), through_sg=True)


def write(device: Device, choose: Random) -> None:
    write_blocks(device, some_of(range(ORDINARY.start, ALWAYS_MAPPED.stop), choose))


def write_and_sync(device: Device, choose: Random) -> None:
    write_blocks(device, some_of(ORDINARY, choose), os.RWF_DSYNC)


def write_with_fua(device: Device, choose: Random) -> None:
    """Linux follows RWF_DSYNC with a flush, which would hide a FUA that does nothing."""
    shadow, lbas, version = device.unit.shadow, some_of(ORDINARY, choose), new_version()
    cdb = struct.pack(">BBQIxx", WRITE_16, FUA, lbas.start, len(lbas))
    with shadow.claim(lbas), shadow.writing(f"FUA through {device.name}", lbas, version, is_durable=True):
        device.open_nodes().command(cdb, shadow.contents(lbas, version))


def write_atomically(device: Device, choose: Random) -> None:
    start = choose.choice(ATOMIC[::ATOMIC_BLOCKS])
    write_blocks(device, range(start, start + ATOMIC_BLOCKS), RWF_ATOMIC)


def compare_and_write(device: Device, choose: Random) -> None:
    shadow, lba, version = device.unit.shadow, choose.choice(ORDINARY), new_version()
    lbas = range(lba, lba + 1)
    with shadow.claim(lbas):
        data = read_blocks(device, lbas)[0] + shadow.content(lba, version)
        with shadow.writing(f"COMPARE AND WRITE through {device.name}", lbas, version):
            device.open_nodes().command(struct.pack(">BxQ3xBxx", COMPARE_AND_WRITE, lba, 1), data)


def discard(device: Device, choose: Random, request: int = BLKDISCARD) -> None:
    shadow, lbas = device.unit.shadow, some_of(ORDINARY, choose)
    with shadow.claim(lbas), shadow.writing(f"ioctl {request:#x} through {device.name}", lbas, ZEROS):
        device.open_nodes().act_on_range(request, lbas.start * shadow.block_size, len(lbas) * shadow.block_size)


def write_zeroes(device: Device, choose: Random) -> None:
    discard(device, choose, BLKZEROOUT)


def flush(device: Device, _: Random) -> None:
    with device.unit.shadow.flushing(f"a flush through {device.name}"):
        os.fsync(device.open_nodes().disk)


def write_pointer(device: Device, zone: range) -> int:
    return device.open_nodes().write_pointer(zone.start * device.unit.block_size) // device.unit.block_size


def reset_zone(device: Device, choose: Random) -> None:
    shadow, zone = device.unit.shadow, choose.choice(device.unit.zones)
    with shadow.claim(zone), shadow.writing("a reset of the zone", zone, ZEROS, is_durable=True):
        device.open_nodes().act_on_range(BLKRESETZONE, zone.start * shadow.block_size // SECTOR, ZONE_BYTES // SECTOR)


def append_to_zone(device: Device, choose: Random) -> None:
    shadow, zone = device.unit.shadow, choose.choice(device.unit.zones)
    with shadow.claim(zone):
        pointer = write_pointer(device, zone)
        if not zone.start <= pointer <= zone.stop:
            shadow.fail(zone.start, f"the write pointer is at {pointer}")
        if pointer < zone.stop:
            return write_claimed_blocks(device, range(pointer, min(pointer + choose.randint(1, 4), zone.stop)))
    reset_zone(device, choose)


def write_tape(device: Device, _: Random) -> None:
    """Any error ends it, since the position is then unknown. So each record has its one place."""
    nodes, shadow, version = device.open_nodes(), device.unit.shadow, new_version()
    with shadow.claim(TAPE_RECORDS), shadow.writing("a backup", TAPE_RECORDS, version):
        nodes.command(struct.pack("B5x", REWIND))
        for record in TAPE_RECORDS:
            nodes.command(struct.pack(">B2xHx", WRITE_6, shadow.block_size), shadow.content(record, version))


def read_tape(device: Device, _: Random) -> None:
    nodes, shadow = device.open_nodes(), device.unit.shadow
    with shadow.claim(TAPE_RECORDS), shadow.reading("a restore", TAPE_RECORDS) as found:
        nodes.command(struct.pack("B5x", REWIND))
        cdb = struct.pack(">B2xHx", READ_6, shadow.block_size)
        found += [nodes.command(cdb, expected=shadow.block_size) for _record in TAPE_RECORDS]


def operations_of(device: Device) -> list[Operation]:
    """One that is listed twice is drawn twice as often."""
    if not device.unit.is_disk:
        return [write_tape, read_tape] if device.unit.type == "tape" else []
    operations: list[Operation] = [write, read, write, read, write, read, write_and_sync, flush]
    if device.is_scsi:
        operations += [write_with_fua, read_through_sg]
    if device.unit.zones:
        return [*operations, append_to_zone, append_to_zone, append_to_zone, append_to_zone, reset_zone]
    if device.is_scsi:
        operations.append(compare_and_write)
    if "atomic_blocks" in device.unit.attributes:
        operations.append(write_atomically)
    return [*operations, discard, write_zeroes]


def attempt(operation: Operation, device: Device, choose: Random) -> bool:
    """For the times of faults, when any error is allowed. Wrong data never is."""
    try:
        operation(device, choose)
    except OSError:
        journal.count("operations that failed")
        return False
    journal.count(f"operation {operation.__name__}")
    return True


class Workers:
    """Threads that do random operations on all devices, between `start` and `stop`."""

    def __init__(self, rig: Rig, choose: Random) -> None:
        self._menu = [(operation, device) for device in rig.devices for operation in operations_of(device)]
        self._choose = choose
        self._threads: list[threading.Thread] = []
        self._is_stopping = False

    def _work(self, choose: Random) -> None:
        while not self._is_stopping:
            operation, device = choose.choice(self._menu)
            if attempt(operation, device, choose):
                journal.count("operations in the background")
            else:
                time.sleep(0.02)

    def start(self) -> None:
        work = [partial(self._work, Random(self._choose.random())) for _ in range(THREADS)]
        self._threads = [journal.start_thread(run) for run in work]

    def stop(self) -> None:
        self._is_stopping = True
        for thread in self._threads:
            thread.join()
