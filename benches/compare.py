# SPDX-License-Identifier: GPL-2.0
"""Measures vsas beside scsi_debug and null_blk. `scripts/bench` runs it in a guest."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from paired import WORKLOADS, Round, add_timing_options, measure, print_ratios, repeat, report
from devices import (
    CONFIGFS,
    DEBUGFS,
    SIZE_MB,
    add_disk,
    describe_machine,
    fill,
    fio,
    null_blk,
    remove_disks,
    run,
    scsi_debug,
    stop_udev_watching,
    used_mib,
    vsas_host,
)

PEER = "scsi_debug"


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
VARIANTS = {"vsas": "", "protocol=fcp": "protocol=fcp", "frontend=block": "frontend=block"}
# None of these fires. The disks are twice as large as the part that fio uses.
IDLE_RULES = {
    "another LBA": f"drop frame=data lba={(SIZE_MB << 11) + 100}",
    "another frame": "drop frame=task",
    "a far nth": "drop frame=data nth=4000000000",
}


def add_disks(variants: dict[str, str], common: str) -> dict[str, Path]:
    return {name: add_disk(f"bench{number}", f"{common} {variants[name]}") for number, name in enumerate(variants)}


@contextmanager
def beside_peers(protection: Protection, variants: dict[str, str]) -> Iterator[dict[str, Path]]:
    """null_blk has no protection, so it joins only disks without."""
    with vsas_host(), scsi_debug(f"delay=0 {protection.peer}") as peer, null_blk() as null:
        yield {PEER: peer} | add_disks(variants, protection.vsas) | ({} if protection.peer else {"null_blk": null})


def compare(protection: Protection, options: argparse.Namespace) -> None:
    with beside_peers(protection, {"vsas": ""} if options.brief else VARIANTS) as devices:
        rounds = measure(devices, options)
    report(protection.title, rounds)
    if not protection.peer:
        print_ratios(rounds, "vsas", "null_blk", "vsas against null_blk")


def rules(options: argparse.Namespace) -> None:
    """Without protection, since that would hide most of a rule's cost."""
    texts = {"no rule": ""} | IDLE_RULES | {"ber rate=1e-9": "ber rate=1e-9 seed=1"}
    with vsas_host():
        devices = add_disks(dict.fromkeys(texts, ""), f"{PROTECTIONS['none'].vsas} size_mb={2 * SIZE_MB}")
        files = {name: DEBUGFS / f"bench{number}/disk/faults" for number, name in enumerate(texts)}
        for name, text in texts.items():
            files[name].write_text(f"{text}\n")
        report("With a rule, and no protection", measure(devices, options))
        listings = {name: file.read_text() for name, file in files.items()}
    print(*listings.values(), sep="", end="")
    if any(listings[name] != f"{text} # hits=0\n" for name, text in IDLE_RULES.items()):
        sys.exit("a rule that was to stay idle is missing, or has fired")


def frame_crc(options: argparse.Namespace) -> None:
    with vsas_host():
        devices = add_disks({"default": "", "frame_crc=always": "frame_crc=always"}, "")
        report("A CRC on every frame, default settings", measure(devices, options))


def latency(options: argparse.Namespace) -> None:
    with vsas_host(), scsi_debug("ndelay=100000") as peer:
        devices = {PEER: peer, "vsas": add_disk("slow", f"{PROTECTIONS['none'].vsas} latency_us=100")}
        report("A latency of 100 microseconds, and no protection", measure(devices, options))


def cache(options: argparse.Namespace) -> None:
    """The small cache is always full, and the large one holds the whole disk."""
    with vsas_host():
        devices = {"no cache": add_disk("plain", "")}
        devices |= {f"cache of {size} MiB": add_disk(f"cache{size}", f"write_cache_mb={size}") for size in (16, SIZE_MB)}
        report("A volatile write cache, default settings", measure(devices, options))


def expander(options: argparse.Namespace) -> None:
    with vsas_host():
        shelf = CONFIGFS / "shelved/shelf"
        shelf.mkdir(parents=True)
        (shelf / "type").write_text("enclosure")
        (shelf.parent / "power").write_text("1")
        (shelf / "power").write_text("1")
        devices = {"direct": add_disk("direct", ""), "in a shelf": add_disk("shelved", "enclosure=shelf")}
        report("Behind an expander, default settings", measure(devices, options))


def measure_build(path: Path, frontend: str, options: argparse.Namespace) -> dict[str, float]:
    """Loads one build of the module, and returns its MiB/s by workload."""
    run("insmod", path, "disks=0")
    disk = add_disk("disk", f"frontend={frontend}")
    fill([disk])
    # Each load is new code to an emulator, so the first pass only warms up.
    speeds = fio(2 * [(disk, f"{job} time_based runtime={options.milliseconds}ms") for job in WORKLOADS.values()])
    remove_disks()
    run("udevadm", "settle")
    run("rmmod", "vsas")
    return dict(zip(WORKLOADS, speeds[len(WORKLOADS) :], strict=True))


def against(other: Path, options: argparse.Namespace) -> None:
    builds = {"other": other, "this": Path(run("modinfo", "--filename", "vsas").strip())}

    def one_round(frontend: str, is_reversed: bool) -> Round:
        names = list(builds)[:: -1 if is_reversed else 1]
        speeds = {name: measure_build(builds[name], frontend, options) for name in names}
        return {name: speeds[name] for name in builds}

    # This loads the modules that both depend on.
    run("modprobe", "vsas", "disks=0")
    run("rmmod", "vsas")
    for frontend in ["scsi"] if options.brief else ["scsi", "block"]:
        report(f"This module against the other, frontend={frontend}", repeat(partial(one_round, frontend), options))


def growth(_: argparse.Namespace) -> None:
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


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        name: partial(compare, protection) for name, protection in PROTECTIONS.items()
    }
    parts |= {part.__name__: part for part in (rules, latency, frame_crc, cache, expander, growth)}
    other_names = {"noise": "rules"}
    parser = argparse.ArgumentParser(prog="scripts/bench guest", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*parts, *other_names], help="the default is all")
    add_timing_options(parser)
    parser.add_argument("--against", type=Path, metavar="FILE", help="in place of the parts: compare with this vsas.ko")
    if parser.parse_args().against:
        # Each sample needs a load of the module.
        parser.set_defaults(rounds=12, most_rounds=12, milliseconds=300)
    options = parser.parse_args()
    if options.against and options.parts:
        parser.error("--against takes the place of the parts")
    stop_udev_watching()
    describe_machine()
    if options.against:
        against(options.against, options)
        return
    for name in options.parts or parts:
        parts[other_names.get(name, name)](options)


if __name__ == "__main__":
    main()
