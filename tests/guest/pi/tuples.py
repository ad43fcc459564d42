# SPDX-License-Identifier: GPL-2.0
"""Guards and tuples, computed without the module or the kernel."""

import struct

CRC_POLYNOMIAL = 0x18BB7


def crc_guard(data: bytes) -> int:
    remainder = 0
    for byte in data:
        remainder ^= byte << 8
        for _ in range(8):
            remainder <<= 1
            if remainder > 0xFFFF:
                remainder ^= CRC_POLYNOMIAL
    return remainder


def ip_guard(data: bytes) -> int:
    total = sum(word for (word,) in struct.iter_unpack(">H", data))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return int(total ^ 0xFFFF)


def pack(guard: int, app: int, reference: int) -> bytes:
    return struct.pack(">HHI", guard, app, reference)


def split(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


assert crc_guard(b"123456789") == 0xD0DB
