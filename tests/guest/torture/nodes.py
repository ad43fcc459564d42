# SPDX-License-Identifier: GPL-2.0
"""The system calls on a device's nodes. Each raises OSError unless all of its work was done."""

import ctypes
import errno
import fcntl
import mmap
import os
import struct
import threading

SG_IO, SG_SCSI_RESET, SG_SCSI_RESET_NO_ESCALATE = 0x2285, 0x2284, 0x100
NO_DATA, DATA_OUT, DATA_IN = -1, -2, -3
BLKDISCARD, BLKZEROOUT, BLKREPORTZONE, BLKRESETZONE = 0x1277, 0x127F, 0xC0101282, 0x40101283
RWF_ATOMIC = 0x40
SECTOR = 512
LONGEST_TRANSFER = 2 << 20
PATIENT_MS = 120_000


class GenericRequest(ctypes.Structure):
    """struct sg_io_hdr"""

    _fields_ = (
        ("interface", ctypes.c_int),
        ("direction", ctypes.c_int),
        ("cdb_length", ctypes.c_ubyte),
        ("sense_room", ctypes.c_ubyte),
        ("vectors", ctypes.c_ushort),
        ("length", ctypes.c_uint),
        ("data", ctypes.c_void_p),
        ("cdb", ctypes.c_char_p),
        ("sense", ctypes.c_void_p),
        ("timeout_ms", ctypes.c_uint),
        ("unused", ctypes.c_uint * 5),
        ("status", ctypes.c_ubyte),
        ("unused_too", ctypes.c_ubyte * 3),
        ("host_status", ctypes.c_ushort),
        ("driver_status", ctypes.c_ushort),
        ("residual", ctypes.c_int),
        ("rest", ctypes.c_uint * 3),
    )


class CommandError(OSError):
    def __init__(self, request: GenericRequest, sense: bytes) -> None:
        self.sense = f"{sense[2] & 0xF:02X}/{sense[12]:02X}/{sense[13]:02X}"
        about = f"status {request.status:#x}, host {request.host_status}, residual {request.residual}"
        super().__init__(errno.EIO, f"{about}, sense {self.sense}")


class Buffer(threading.local):
    """Aligned, for direct I/O. Each thread has its own."""

    def __init__(self) -> None:
        self.view = memoryview(mmap.mmap(-1, LONGEST_TRANSFER))

    def holding(self, data: bytes) -> memoryview:
        self.view[: len(data)] = data
        return self.view[: len(data)]


_buffer = Buffer()


def require_whole(moved: int, length: int) -> None:
    if moved != length:
        raise OSError(errno.EIO, f"moved {moved} of {length} bytes")


class Nodes:
    """A disk has `disk`, and any SCSI device has `generic`. The other is -1."""

    def __init__(self, disk_name: str, generic_name: str) -> None:
        self.disk_name, self.generic_name = disk_name, generic_name
        self.disk = self.generic = -1
        self.timeout_ms = PATIENT_MS
        try:
            if disk_name:
                self.disk = os.open(f"/dev/{disk_name}", os.O_RDWR | os.O_DIRECT)
            if generic_name:
                self.generic = os.open(f"/dev/{generic_name}", os.O_RDWR)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        for descriptor in {self.disk, self.generic} - {-1}:
            os.close(descriptor)

    def read(self, offset: int, length: int) -> bytes:
        # A read that moves nothing must not find the data of this thread's last write.
        view = _buffer.holding(b"\xa5" * length)
        require_whole(os.preadv(self.disk, [view], offset), length)
        return bytes(view)

    def write(self, offset: int, data: bytes, flags: int = 0) -> None:
        require_whole(os.pwritev(self.disk, [_buffer.holding(data)], offset, flags), len(data))

    def act_on_range(self, request: int, start: int, length: int) -> None:
        fcntl.ioctl(self.disk, request, bytearray(struct.pack("QQ", start, length)))

    def write_pointer(self, zone_offset: int) -> int:
        report = bytearray(struct.pack("QI68x", zone_offset // SECTOR, 1))
        fcntl.ioctl(self.disk, BLKREPORTZONE, report)
        zones, pointer = struct.unpack_from("8xI20xQ", report)
        require_whole(zones, 1)
        return int(pointer) * SECTOR

    def command(self, cdb: bytes, data: bytes = b"", expected: int = 0) -> bytes:
        buffer = ctypes.create_string_buffer(data, len(data) or expected)
        sense = ctypes.create_string_buffer(32)
        direction = DATA_OUT if data else DATA_IN if expected else NO_DATA
        addresses = ctypes.addressof(buffer), cdb, ctypes.addressof(sense)
        request = GenericRequest(ord("S"), direction, len(cdb), len(sense), 0, len(buffer), *addresses, self.timeout_ms)
        fcntl.ioctl(self.generic, SG_IO, request)
        if request.status or request.host_status or request.residual:
            raise CommandError(request, sense.raw)
        return buffer.raw

    def reset(self, scope: int) -> None:
        fcntl.ioctl(self.generic, SG_SCSI_RESET, bytearray(struct.pack("i", scope | SG_SCSI_RESET_NO_ESCALATE)))

    def change_reservation(self, number: int, layout: str, *fields: int) -> None:
        """An ioctl of <linux/pr.h>."""
        argument = bytearray(struct.pack(layout, *fields))
        status = int(fcntl.ioctl(self.disk, 1 << 30 | len(argument) << 16 | ord("p") << 8 | number, argument))
        if status:
            raise OSError(errno.EIO, f"reservation status {status:#x}")

    def register(self, key: int) -> None:
        self.change_reservation(200, "QQI4x", 0, key, 1)

    def reserve_for_writes(self, key: int) -> None:
        self.change_reservation(201, "QII", key, 1, 0)

    def preempt_and_abort(self, key: int, victim: int) -> None:
        self.change_reservation(204, "QQI4x", key, victim, 1)

    def clear_reservations(self, key: int) -> None:
        self.change_reservation(205, "Q8x", key)
