# SPDX-License-Identifier: GPL-2.0
"""Measures a disk in a file beside a loop device on the same file. `scripts/bench loop` runs it in a guest."""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import compare

PLACES = {"tmpfs": "/tmp", "9p": "build"}
PEER = "loop"
VARIANTS = {"vsas": "pi_type=0 dix=off", "vsas block": "pi_type=0 dix=off frontend=block", "vsas Type 1": ""}


@contextmanager
def device_on(name: str, image: Path) -> Iterator[Path]:
    """A file has one user at a time."""
    if name == PEER:
        device = Path(compare.run("losetup", "--find", "--show", image).strip())
        compare.run("udevadm", "settle")
        yield device
        compare.run("losetup", "--detach", device)
        compare.run("udevadm", "settle")
    else:
        yield compare.add_disk("file", f"backing={image} {VARIANTS[name]}")
        compare.remove_disks()
        Path(f"{image}.vsas").unlink()


def measure(image: Path, names: list[str], options: argparse.Namespace) -> compare.Samples:
    samples: compare.Samples = {name: defaultdict(list) for name in names}
    # Round 0 only warms up.
    for number in range(options.rounds + 1):
        for name in names[:: -1 if number % 2 else 1]:
            with device_on(name, image) as device:
                # Each block gets its place in the file, and its tuple.
                jobs = ["rw=write bs=1M iodepth=1", *(compare.timed(load, options) for load in compare.WORKLOADS)]
                speeds = compare.fio([(device, job) for job in jobs])[1:]
            for workload, speed in zip(compare.WORKLOADS, speeds, strict=True):
                if number > 0:
                    samples[name][workload].append(speed)
    return samples


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench loop", description=__doc__)
    parser.add_argument("places", nargs="*", choices=list(PLACES), help="where the file lies; the default is both")
    compare.add_timing_options(parser)
    options = parser.parse_args()
    compare.stop_udev_watching()
    compare.describe_machine()
    names = [PEER, *list(VARIANTS)[: 1 if options.brief else None]]
    compare.run("modprobe", "loop")
    with compare.vsas_host():
        for place in options.places or PLACES:
            with tempfile.TemporaryDirectory(dir=PLACES[place]) as folder:
                image = Path(folder, "image").absolute()
                with image.open("wb") as file:
                    file.truncate(compare.SIZE_MB << 20)
                compare.report(f"A file on {place}", measure(image, names, options), PEER)


if __name__ == "__main__":
    main()
