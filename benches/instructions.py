# SPDX-License-Identifier: GPL-2.0
"""Counts the guest's instructions for each command. `scripts/bench instructions` runs it in a guest.

That guest has one CPU, whose clock advances by a nanosecond for each instruction.
"""

import argparse
import time
from pathlib import Path

from compare import PROTECTIONS, VARIANTS, beside_peers
from devices import fill, stop_udev_watching
from paired import WORKLOADS, print_row
from sliced import SlicedFio

COMMANDS_IN_A_MIB = {"4k write": 256, "4k read": 256, "128k write": 8, "128k read": 8}
MILLISECONDS = 200


def clocks() -> list[float]:
    """All seconds, and the idle ones, which the emulator skips."""
    return [time.monotonic(), float(Path("/proc/uptime").read_text().split()[1])]


def count(device: Path, load: str) -> str:
    # Linux gives a device with one queue a scheduler, which the other benchmarks do not have.
    Path("/sys/block", device.name, "queue/scheduler").write_text("none")
    with SlicedFio(device, WORKLOADS[load]) as job:
        before = clocks()
        commands_each_second = job.run(MILLISECONDS) * COMMANDS_IN_A_MIB[load]
        passed, idle = (end - start for start, end in zip(before, clocks(), strict=True))
    return f"{(1 - idle / passed) * 1e9 / commands_each_second:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench instructions", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(PROTECTIONS), help="the default is all")
    options = parser.parse_args()
    stop_udev_watching()
    for protection in (PROTECTIONS[part] for part in options.parts or PROTECTIONS):
        print(f"\n{protection.title}: instructions for each command, with those of fio and Linux")
        print_row("", list(COMMANDS_IN_A_MIB))
        with beside_peers(protection, VARIANTS) as devices:
            fill(devices.values())
            for name, device in devices.items():
                print_row(name, [count(device, load) for load in COMMANDS_IN_A_MIB])


if __name__ == "__main__":
    main()
