# SPDX-License-Identifier: GPL-2.0
"""The guest's part of tests/across-guests/memory-cap."""

import errno
import itertools
import mmap
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CONFIGFS = Path("/sys/kernel/config/vsas")
DEBUGFS = Path("/sys/kernel/debug/vsas")
MIB = 1 << 20
# Each queue has buffers of its own, and Linux takes more polled ones than it has CPUs.
WIDE = "poll_queues=62"
made: list[Path] = []


def run(*command: str) -> str:
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def make(name: str, attributes: str = "") -> None:
    """Does nothing if it exists."""
    folder = CONFIGFS / name
    if not folder.exists():
        folder.mkdir()
        made.append(folder)
        for key, value in (pair.split("=") for pair in attributes.split()):
            (folder / key).write_text(value)


def device(number: int, attributes: str = "", host_attributes: str = "") -> Path:
    """Returns its folder in debugfs."""
    host = f"h{number // 256}"
    make(host, f"{host_attributes} power=1")
    make(f"{host}/d{number}", attributes)
    return DEBUGFS / host / f"d{number}"


def path(number: int) -> None:
    host, unit = f"h{number % 8}", f"d{number // 8}"
    make(host, f"{WIDE} power=1")
    make(f"{host}/{unit}", f"path_to=h0/{unit} power=1" if number % 8 else "power=1")


def lun(number: int) -> None:
    device(number, f"lun_on=d0 lun={number} power=1" if number else "power=1", WIDE)


def slot(number: int) -> None:
    shelf = f"enclosure=d{number - number % 101}" if number % 101 else "type=enclosure slots=100"
    device(number, f"{shelf} power=1", WIDE)


def write(attributes: str, mebibyte: int, size: int = MIB, writers: int = 1) -> None:
    device(0, f"size_mb=4096 {attributes} power=1")
    while not (name := (CONFIGFS / "h0/d0/dev").read_text().strip()) or not Path("/dev", name).exists():
        time.sleep(0.05)
    Path("/sys/block", name, "queue/max_sectors_kb").write_text("4096")
    disk = open(os.open(f"/dev/{name}", os.O_RDWR | os.O_DIRECT), "r+b", buffering=0)
    with disk, mmap.mmap(-1, size) as data, ThreadPoolExecutor(writers) as pool:
        data.write(b"\1" * size)
        assert set(pool.map(lambda _: os.pwrite(disk.fileno(), data, mebibyte * MIB), range(writers))) == {size}


def record(number: int) -> None:
    """A recording fails by itself, and lets the writes go on."""
    write("write_cache_mb=1", 0)
    control = DEBUGFS / "h0/d0/recording"
    if number == 0:
        control.write_text("start limit_mb=32768")
    if "status failed" in control.read_text():
        write("", 1)
        raise OSError(errno.ENOMEM, control.read_text())


def hold_writes(_: int) -> None:
    """Each of these waiting writes needs a copy. One that gets none is only logged."""
    write("", 0, 4 * MIB)
    (DEBUGFS / "h0/d0/faults").write_text("delay ms=10000 op=write abort=lost count=0")
    write("", 0, 4 * MIB, 128)
    raise OSError(errno.ENOMEM, "all writes have ended")


BAD_BLOCKS = "medium_error lba=0-1048575 until=rewrite\n" * 256
# Each is called with 0, 1, 2 and so on, until it is refused.
CASES: dict[str, Callable[[int], object]] = {
    "folders": device,
    "hosts": lambda n: make(f"h{n}", f"{WIDE} power=1"),
    "disks": lambda n: device(n, "power=1", WIDE),
    "block_disks": lambda n: device(n, "power=1", f"frontend=block {WIDE}"),
    "arrays": lambda n: device(n, "type=array drives=16 power=1", WIDE),
    "paths": path,
    "luns": lun,
    "slots": slot,
    # Linux would take long to read so many zones.
    "zones": lambda n: device(n, "size_mb=1048576 zone_size_mb=1 link=down power=1"),
    "caches": lambda n: device(n, "write_cache_mb=1024 power=1"),
    "dirty_blocks": lambda n: write("write_cache_mb=1024", n),
    "array_blocks": lambda n: write("type=array write_cache_mb=1024", n),
    "recording": record,
    "waiting_writes": hold_writes,
    "rules": lambda n: (device(n, "size_mb=512") / "faults").write_text(BAD_BLOCKS),
    "traces": lambda n: (device(n) / "trace").write_text("on 65536"),
    "match_logs": lambda n: (device(n) / "matches").write_text("on"),
}


def try_case(name: str) -> None:
    run("dmesg", "--clear")
    start = time.monotonic()
    for count in itertools.count():
        try:
            CASES[name](count)
        except OSError as error:
            refusal = errno.errorcode[error.errno or 0]
            break
    # The guest can still start a program, and give it some memory.
    run("dd", "if=/dev/zero", "of=/dev/null", "bs=8M", "count=1", "status=none")
    log = run("dmesg", "--notime")
    reasons = re.findall(r"^vsas: .*memory.*", log, re.MULTILINE)
    print(f"{name}: {refusal} after {count}, in {time.monotonic() - start:.0f} s: {''.join(reasons[-1:])}", flush=True)
    assert "oom-kill" not in log, log
    assert refusal in ("ENOMEM", "ENOSPC") and reasons, log
    while made:
        made.pop().rmdir()


def main() -> None:
    # Its workers for hundreds of disks would take more memory than the disks.
    run("udevadm", "control", "--exit")
    run("modprobe", "vsas", "disks=0")
    for name in sys.argv[1:] or CASES:
        try_case(name)
    run("rmmod", "vsas")


if __name__ == "__main__":
    main()
