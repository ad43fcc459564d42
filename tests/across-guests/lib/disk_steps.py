# SPDX-License-Identifier: GPL-2.0
"""What each guest of tests/across-guests/disk does. The arguments are IMAGE STEP [NUMBER...]."""

import mmap
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "guest/pi"))
from tuples import crc_guard, pack

DEVICE = Path("/sys/kernel/config/vsas/host/disk")
STATS = Path("/sys/kernel/debug/vsas/host/disk/stats")
BLOCK = 512
# fio writes below this block, and the records that are flushed one by one lie from it on.
FIRST_RECORD = 9216
MOST_RECORDS = 1000


def run(command: str) -> str:
    return subprocess.run(command.split(), stdout=subprocess.PIPE, text=True, check=True).stdout


def plug(**attributes: int) -> Path:
    run("udevadm control --exit")
    run("modprobe vsas disks=0")
    DEVICE.mkdir(parents=True)
    for key, value in {"backing": sys.argv[1], **attributes, "../power": 1, "power": 1}.items():
        (DEVICE / key).write_text(str(value))
    while True:
        node = Path("/dev", (DEVICE / "dev").read_text().strip())
        try:
            node.open("rb").close()
        except OSError:
            time.sleep(0.1)
        else:
            return node


def unplug() -> None:
    errors = [line for line in STATS.read_text().splitlines() if "_errors" in line]
    assert errors and all(line.endswith(" 0") for line in errors), errors
    DEVICE.rmdir()


def read_with_tuples(disk: Path, lba: int, count: int) -> list[bytes]:
    """Returns the blocks, each of which must have the tuple that Linux gives it."""
    cdb = bytes([0x28, 0x20]) + lba.to_bytes(4) + count.to_bytes(3) + bytes(1)
    run(f"sg_raw -r {count * (BLOCK + 8)} -o /tmp/blocks {disk} {cdb.hex(' ')}")
    with open("/tmp/blocks", "rb") as file:
        blocks = [(file.read(BLOCK), file.read(8)) for _ in range(count)]
    for index, (data, found) in enumerate(blocks):
        assert found == pack(crc_guard(data), 0, lba + index), f"LBA {lba + index} has the tuple {found.hex()}"
    return [data for data, _ in blocks]


def make_ext4() -> None:
    disk = plug(size_mb=256)
    run(f"mkfs.ext4 -q {disk}")
    run(f"mount --mkdir {disk} /tmp/mnt")
    run("cp -r COPYING Documentation rust/model /tmp/mnt")
    run("umount /tmp/mnt")
    unplug()


def read_ext4() -> None:
    disk = plug()
    assert read_with_tuples(disk, 2, 2)[0][56:58] == b"\x53\xef", "ext4's magic number is missing"
    run(f"mount --mkdir -o ro {disk} /tmp/mnt")
    run("diff -r Documentation /tmp/mnt/Documentation")
    run("diff -r rust/model /tmp/mnt/model")
    run("umount /tmp/mnt")
    unplug()
    run("modprobe loop")
    run(f"mount -o loop,ro {sys.argv[1]} /tmp/mnt")
    run("cmp COPYING /tmp/mnt/COPYING")
    run("umount /tmp/mnt")


def record(guest: int, number: int) -> bytes:
    return f"guest {guest}, record {number}\n".encode().ljust(BLOCK, b".")


def check(guest: int, flushed: int) -> Path:
    """Checks what the guest before this one has left."""
    disk = plug(size_mb=5)
    if "had unfinished writes" in run("dmesg"):
        print("repaired", flush=True)
    # The drive and Linux check each tuple against its block.
    run(f"dd if={disk} of=/dev/null bs=1M iflag=direct status=none")
    if flushed:
        assert read_with_tuples(disk, FIRST_RECORD, flushed) == [record(guest - 1, it) for it in range(flushed)]
    return disk


def check_and_write(guest: int, flushed: int) -> None:
    disk = check(guest, flushed)
    fio = (
        f"fio --name=load --filename={disk} --size={FIRST_RECORD * BLOCK} --direct=1 --ioengine=io_uring --iodepth=2"
        f" --thread --rw=randwrite --bsrange=512-64k --refill_buffers --randseed={guest} --time_based --runtime=1h"
    )
    sectors_written = Path("/sys/block", disk.name, "stat")
    with subprocess.Popen(fio.split(), stdout=subprocess.DEVNULL) as load:
        while load.poll() is None and int(sectors_written.read_text().split()[6]) < 512:
            time.sleep(0.1)
        file, aligned = os.open(disk, os.O_WRONLY | os.O_DIRECT), mmap.mmap(-1, BLOCK)
        for number in range(MOST_RECORDS):
            assert load.poll() is None, "fio has ended"
            aligned[:] = record(guest, number)
            os.pwrite(file, aligned, (FIRST_RECORD + number) * BLOCK)
            os.fdatasync(file)
            print("flushed", flush=True)
            time.sleep(0.02)


def fill() -> None:
    disk = plug(size_mb=4096)
    fio = (
        f"fio --name=fill --filename={disk} --rw=write --bs=1M --direct=1 --ioengine=io_uring --iodepth=4 --thread"
        " --verify=xxhash --verify_fatal=1 --verify_state_save=0"
    )
    report = run(f"{fio} --do_verify=0")
    for power in "01":
        (DEVICE / "power").write_text(power)
    while not disk.exists():
        time.sleep(0.1)
    report += run(f"{fio} --verify_only")
    totals = [line for line in report.splitlines() if " io=4096MiB " in line]
    print(*totals, sep="\n")
    assert any("READ:" in line for line in totals), report
    unplug()


STEPS: list[Callable[..., object]] = [make_ext4, read_ext4, check, check_and_write, fill]

if __name__ == "__main__":
    {step.__name__: step for step in STEPS}[sys.argv[2]](*map(int, sys.argv[3:]))
