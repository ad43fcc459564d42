# SPDX-License-Identifier: GPL-2.0
"""Measures a disk in a file beside a loop device. `scripts/bench loop` runs it in a guest."""

import argparse
import tempfile
from pathlib import Path

import devices
import paired

PLACES = {"tmpfs": "/tmp", "9p": "build"}
VARIANTS = {"vsas": "pi_type=0 dix=off", "vsas block": "pi_type=0 dix=off frontend=block", "vsas Type 1": ""}


def new_image(folder: str, name: str) -> Path:
    image = Path(folder, name).absolute()
    with image.open("wb") as file:
        file.truncate(devices.SIZE_MB << 20)
    return image


def compare(place: str, options: argparse.Namespace) -> None:
    variants = list(VARIANTS.items())[: 1 if options.brief else None]
    with tempfile.TemporaryDirectory(dir=PLACES[place]) as folder, devices.vsas_host():
        disks = {"loop": Path(devices.run("losetup", "--find", "--show", new_image(folder, "loop")).strip())}
        for number, (name, attributes) in enumerate(variants):
            disks[name] = devices.add_disk(f"file{number}", f"backing={new_image(folder, str(number))} {attributes}")
        paired.report(f"Files on {place}", paired.measure(disks, options))
        devices.run("losetup", "--detach", disks["loop"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench loop", description=__doc__)
    parser.add_argument("places", nargs="*", choices=list(PLACES), help="where the files lie; the default is both")
    paired.add_timing_options(parser)
    options = parser.parse_args()
    devices.stop_udev_watching()
    devices.describe_machine()
    devices.run("modprobe", "loop")
    for place in options.places or PLACES:
        compare(place, options)


if __name__ == "__main__":
    main()
