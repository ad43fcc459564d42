# SPDX-License-Identifier: GPL-2.0
"""Measures vsas beside scsi_debug and null_blk. `scripts/bench` runs it in a guest."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

CONFIGFS = Path("/sys/kernel/config/vsas")
DEBUGFS = Path("/sys/kernel/debug/vsas")
SIZE_MB = 64
PEER = "scsi_debug"

WORKLOADS = {
    "4k write": "rw=randwrite bs=4k",
    "4k read": "rw=randread bs=4k",
    "128k write": "rw=write bs=128k",
    "128k read": "rw=read bs=128k",
    "4k write x2": "rw=randwrite bs=4k numjobs=2",
}


@dataclass(frozen=True)
class Protection:
    title: str
    vsas: str
    peer: str


PROTECTIONS = {
    "none": Protection("No protection", "pi_type=0 dix=off", ""),
    "crc": Protection("Type 1, CRC guards", "dix=crc", "dif=1 dix=1 guard=0"),
    "ip": Protection("Type 1, IP guards (only vsas converts them)", "dix=ip", "dif=1 dix=1 guard=1"),
}
VARIANTS = {
    "vsas": "",
    "vsas block": "frontend=block",
    "vsas crc=always": "frame_crc=always",
}

# MiB/s of each round, by device and then by workload.
Samples = dict[str, dict[str, list[float]]]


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


def fio(jobs: list[tuple[Path, str]]) -> list[float]:
    """Runs the jobs one after another, and returns the MiB/s of each."""
    text = f"[global] direct=1 ioengine=io_uring iodepth=16 size={SIZE_MB}M norandommap group_reporting disable_lat=1"
    text += " disable_clat=1 disable_slat=1 disk_util=0 thread"
    for number, (device, options) in enumerate(jobs):
        text += f" [job{number}] stonewall filename={device} {options}"
    report = json.loads(run("fio", "--output-format=json", "-", stdin="\n".join(text.split()) + "\n"))
    return [(job["read"]["bw_bytes"] + job["write"]["bw_bytes"]) / 2**20 for job in report["jobs"]]


def fill(devices: Iterable[Path]) -> None:
    fio([(device, "rw=write bs=1M iodepth=1") for device in devices])


def timed(workload: str, options: argparse.Namespace) -> str:
    return f"{WORKLOADS[workload]} time_based runtime={options.milliseconds}ms ramp_time=100ms"


def measure(devices: dict[str, Path], options: argparse.Namespace) -> Samples:
    """Alternates between the devices, so that a slow spell hits them all."""
    fill(devices.values())
    samples: Samples = {name: defaultdict(list) for name in devices}
    # Round 0 only warms up: an emulator is slow while it meets new code.
    for number in range(options.rounds + 1):
        names = list(devices)[:: -1 if number % 2 else 1]
        plan = [(name, workload) for workload in WORKLOADS for name in names]
        speeds = fio([(devices[name], timed(workload, options)) for name, workload in plan])
        for (name, workload), speed in zip(plan, speeds, strict=True):
            if number > 0:
                samples[name][workload].append(speed)
    return samples


def report(title: str, samples: Samples, baseline: str) -> None:
    median = statistics.median
    print(f"\n{title}: median MiB/s, and half the range of the rounds")
    print(f"{'':16}", *(f"{workload:>12}" for workload in WORKLOADS), f"{'x2 / x1':>8} {'ratio':>6}")
    for name, speeds in samples.items():
        cells = [f"{median(runs):.0f} ±{50 * (max(runs) - min(runs)) / median(runs):2.0f}%" for runs in speeds.values()]
        scaling = median(speeds["4k write x2"]) / median(speeds["4k write"])
        ratio = statistics.geometric_mean(median(speeds[load]) / median(samples[baseline][load]) for load in WORKLOADS)
        print(f"{name:16}", *(f"{cell:>12}" for cell in cells), f"{scaling:8.2f} {ratio:6.2f}", flush=True)
    print(f"ratio: the geometric mean over the five workloads, against {baseline}")


def compare(protection: Protection, options: argparse.Namespace) -> None:
    queues = f"submit_queues={os.cpu_count()}"
    with (
        vsas_host(),
        module(PEER, f"dev_size_mb={SIZE_MB} delay=0 {queues} {protection.peer}"),
        module("null_blk", f"memory_backed=1 gb=1 {queues}"),
    ):
        devices = {PEER: wait_for_node("/sys/bus/pseudo/drivers/scsi_debug/adapter*/host*/target*/*/block/*")}
        for number, (name, attributes) in enumerate(list(VARIANTS.items())[: 1 if options.brief else None]):
            devices[name] = add_disk(f"bench{number}", f"{protection.vsas} {attributes}")
        if not protection.peer:
            devices["null_blk"] = wait_for_node("/sys/block/nullb0")
        report(protection.title, measure(devices, options), PEER)


def noise(options: argparse.Namespace) -> None:
    with vsas_host():
        devices = {"clean link": add_disk("clean", ""), "ber rate=1e-9": add_disk("noisy", "")}
        faults = DEBUGFS / "noisy/disk/faults"
        faults.write_text("ber rate=1e-9 seed=1")
        report("A noisy link, default settings", measure(devices, options), "clean link")
        print(faults.read_text(), end="")


def cache(options: argparse.Namespace) -> None:
    """The small cache is always full, and the large one holds the whole disk."""
    with vsas_host():
        devices = {"no cache": add_disk("plain", "")}
        devices |= {f"cache of {size} MiB": add_disk(f"cache{size}", f"write_cache_mb={size}") for size in (16, SIZE_MB)}
        report("A volatile write cache, default settings", measure(devices, options), "no cache")


def expander(options: argparse.Namespace) -> None:
    with vsas_host():
        shelf = CONFIGFS / "shelved/shelf"
        shelf.mkdir(parents=True)
        (shelf / "type").write_text("enclosure")
        (shelf.parent / "power").write_text("1")
        (shelf / "power").write_text("1")
        devices = {"direct": add_disk("direct", ""), "in a shelf": add_disk("shelved", "enclosure=shelf")}
        report("Behind an expander, default settings", measure(devices, options), "direct")


def measure_build(path: Path, options: argparse.Namespace) -> dict[tuple[str, str], float]:
    """Loads one build of the module, and returns its MiB/s by front end and workload."""
    run("insmod", path, "disks=0")
    frontends = ["scsi"] if options.brief else ["scsi", "block"]
    disks = {frontend: add_disk(frontend, f"frontend={frontend}") for frontend in frontends}
    fill(disks.values())
    plan = [(frontend, workload) for frontend in frontends for workload in WORKLOADS]
    # Each load is new code to an emulator, so the first pass only warms up.
    speeds = fio(2 * [(disks[frontend], timed(workload, options)) for frontend, workload in plan])
    remove_disks()
    run("udevadm", "settle")
    run("rmmod", "vsas")
    return dict(zip(plan, speeds[len(plan) :], strict=True))


def against(other: Path, options: argparse.Namespace) -> None:
    """Alternates between the builds. A ratio is taken within a round, so that a slow spell cancels out."""
    builds = {"this": Path(run("modinfo", "--filename", "vsas").strip()), "other": other}
    # This loads the modules that both depend on.
    run("modprobe", "vsas", "disks=0")
    run("rmmod", "vsas")
    rounds: dict[str, list[dict[tuple[str, str], float]]] = {name: [] for name in builds}
    for number in range(options.rounds):
        for name in list(builds)[:: -1 if number % 2 else 1]:
            rounds[name].append(measure_build(builds[name], options))
    ratios = [{case: ours[case] / theirs[case] for case in ours} for ours, theirs in zip(*rounds.values(), strict=True)]

    def spread(values: list[float]) -> str:
        return f"{statistics.median(values):6.2f}  {min(values):.2f} to {max(values):.2f}"

    print(f"\nThis module against the other, default settings: medians of {options.rounds} rounds")
    print(f"{'':18} {'this MiB/s':>11} {'other MiB/s':>11} {'ratio':>6}  its range")
    for case in ratios[0]:
        medians = [statistics.median(speeds[case] for speeds in rounds[name]) for name in builds]
        print(f"{' '.join(case):18}", *(f"{speed:11.0f}" for speed in medians), spread([ratio[case] for ratio in ratios]))
    print(f"{'geometric mean':42}", spread([statistics.geometric_mean(ratio.values()) for ratio in ratios]))


def used_mib() -> float:
    """Pages that wait in the lists of each CPU are free too, though MemFree leaves them out."""
    run("sync")
    Path("/proc/sys/vm/drop_caches").write_text("3")
    lines = [line.split() for line in Path("/proc/zoneinfo").read_text().splitlines()]
    free = sum(int(words[1]) for words in lines if words[0] in ("nr_free_pages", "count:"))
    return -free / 256


def growth() -> None:
    step = 128
    print("\nOne disk of 16 TiB as it fills, default settings")
    with vsas_host():
        before = used_mib()
        disk = add_disk("large", f"size_mb={16 << 20}")
        empty = used_mib()
        print(f"empty: {empty - before:.1f} MiB\n{'MiB written':>12} {'write MiB/s':>12} {'read MiB/s':>12} {'memory / data':>14}")
        for written in range(step, 1280 + 1, step):
            place = f"bs=128k offset={written - step}M size={step}M"
            write, read = fio([(disk, f"rw=write {place}"), (disk, f"rw=read {place}")])
            print(f"{written:12} {write:12.0f} {read:12.0f} {(used_mib() - empty) / written:14.3f}", flush=True)
        run("blkdiscard", "--force", "--length=2G", disk)
        print(f"after discard: {used_mib() - before:.1f} MiB")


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


def add_timing_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rounds", type=positive, default=9)
    parser.add_argument("--milliseconds", type=positive, default=300, help="the length of one run")
    parser.add_argument("--brief", action="store_true", help="only the SCSI front end, as it is by default")


def main() -> None:
    parts = [*PROTECTIONS, "noise", "cache", "expander", "growth"]
    parser = argparse.ArgumentParser(prog="scripts/bench guest", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts, help="the default is all")
    add_timing_options(parser)
    parser.add_argument("--against", type=Path, metavar="FILE", help="in place of the parts: compare with this vsas.ko")
    options = parser.parse_args()
    if options.against and options.parts:
        parser.error("--against takes the place of the parts")
    stop_udev_watching()
    describe_machine()
    if options.against:
        against(options.against, options)
        return
    for part in options.parts or parts:
        if part in PROTECTIONS:
            compare(PROTECTIONS[part], options)
        elif part == "noise":
            noise(options)
        elif part == "cache":
            cache(options)
        elif part == "expander":
            expander(options)
        else:
            growth()


if __name__ == "__main__":
    main()
