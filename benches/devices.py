# SPDX-License-Identifier: GPL-2.0
"""What the benchmarks do in a guest: load modules, make disks, run fio and read the free memory."""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

CONFIGFS = Path("/sys/kernel/config/vsas")
DEBUGFS = Path("/sys/kernel/debug/vsas")
SIZE_MB = 64


def run(*command: str | Path, stdin: str | None = None) -> str:
    return subprocess.run(command, input=stdin, stdout=subprocess.PIPE, text=True, check=True).stdout


def wait_for_node(pattern: str) -> Path:
    """Waits for a name, given as a path in sysfs or as the text of an attribute."""
    for _ in range(600):
        for path in Path("/").glob(pattern.lstrip("/")):
            name = path.read_text().strip() if path.is_file() else path.name
            if name and Path("/dev", name).exists():
                run("udevadm", "settle")
                return Path("/dev", name)
        time.sleep(0.1)
    sys.exit(f"no device appeared at {pattern}")


@contextmanager
def module(name: str, parameters: str) -> Iterator[None]:
    run("modprobe", name, *parameters.split())
    yield
    run("udevadm", "settle")
    run("modprobe", "-r", name)


@contextmanager
def vsas_host() -> Iterator[None]:
    with module("vsas", "disks=0"):
        yield
        remove_disks()


def remove_disks() -> None:
    for host in CONFIGFS.iterdir():
        (host / "disk").rmdir()
        if (host / "shelf").exists():
            (host / "shelf").rmdir()
        host.rmdir()


def add_disk(name: str, attributes: str) -> Path:
    host, disk = CONFIGFS / name, CONFIGFS / name / "disk"
    disk.mkdir(parents=True)
    for key, value in (pair.split("=") for pair in f"size_mb={SIZE_MB} {attributes}".split()):
        ((disk if (disk / key).exists() else host) / key).write_text(value)
    (host / "power").write_text("1")
    (disk / "power").write_text("1")
    return wait_for_node(str(disk / "dev"))


@contextmanager
def scsi_debug(parameters: str) -> Iterator[Path]:
    with module("scsi_debug", f"dev_size_mb={SIZE_MB} submit_queues={os.cpu_count()} {parameters}"):
        yield wait_for_node("/sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*/block/*")


@contextmanager
def null_blk() -> Iterator[Path]:
    with module("null_blk", f"memory_backed=1 gb=1 submit_queues={os.cpu_count()}"):
        yield wait_for_node("/sys/block/nullb0")


def fio_input(jobs: list[tuple[Path, str]]) -> str:
    """The text of a job file, whose jobs run one after another."""
    text = f"[global] direct=1 ioengine=io_uring iodepth=16 size={SIZE_MB}M norandommap group_reporting disable_lat=1"
    text += " disable_clat=1 disable_slat=1 disk_util=0 thread"
    for number, (device, options) in enumerate(jobs):
        text += f" [job{number}] stonewall filename={device} {options}"
    return "\n".join(text.split()) + "\n"


def fio(jobs: list[tuple[Path, str]]) -> list[float]:
    """Returns the MiB/s of each job."""
    report = json.loads(run("fio", "--output-format=json", "-", stdin=fio_input(jobs)))
    return [(job["read"]["bw_bytes"] + job["write"]["bw_bytes"]) / 2**20 for job in report["jobs"]]


def fill(devices: Iterable[Path]) -> None:
    fio([(device, "rw=write bs=1M iodepth=1") for device in devices])


def used_mib() -> float:
    """Pages that wait in the lists of each CPU are free too, though MemFree leaves them out."""
    run("sync")
    Path("/proc/sys/vm/drop_caches").write_text("3")
    lines = [line.split() for line in Path("/proc/zoneinfo").read_text().splitlines()]
    free = sum(int(words[1]) for words in lines if words[0] in ("nr_free_pages", "count:"))
    return -free / 256


def stop_udev_watching() -> None:
    """udev would read a disk again after each run that wrote to it."""
    rules = Path("/run/udev/rules.d")
    rules.mkdir(parents=True, exist_ok=True)
    (rules / "99-nowatch.rules").write_text('SUBSYSTEM=="block", OPTIONS:="nowatch"\n')
    run("udevadm", "control", "--reload")


def describe_machine() -> None:
    cpu = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name"))
    clocks = Path("/sys/devices/system/clocksource/clocksource0/available_clocksource").read_text()
    kind = "KVM" if "kvm-clock" in clocks else "software emulation"
    print(f"Linux {os.uname().release}, {os.cpu_count()} x{cpu.partition(':')[2]}, {kind}, {run('fio', '--version')}", end="")


def positive(word: str) -> int:
    if not word.isdecimal() or int(word) == 0:
        raise argparse.ArgumentTypeError(f"needs a whole number above 0, not {word!r}")
    return int(word)
