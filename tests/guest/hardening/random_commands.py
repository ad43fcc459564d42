# SPDX-License-Identifier: GPL-2.0
"""Usage: random_commands.py /dev/sgN SEED. Sends every opcode with random fields, lengths and directions."""

import ctypes
import fcntl
import os
import random
import struct
import sys
from typing import NamedTuple

SG_IO = 0x2285
SG_IO_HDR = struct.Struct("iiBBHIPPPIIiPBBBBHHiII4x")
NO_DATA, DATA_OUT, DATA_IN = -1, -2, -3
GOOD, CHECK_CONDITION, RESERVATION_CONFLICT = 0, 2, 0x18
# No accepted write has these bytes, so a reply that has them came from a stale buffer.
POISON = b"\xa5" * 4


class Result(NamedTuple):
    status: int
    data: bytes


def send(fd: int, cdb: bytes, direction: int, data: bytes) -> Result:
    command, buffer, sense = (ctypes.create_string_buffer(part, len(part)) for part in (cdb, data, bytes(32)))
    addresses = map(ctypes.addressof, (buffer, command, sense))
    header = bytearray(SG_IO_HDR.pack(ord("S"), direction, len(cdb), 32, 0, len(data), *addresses, 60_000, *[0] * 12))
    fcntl.ioctl(fd, SG_IO, header)
    status, _, _, sense_length, host_status, _, residue, _, _ = SG_IO_HDR.unpack(header)[13:]
    about = f"{cdb.hex(' ')}, direction {direction}, {len(data)} bytes: status {status}, host {host_status}"
    assert host_status == 0 and status in (GOOD, CHECK_CONDITION, RESERVATION_CONFLICT), about
    assert status != CHECK_CONDITION or sense_length >= 8 and sense.raw[0] & 0x7D == 0x70, f"no proper sense: {about}"
    assert 0 <= residue <= len(data), f"residue {residue}: {about}"
    returned = buffer.raw[: len(data) - residue] if direction == DATA_IN else b""
    assert POISON not in returned, f"stale bytes: {about}"
    return Result(status, returned)


def usage_maps(fd: int) -> list[tuple[bytes, int]]:
    """For each supported command: the bits that it uses, and where its service action is."""

    def report(options: int, opcode: int, action: int) -> bytes:
        cdb = struct.pack(">BBBBHIH", 0xA3, 0x0C, options, opcode, action, 4096, 0)
        return send(fd, cdb, DATA_IN, bytes(4096)).data[4:]

    send(fd, bytes(6), NO_DATA, b"")
    maps = []
    for opcode, action, has_action in struct.iter_unpack(">BxHxBxx", report(0, 0, 0)):
        place = (9 if opcode == 0x7F else 1) if has_action & 1 else 0
        maps.append((report(2 if place else 1, opcode, action), place))
    return maps


def main() -> None:
    fd, choose = os.open(sys.argv[1], os.O_RDWR), random.Random(int(sys.argv[2]))

    def noise(length: int) -> bytes:
        return bytes(choose.choices([0, 1, 2, 8, 0xFF, choose.randrange(0xA0)], [24, 3, 1, 1, 1, 3], k=length))

    cdbs = [bytes([opcode]) + choose.randbytes(choose.choice([5, 9, 11, 15, 31])) for opcode in range(256)]
    for used, place in usage_maps(fd) * 16:
        fixed = (0, place, 7 if place == 9 else 0)
        fields = enumerate(zip(used, noise(len(used)), strict=True))
        cdbs.append(bytes(mask if at in fixed else mask & value for at, (mask, value) in fields))
    choose.shuffle(cdbs)
    payloads = [noise(64) * 600 for _ in range(16)]
    good = returned = 0
    for number, cdb in enumerate(cdbs):
        if number % 16 == 0:
            # A MODE SELECT that is refused leaves its list in the buffers of both ports.
            assert send(fd, bytes([0x55, 0x10, 0, 0, 0, 0, 0, 4, 0, 0]), DATA_OUT, POISON * 256).status != GOOD
            send(fd, bytes([0x1B, 0, 0, 0, 1, 0]), NO_DATA, b"")
        direction = choose.choice([NO_DATA, DATA_OUT, DATA_OUT, DATA_IN, DATA_IN])
        length = 0 if direction == NO_DATA else choose.choice([1, 24, 255, 512, 520, 1021, 4104, 38000])
        result = send(fd, cdb, direction, choose.choice(payloads)[:length])
        good += result.status == GOOD
        returned += len(result.data)
    assert good > 50 and returned > 500, f"too few commands were accepted: {good}, with {returned} bytes"


if __name__ == "__main__":
    main()
