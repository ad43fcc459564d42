# SPDX-License-Identifier: GPL-2.0
"""Shows how time and memory grow with ten times the work. `scripts/bench scale` runs it in a guest."""

import argparse
import json
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from devices import CONFIGFS, DEBUGFS, describe_machine, module, positive, run, used_mib

# A case does its set-up, and then yields the name of each phase as that begins. Its memory is
# measured around the first phase.
Phases = Iterator[str]
made: list[Path] = []


def make(name: str, attributes: str = "") -> Path:
    folder = CONFIGFS / name
    folder.mkdir()
    made.append(folder)
    for key, value in (pair.split("=") for pair in f"{attributes} power=1".split()):
        (folder / key).write_text(value)
    return folder


def node_of(device: Path) -> Path:
    while not (name := (device / "dev").read_text().strip()) or not Path("/dev", name).exists():
        time.sleep(0.01)
    return Path("/dev", name)


def remove_all() -> None:
    while made:
        made.pop().rmdir()


def plug(devices: dict[str, str]) -> None:
    for device in [make(name, f"size_mb=1 {attributes}") for name, attributes in devices.items()]:
        node_of(device)


def plug_and_cut(devices: dict[str, str]) -> Phases:
    yield "plug"
    plug(devices)
    yield "cut and remove"
    (CONFIGFS / "a/power").write_text("cut")
    remove_all()


def disks(count: int) -> Phases:
    make("a")
    yield from plug_and_cut({f"a/d{n}": "" for n in range(count)})


def paths(count: int) -> Phases:
    """Four to each unit."""
    for host in "abcd":
        make(host)
    yield from plug_and_cut({f"{host}/d{n}": f"path_to=a/d{n}" * (host != "a") for n in range(count // 4) for host in "abcd"})


def luns(count: int) -> Phases:
    make("a")
    plug({"a/port": ""})
    yield from plug_and_cut({f"a/d{n}": f"lun_on=port lun={n + 1}" for n in range(count)})


def slots(count: int) -> Phases:
    make("a")
    shelf = {"a/shelf": f"type=enclosure slots={count}"}
    yield from plug_and_cut(shelf | {f"a/d{n}": "enclosure=shelf" for n in range(count)})


def fio(node: Path, options: str) -> None:
    common = f"--name=scale --filename={node} --direct=1 --ioengine=io_uring --bs=4k --thread --output-format=json"
    report = json.loads(run("fio", *f"{common} {options}".split()))
    assert report["jobs"][0]["error"] == 0


def rules(count: int) -> Phases:
    """A chain of names on each of 100 devices of a host."""
    make("a")
    for number in range(100):
        made.append(CONFIGFS / f"a/d{number}")
        made[-1].mkdir()
    texts = {
        DEBUGFS / f"a/d{device}/faults": "".join(
            f"hang name=d{device}.{n}" + f" after=d{device}.{n - 1}" * (n > 0) + "\n" for n in range(count)
        )
        for device in range(100)
    }
    yield "write"
    for file, text in texts.items():
        file.write_text(text)
    yield "list and replace"
    for file in texts:
        assert file.read_text().count("\n") == count
        file.write_text("clear\nhang name=new\n")


def write_blocks(node: Path, count: int) -> None:
    run("dd", "if=/dev/zero", f"of={node}", "bs=4k", f"count={count}", "oflag=direct", "status=none")


def waiting(count: int) -> Phases:
    """The queue is filled 400 times."""
    make("a")
    node = node_of(make("a/d", "latency_us=100 jitter_us=400"))
    yield "read"
    fio(node, f"--rw=randread --iodepth={count} --iodepth_batch={count} --iodepth_batch_complete={count} --number_ios={400 * count}")


def recorded(count: int) -> Phases:
    make("a")
    node = node_of(make("a/d", "write_cache_mb=1"))
    write_blocks(node, count)
    control = DEBUGFS / "a/d/recording"
    yield "record"
    control.write_text("start")
    write_blocks(node, count)
    yield "list, show a state, discard"
    control.write_text("stop")
    assert (DEBUGFS / "a/d/events").read_text().count("write ") == count
    control.write_text(f"state {count // 2} " + " ".join(str(n) for n in range(0, count // 2, 10)))
    control.write_text("discard")


# With the usual amount of work.
CASES: dict[str, tuple[Callable[[int], Phases], int]] = {
    "disks": (disks, 25),
    "paths": (paths, 24),
    "luns": (luns, 25),
    "slots": (slots, 10),
    "rules": (rules, 25),
    "waiting": (waiting, 12),
    "recorded": (recorded, 4000),
}


def measure(phases: Phases) -> dict[str, float]:
    phase: str | None = next(phases)
    figures, before = {}, used_mib()
    while phase:
        start = time.monotonic()
        following = next(phases, None)
        figures[f"{phase}, s"] = time.monotonic() - start
        if len(figures) == 1:
            figures["memory, MiB"] = used_mib() - before
        phase = following
    remove_all()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench scale", description=__doc__)
    parser.add_argument("cases", nargs="*", choices=CASES, metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=positive, default=3)
    options = parser.parse_args()
    describe_machine()
    # Its work for each new disk would hide the module's.
    run("udevadm", "control", "--exit")
    print(f"\nMedians of {options.rounds} rounds. A ratio of 10 is growth in step with the work")
    print(f"{'':24} {'':32} {'usual':>8} {'tenfold':>8} {'ratio':>6}")
    for name in options.cases or CASES:
        case, usual = CASES[name]
        with module("vsas", "disks=0"):
            # The first run only warms up.
            measure(case(usual))
            rounds = [[measure(case(count)) for count in (usual, 10 * usual)] for _ in range(options.rounds)]
        for figure in rounds[0][0]:
            small, large = (statistics.median(pair[side][figure] for pair in rounds) for side in (0, 1))
            # Less than this is noise of the guest's free pages.
            ratio = f"{large / small:6.1f}" if small >= (1 if "MiB" in figure else 0.001) else "     -"
            print(f"{f'{name}, {usual} and {10 * usual}':24} {figure:32} {small:8.2f} {large:8.2f} {ratio}", flush=True)


if __name__ == "__main__":
    main()
