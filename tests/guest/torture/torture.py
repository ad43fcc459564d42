# SPDX-License-Identifier: GPL-2.0
"""Drives all features of the module at once, and checks each block that it reads against a shadow.

It loads and unloads vsas, and stops udev. Documentation/robustness.rst describes the method.
"""

import argparse
import os
import re
import time
from contextlib import suppress
from functools import partial
from random import Random

import disruptions
import faults
import journal
import recovery
import workload
from rig import CONFIGFS, Rig, Unit, read_text, write_text

STEPS = faults.STEPS | disruptions.STEPS
FAULTS_IN_A_ROUND, DISRUPTIONS_IN_A_ROUND = 6, 4
# A step that had no effect is dealt again. From its third try on it runs alone, with no other I/O.
TRIES_IN_COMPANY, TRIES = 2, 8
SHORT_TIMEOUT_MS = 500
KMEMLEAK = "/sys/kernel/debug/kmemleak"


def run_program(*command: str) -> None:
    if os.spawnvp(os.P_WAIT, command[0], list(command)):
        journal.fail(f"{' '.join(command)} failed")


class Watchdog:
    """Fails the run if a round does not end, or if the kernel reports trouble."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._log = os.open("/dev/kmsg", os.O_RDONLY | os.O_NONBLOCK)
        os.lseek(self._log, 0, os.SEEK_END)
        trouble = read_text(f"{os.path.dirname(os.path.abspath(__file__))}/../../../scripts/lib/trouble.sh")
        self._trouble = re.compile("".join(re.findall(r"^KERNEL_TROUBLE\+?='(.*)'", trouble, re.MULTILINE)).encode())
        self.feed()
        journal.start_thread(self._watch)

    def _watch(self) -> None:
        while journal.now() < self._deadline:
            time.sleep(1)
        journal.fail(f"a round has not ended after {self._seconds} s:{journal.describe_threads()}")

    def feed(self) -> None:
        self._deadline = journal.now() + self._seconds
        with suppress(BlockingIOError):
            while True:
                # The log has dropped lines that were not read in time.
                with suppress(BrokenPipeError):
                    line = os.read(self._log, 8192)
                    if self._trouble.search(line):
                        journal.fail(f"the kernel reported {line.decode()}")


class Deck:
    """Each step once, in a random order. It is used up only when each has taken effect."""

    def __init__(self, names: list[str], choose: Random) -> None:
        self.left = choose.sample(names, len(names))
        self._tries = dict.fromkeys(names, 0)

    def deal(self) -> tuple[list[str], bool]:
        """The steps of a round, and whether other I/O is to run beside them."""
        ready = [name for name in self.left if self._tries[name] < TRIES_IN_COMPANY]
        dealt = [name for name in ready if name in faults.STEPS][:FAULTS_IN_A_ROUND]
        dealt += [name for name in ready if name in disruptions.STEPS][:DISRUPTIONS_IN_A_ROUND]
        return dealt or self.left[:1], bool(dealt)

    def play(self, name: str, rig: Rig, choose: Random) -> None:
        if name in disruptions.STEPS:
            time.sleep(choose.choice([0, 0, choose.uniform(0, 0.3)]))
        journal.note(f"step {name}")
        try:
            outcome = "took effect" if STEPS[name](rig, choose) else "had no effect"
        except OSError as error:
            outcome = f"met {error}"
        journal.note(f"step {name} {outcome}")
        self.left.remove(name)
        if outcome == "took effect":
            return journal.count(f"step {name}")
        journal.count("steps dealt again")
        self.left.append(name)
        self._tries[name] += 1
        if self._tries[name] == TRIES:
            journal.fail(f"the step {name} took no effect in {TRIES} tries")


def play_round(rig: Rig, deck: Deck, choose: Random) -> None:
    names, has_company = deck.deal()
    print(f"{journal.now():9.3f}", *names, flush=True)
    plays = {name: partial(deck.play, name, rig, Random(choose.random())) for name in names}
    workers = workload.Workers(rig, Random(choose.random()))
    recovery.set_timeouts(rig, SHORT_TIMEOUT_MS)
    if has_company:
        workers.start()
    for name in names:
        if name in faults.STEPS:
            plays[name]()
    for thread in [journal.start_thread(plays[name]) for name in names if name in disruptions.STEPS]:
        thread.join()
    journal.note("repair")
    recovery.undo_faults(rig)
    recovery.power_on(rig)
    workers.stop()
    recovery.repair(rig)
    recovery.audit(rig, choose)


def set_up(rig: Rig, choose: Random, hidden_fault: str | None) -> None:
    run_program("modprobe", "vsas", "disks=0")
    recovery.power_on(rig)
    if hidden_fault:
        faults.hide_fault(rig, hidden_fault)
    recovery.repair(rig)
    recovery.audit(rig, choose)
    # With no fault, each operation must work on each path.
    for device in rig.devices:
        for operation in dict.fromkeys(workload.operations_of(device)):
            operation(device, choose)
    recovery.audit(rig, choose)


def remove_and_unload(rig: Rig, choose: Random) -> None:
    journal.note("rmdir of all, and unload")
    workers = workload.Workers(rig, choose)
    workers.start()
    for device in choose.sample(rig.devices, len(rig.devices)):
        rig.remove(device)
    for host in rig.hosts:
        os.rmdir(host.path)
    workers.stop()
    for device in rig.devices:
        device.close()
    run_program("modprobe", "-r", "--wait", "60000", "vsas")
    journal.count("unloads")


def check_for_leaks() -> None:
    try:
        write_text(KMEMLEAK, "scan")
    except OSError:
        return print("No scan for leaks: kmemleak is absent or off.")
    # It reports an object that is five seconds old and unchanged in two scans.
    time.sleep(6)
    write_text(KMEMLEAK, "scan")
    if leaks := read_text(KMEMLEAK):
        journal.fail(f"kmemleak found\n{leaks}")
    print("kmemleak found no leak.")


def report(names: list[str]) -> None:
    counts = journal.counts
    for kind in "step ", "operation ", "counter ":
        found = [f"{name.removeprefix(kind)}={counts[name]}" for name in sorted(counts) if name.startswith(kind)]
        print(f"{kind.strip().capitalize()}s:", *found)
    totals = ["unloads", "audits", "blocks checked", "operations in the background", "operations that failed"]
    print(", ".join(f"{counts[name]} {name}" for name in [*totals, "steps dealt again", "devices plugged in again"]))
    required = [f"step {name}" for name in names] + (totals if len(names) == len(STEPS) else totals[:3])
    if missing := [name for name in required if not counts[name]]:
        journal.fail(f"there were no {', '.join(missing)}")
    print(f"No wrong block with seed {journal.seed} in {journal.now():.0f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=Random().getrandbits(32), help="the default is a random one")
    parser.add_argument("--decks", type=int, default=1, help="each has its own load of the module; the default is 1")
    parser.add_argument("--minutes", type=float, default=0, help="deal further decks until so much time has passed")
    parser.add_argument("--only", nargs="+", choices=STEPS, default=STEPS, metavar="STEP", help="deal only these steps")
    parser.add_argument("--hide", choices=faults.HIDDEN_FAULTS, help="add a fault that must fail the run")
    options = parser.parse_args()
    if os.path.exists(CONFIGFS):
        parser.error("vsas is loaded; unload it first")
    journal.seed, names = options.seed, list(dict.fromkeys(options.only))
    print("Seed", journal.seed, flush=True)
    # udev would have sd read a disk's modes again under faults, and then forget its cache.
    if os.path.exists("/run/udev/control"):
        os.spawnvp(os.P_WAIT, "udevadm", ["udevadm", "control", "--exit"])
    watchdog = Watchdog(float(os.environ.get("WAIT_SECONDS", 240)))
    folder = f"{os.environ.get('TMPDIR', '/tmp')}/torture-{os.getpid()}"
    os.mkdir(folder)
    kept: Unit | None = None
    while journal.counts["unloads"] < options.decks or journal.now() < options.minutes * 60:
        choose = Random(f"{journal.seed} {journal.counts['unloads']}")
        rig, deck = Rig(choose, folder, kept), Deck(names, choose)
        set_up(rig, choose, options.hide)
        while deck.left:
            watchdog.feed()
            play_round(rig, deck, choose)
        remove_and_unload(rig, choose)
        watchdog.feed()
        kept = None if kept else rig.in_files
        for file in os.listdir(folder):
            if not kept or not file.startswith(kept.name):
                os.remove(f"{folder}/{file}")
    check_for_leaks()
    watchdog.feed()
    report(names)


if __name__ == "__main__":
    journal.fail_on_exception(main)
