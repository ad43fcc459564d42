# SPDX-License-Identifier: GPL-2.0
"""Measures a crash search's change of state, and a recording's memory. `scripts/bench crash` runs it in a guest."""

import argparse
import json
import statistics
import time
from pathlib import Path

from devices import DEBUGFS, add_disk, describe_machine, fill, fio, positive, run, stop_udev_watching, used_mib, vsas_host

STATES = 200
MOUNTS = 5
# The disk's size in MiB, and the workload's number of files.
CASES = {"64 MiB disk": (64, 10), "16 TiB disk": (16 << 20, 10), "ten times as long": (64, 140)}
RECORDED = {"4k random writes": "rw=randwrite bs=4k", "128k writes": "rw=write bs=128k"}


def mount_and_fsck_ms(disk: Path) -> float:
    start = time.monotonic()
    run("sh", "-ec", f"for _ in {'x ' * MOUNTS}; do mount {disk} /mnt; umount /mnt; e2fsck -fn {disk} 2>&1; done")
    return (time.monotonic() - start) * 1000 / MOUNTS


def change_ms(name: str, recording: Path, seed: int) -> tuple[int, float]:
    """Returns the number of writes, and all the time of a search outside its checks, for each state."""
    search = f"vsasctl crash {name} --load {recording} --check true --states {STATES} --seed {seed} --json"
    report = json.loads(run(*search.split()))
    return report["writes"], (report["seconds"] - report["seconds_in_checks"]) * 1000 / report["tried"]


def changes(rounds: int) -> None:
    """Alternates between the cases, so that a slow spell hits them all."""
    with vsas_host():
        disks, recordings = [], [Path(f"/tmp/recording{number}") for number in range(len(CASES))]
        for number, (size_mb, files) in enumerate(CASES.values()):
            disks.append(add_disk(f"bench{number}", f"size_mb={size_mb} write_cache_mb=16"))
            run("mkfs.ext4", "-q", "-b", "4096", "-E", "nodiscard", disks[-1], "64M")
            workload = f"FILES={files} examples/crash/files.sh write"
            run("vsasctl", "crash", f"bench{number}", "--run", workload, "--save", recordings[number])
        # Round 0 only warms up.
        samples = [
            (mount_and_fsck_ms(disks[0]), [change_ms(f"bench{n}", path, seed) for n, path in enumerate(recordings)])
            for seed in range(rounds + 1)
        ][1:]
    check = statistics.median(sample[0] for sample in samples)
    print(f"\nMount, unmount and e2fsck -fn of a 64 MiB ext4: {check:.0f} ms. Medians of {rounds} rounds")
    print(f"{'A change of state':20} {'writes':>7} {'ms':>6} {'range':>13} {'of that check':>14}")
    for number, name in enumerate(CASES):
        writes, times = zip(*(sample[1][number] for sample in samples), strict=True)
        median, spread = statistics.median(times), f"{min(times):.1f} to {max(times):.1f}"
        print(f"{name:20} {writes[0]:7} {median:6.1f} {spread:>13} {median / check:14.3f}", flush=True)


def memory() -> None:
    """The disk is full before the recording starts, so that its own growth does not count."""
    print(f"\n{'A recording of':20} {'MiB':>7} {'counted / data':>15} {'taken / data':>13}")
    with vsas_host():
        disk = add_disk("bench", "write_cache_mb=1")
        control = DEBUGFS / "bench/disk/recording"
        fill([disk])
        for name, workload in RECORDED.items():
            before = used_mib()
            control.write_text("start")
            fio([(disk, f"{workload} loops=2")])
            control.write_text("stop")
            control.write_text("state 1")
            taken = used_mib() - before
            status = dict(line.split(maxsplit=1) for line in control.read_text().splitlines())
            data, counted = (int(status[key]) / 2**20 for key in ("recorded_bytes", "memory_bytes"))
            print(f"{name:20} {data:7.0f} {counted / data:15.3f} {taken / data:13.3f}", flush=True)
            control.write_text("discard")
    print("counted: by the module, against its limit. taken: from the guest's free pages")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench crash", description=__doc__)
    parser.add_argument("--rounds", type=positive, default=5)
    options = parser.parse_args()
    stop_udev_watching()
    describe_machine()
    changes(options.rounds)
    memory()


if __name__ == "__main__":
    main()
