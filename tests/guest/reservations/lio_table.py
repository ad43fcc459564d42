# SPDX-License-Identifier: GPL-2.0
"""Sends each command under each reservation, from each kind of nexus, to vsas and to LIO."""

import ctypes
import fcntl
import os
import struct
from collections import Counter
from typing import NamedTuple

SG_IO = 0x2285
SG_IO_HDR = struct.Struct("iiBBHIPPPIIiPBBBBHHiII4x")
NO_DATA, DATA_OUT, DATA_IN = -1, -2, -3
GOOD, CHECK_CONDITION, CONFLICT = 0x00, 0x02, 0x18
UNIT_ATTENTION = 6
REGISTER, RESERVE, CLEAR = 0, 1, 3
WRITE_EXCLUSIVE_TYPES, EXCLUSIVE_ACCESS_TYPES = (1, 5, 7), (3, 6, 8)
# Stands for RESERVE(6) among the types.
RESERVE_6 = 0
ROLES = ("holder", "registrant", "stranger")


class Command(NamedTuple):
    cdb: str
    direction: int = NO_DATA
    length: int = 0


# Those that both have. In this order, each succeeds on a disk without a reservation.
COMMANDS = {
    "TEST UNIT READY": Command("00 00 00 00 00 00"),
    "REQUEST SENSE": Command("03 00 00 00 12 00", DATA_IN, 18),
    "INQUIRY": Command("12 00 00 00 24 00", DATA_IN, 36),
    "REPORT LUNS": Command("a0 00 00 00 00 00 00 00 00 10 00 00", DATA_IN, 16),
    "REPORT SUPPORTED OPERATION CODES": Command("a3 0c 01 28 00 00 00 00 00 40 00 00", DATA_IN, 64),
    "REPORT TARGET PORT GROUPS": Command("a3 0a 00 00 00 00 00 00 01 00 00 00", DATA_IN, 256),
    "MODE SENSE(6)": Command("1a 08 08 00 40 00", DATA_IN, 64),
    "MODE SENSE(10)": Command("5a 08 08 00 00 00 00 00 40 00", DATA_IN, 64),
    "MODE SELECT(6)": Command("15 10 00 00 00 00"),
    "PERSISTENT RESERVE IN": Command("5e 00 00 00 00 00 00 00 40 00", DATA_IN, 64),
    "READ CAPACITY(10)": Command("25 00 00 00 00 00 00 00 00 00", DATA_IN, 8),
    "READ CAPACITY(16)": Command("9e 10 00 00 00 00 00 00 00 00 00 00 00 20 00 00", DATA_IN, 32),
    "READ(6)": Command("08 00 00 08 01 00", DATA_IN, 512),
    "READ(10)": Command("28 00 00 00 00 08 00 00 01 00", DATA_IN, 512),
    "READ(12)": Command("a8 00 00 00 00 08 00 00 00 01 00 00", DATA_IN, 512),
    "READ(16)": Command("88 00 00 00 00 00 00 00 00 08 00 00 00 01 00 00", DATA_IN, 512),
    "VERIFY(10)": Command("2f 00 00 00 00 08 00 00 01 00"),
    "WRITE(6)": Command("0a 00 00 08 01 00", DATA_OUT, 512),
    "WRITE(10)": Command("2a 00 00 00 00 08 00 00 01 00", DATA_OUT, 512),
    "WRITE(12)": Command("aa 00 00 00 00 08 00 00 00 01 00 00", DATA_OUT, 512),
    "WRITE(16)": Command("8a 00 00 00 00 00 00 00 00 08 00 00 00 01 00 00", DATA_OUT, 512),
    "WRITE AND VERIFY(10)": Command("2e 00 00 00 00 08 00 00 01 00", DATA_OUT, 512),
    "SYNCHRONIZE CACHE(10)": Command("35 00 00 00 00 00 00 00 00 00"),
    "SEEK(10)": Command("2b 00 00 00 00 08 00 00 00 00"),
    "START": Command("1b 01 00 00 01 00"),
}


class Cell(NamedTuple):
    reservation: int
    role: str
    command: str


