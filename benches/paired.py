# SPDX-License-Identifier: GPL-2.0
"""Compares speeds in pairs of samples that lie close in time, so that a slow spell cancels out."""

import argparse
import itertools
import math
import statistics
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from devices import fill, positive
from sliced import SlicedFio

WORKLOADS = {
    "4k write": "rw=randwrite bs=4k",
    "4k read": "rw=randread bs=4k",
    "128k write": "rw=write bs=128k",
    "128k read": "rw=read bs=128k",
    "4k write x2": "rw=randwrite bs=4k numjobs=2",
}
MEAN = "mean"
CONFIDENCE = 0.95
# Fewer samples give a median no interval of that confidence.
LEAST_ROUNDS = 6
WANTED_MARGIN = 0.10

# MiB/s by device and then by workload. The first device is the one that the others are compared with.
Round = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Estimate:
    """A median, and its confidence interval."""

    median: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        return max(self.high - self.median, self.median - self.low) / self.median

    def __str__(self) -> str:
        return f"{self.median:.2f} ±{math.ceil(100 * self.margin)}%"


@cache
def outside_interval(count: int) -> int:
    """How many of `count` samples lie on each side of the sign test's interval."""
    ways = itertools.accumulate(math.comb(count, below) for below in range(count))
    return sum(2 * at_most / (1 << count) <= 1 - CONFIDENCE for at_most in ways) - 1


def estimate(samples: list[float]) -> Estimate:
    """It assumes nothing about the shape of the noise."""
    ordered, left_out = sorted(samples), outside_interval(len(samples))
    return Estimate(statistics.median(ordered), ordered[left_out], ordered[-1 - left_out])


def ratios(rounds: list[Round], device: str, baseline: str) -> dict[str, Estimate]:
    """For each workload, and for their geometric mean within each round."""
    paired = [{load: speeds[device][load] / speeds[baseline][load] for load in WORKLOADS} for speeds in rounds]
    by_load = {load: estimate([pairs[load] for pairs in paired]) for load in WORKLOADS}
    return by_load | {MEAN: estimate([statistics.geometric_mean(pairs.values()) for pairs in paired])}


def is_precise(rounds: list[Round]) -> bool:
    baseline, *others = rounds[0]
    return all(ratio.margin <= WANTED_MARGIN for name in others for ratio in ratios(rounds, name, baseline).values())


def repeat(one_round: Callable[[bool], Round], options: argparse.Namespace) -> list[Round]:
    """Runs rounds until each ratio is precise. `one_round` is told whether to reverse the order of its devices."""
    # An emulator is slow while it meets new code.
    one_round(False)
    one_round(True)
    rounds: list[Round] = []
    while len(rounds) < options.rounds or len(rounds) < options.most_rounds and not is_precise(rounds):
        rounds += [one_round(number % 2 == 1) for number in range(LEAST_ROUNDS)]
    return rounds


def measure(devices: dict[str, Path], options: argparse.Namespace) -> list[Round]:
    fill(devices.values())
    with ExitStack() as stack:
        jobs = {
            (name, load): stack.enter_context(SlicedFio(devices[name], WORKLOADS[load]))
            for name in devices
            for load in WORKLOADS
        }

        def one_round(is_reversed: bool) -> Round:
            names = list(devices)[:: -1 if is_reversed else 1]
            speeds = {(name, load): jobs[name, load].run(options.milliseconds) for load in WORKLOADS for name in names}
            return {name: {load: speeds[name, load] for load in WORKLOADS} for name in devices}

        return repeat(one_round, options)


def print_row(name: str, cells: list[str]) -> None:
    print(f"{name:24}", *(f"{cell:>11}" for cell in cells), flush=True)


def print_ratios(rounds: list[Round], device: str, baseline: str, label: str) -> None:
    print_row(label, [str(ratio) for ratio in ratios(rounds, device, baseline).values()])


def report(title: str, rounds: list[Round]) -> None:
    baseline, *others = rounds[0]
    print(f"\n{title}: median ratios of {len(rounds)} rounds, with {CONFIDENCE:.0%} intervals")
    print_row("", [*WORKLOADS, MEAN])
    medians = [statistics.median(speeds[baseline][load] for speeds in rounds) for load in WORKLOADS]
    print_row(f"{baseline}, MiB/s", [f"{median:.{0 if median >= 10 else 1}f}" for median in medians])
    for name in others:
        print_ratios(rounds, name, baseline, name)
    if not is_precise(rounds):
        print(f"Some intervals are wider than {WANTED_MARGIN:.0%}; try a larger --most-rounds on an idle machine.")


def enough_rounds(word: str) -> int:
    """Too few are raised and not refused, so that any number works."""
    return max(positive(word), LEAST_ROUNDS)


def add_timing_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rounds", type=enough_rounds, default=36, help=f"the least, and {LEAST_ROUNDS} at least")
    parser.add_argument("--most-rounds", type=enough_rounds, default=300, help="give up on narrower intervals here")
    parser.add_argument("--milliseconds", type=positive, default=50, help="the length of one sample")
    parser.add_argument("--brief", action="store_true", help="only the SCSI front end, as it is by default")
