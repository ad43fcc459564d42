# SPDX-License-Identifier: GPL-2.0
"""Usage: starved_writes.py /dev/sdX. Fails each allocation of a write in turn."""

import errno
import mmap
import os
import sys

LENGTH = 16384


def main() -> None:
    disk = os.open(sys.argv[1], os.O_RDWR | os.O_DIRECT)
    fail_nth = os.open("/proc/self/fail-nth", os.O_WRONLY)
    buffer = mmap.mmap(-1, LENGTH)
    acknowledged = {}
    for nth in range(1, 40):
        buffer[:] = data = os.urandom(LENGTH)
        try:
            os.write(fail_nth, b"%d" % nth)
            os.pwrite(disk, buffer, nth * LENGTH)
            acknowledged[nth] = data
        except OSError as error:
            assert error.errno in (errno.ENOSPC, errno.ENOMEM), error
        finally:
            os.write(fail_nth, b"0")
    assert 0 < len(acknowledged) < 39
    for nth, data in acknowledged.items():
        os.preadv(disk, [buffer], nth * LENGTH)
        assert buffer[:] == data, nth


if __name__ == "__main__":
    main()