def known_difference(cell: Cell, vsas_conflicts: bool) -> str | None:
    """The rows of the table in Documentation/reservations.rst."""
    reservation, role, command = cell
    if reservation == RESERVE_6:
        harmless = ("REQUEST SENSE", "REPORT LUNS", "REPORT TARGET PORT GROUPS", "READ CAPACITY", "START")
        if command.startswith(harmless) and not vsas_conflicts:
            return "LIO lets only INQUIRY and RELEASE past RESERVE(6)"
    elif vsas_conflicts:
        changes_without_data = ("MODE SELECT(6)", "SYNCHRONIZE CACHE(10)", "SEEK(10)")
        if reservation in WRITE_EXCLUSIVE_TYPES and role == "stranger" and command in changes_without_data:
            return "LIO lets a stranger's commands without data past Write Exclusive"
        if (reservation, role) == (3, "registrant") and command.startswith(("MODE SENSE", "REPORT SUPPORTED")):
            return "LIO lets a registrant's MODE SENSE and its like past Exclusive Access"
    elif command in ("READ CAPACITY(16)", "START") and role != "holder":
        return "LIO has no exception for READ CAPACITY(16) and START"
    elif (reservation, role, command) == (1, "registrant", "VERIFY(10)"):
        return "LIO takes a registrant's VERIFY for a write"
    return None


def send(fd: int, cdb: bytes, direction: int = NO_DATA, data: bytes = b"") -> int:
    """Returns the status that follows any unit attentions."""
    for _ in range(16):
        command, buffer, sense = (ctypes.create_string_buffer(part, len(part)) for part in (cdb, data, bytes(32)))
        addresses = map(ctypes.addressof, (buffer, command, sense))
        fields = (ord("S"), direction, len(cdb), 32, 0, len(data), *addresses, 60_000, *[0] * 12)
        header = bytearray(SG_IO_HDR.pack(*fields))
        fcntl.ioctl(fd, SG_IO, header)
        status: int = SG_IO_HDR.unpack(header)[13]
        if status != CHECK_CONDITION or sense.raw[2] & 0xF != UNIT_ATTENTION:
            break
    assert status in (GOOD, CONFLICT), f"{cdb.hex(' ')}: status {status}, sense {sense.raw.hex(' ')}"
    return status


def reserve_out(fd: int, action: int, key: int, new_key: int = 0, reservation: int = 0) -> None:
    cdb = struct.pack(">BBB2xIx", 0x5F, action, reservation, 24)
    assert send(fd, cdb, DATA_OUT, struct.pack(">QQ8x", key, new_key)) == GOOD


def conflicts(paths: tuple[str, ...]) -> dict[Cell, bool]:
    holder, registrant, _ = nexuses = [os.open(path, os.O_RDWR) for path in paths]
    table = {}
    for reservation in (*WRITE_EXCLUSIVE_TYPES, *EXCLUSIVE_ACCESS_TYPES, RESERVE_6):
        if reservation == RESERVE_6:
            assert send(holder, bytes.fromhex("16 00 00 00 00 00")) == GOOD
        else:
            reserve_out(holder, REGISTER, 0, 1)
            reserve_out(registrant, REGISTER, 0, 2)
            reserve_out(holder, RESERVE, 1, reservation=reservation)
        for role, fd in zip(ROLES, nexuses, strict=True):
            # Nobody can be registered under RESERVE(6).
            if (reservation, role) != (RESERVE_6, "registrant"):
                for name, (cdb, direction, length) in COMMANDS.items():
                    status = send(fd, bytes.fromhex(cdb), direction, bytes(length))
                    table[Cell(reservation, role, name)] = status == CONFLICT
        if reservation == RESERVE_6:
            assert send(holder, bytes.fromhex("17 00 00 00 00 00")) == GOOD
        else:
            reserve_out(holder, CLEAR, 1)
    return table


def compare_with_lio(*paths: str) -> None:
    """Takes three nexuses of a vsas disk, and then three of a disk of LIO."""
    vsas, lio = conflicts(paths[:3]), conflicts(paths[3:])
    differences = {cell: known_difference(cell, vsas[cell]) for cell in vsas if vsas[cell] != lio[cell]}
    unexplained = [f"{cell}: vsas conflicts: {vsas[cell]}" for cell, why in differences.items() if not why]
    assert not unexplained, "\n".join(unexplained)
    shared = sum(vsas[cell] and lio[cell] for cell in vsas)
    assert shared > 100, f"only {shared} conflicts"
    print(f"{len(vsas) - len(differences)} of {len(vsas)} cases agree, {shared} of them as conflicts")
    for why, count in Counter(differences.values()).items():
        print(f"{count}: {why}")
