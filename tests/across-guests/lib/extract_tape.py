# SPDX-License-Identifier: GPL-2.0
"""Prints one file of a tape, read as Documentation/tape.rst says, and checks its side file."""

import argparse
import struct
import sys
from pathlib import Path

HEADER_SIZE = 512
ENTRY = struct.Struct(">QIIII")


def table_entry(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


TABLE = [table_entry(byte) for byte in range(256)]


def crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ TABLE[(crc ^ byte) & 0xFF]
    return crc ^ 0xFFFFFFFF


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image")
    parser.add_argument("file", type=int, help="counted from 0")
    parser.add_argument("--with-crcs", action="store_true", help="as LBP_R appends them")
    parser.add_argument("--is-last", action="store_true", help="check that nothing follows")
    arguments = parser.parse_args()
    image = Path(arguments.image).read_bytes()
    side_file = Path(arguments.image + ".vsas").read_bytes()
    magic, version, checksum, objects, is_writing = struct.unpack_from(">8sIIQQ", side_file)
    assert (magic, version, checksum) == (b"VSASSIDE", 1, crc32c(side_file[16:HEADER_SIZE]))

    offset = number = file = 0
    while file <= arguments.file:
        (length,) = struct.unpack_from("<I", image, offset)
        data = image[offset + 4 : offset + 4 + length]
        if file == arguments.file:
            entry = side_file[HEADER_SIZE + number * ENTRY.size :][: ENTRY.size]
            crc = crc32c(data)
            own_crc = crc32c(struct.pack(">Q", number) + entry[:-4])
            assert ENTRY.unpack(entry) == (offset, length, crc, length > 0, own_crc)
            sys.stdout.buffer.write(data)
            if length and arguments.with_crcs:
                sys.stdout.buffer.write(struct.pack("<I", crc))
        offset, number = offset + 4, number + 1
        if length:
            offset += length + length % 2 + 4
            assert struct.unpack_from("<I", image, offset - 4) == (length,)
        else:
            file += 1
    assert number <= objects, "a filemark was not flushed"
    if arguments.is_last:
        assert (offset, number, is_writing) == (len(image), objects, 0)


if __name__ == "__main__":
    main()
