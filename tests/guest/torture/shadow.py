# SPDX-License-Identifier: GPL-2.0
"""What each block of a medium may hold.

Each write has a version, which its blocks spell out. A block has the versions that a read may find
now, and those that a loss of power could bring back. No two writes to a block overlap, but reads,
flushes and losses of power overlap with anything.
"""

import itertools
import random
import struct
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import journal

ZEROS = 0
HEADER = struct.Struct("<QQ")
NOISE = random.Random(0).randbytes(1 << 16)
_versions = itertools.count(1)


def new_version() -> int:
    return next(_versions)


class Block:
    def __init__(self) -> None:
        self.readable = {ZEROS}
        self.after_cut = {ZEROS}
        self.is_being_written = False


class Watch:
    """All that some blocks may have held while one command was in flight."""

    def __init__(self, blocks: dict[int, Block], lbas: Iterable[int], meets_cut: bool) -> None:
        self.readable = {lba: set(blocks[lba].readable) for lba in lbas}
        self.changing = {lba for lba in self.readable if blocks[lba].is_being_written}
        self.meets_cut = meets_cut


class Shadow:
    def __init__(self, name: str, lbas: Iterable[int], block_size: int, loses_writes: bool) -> None:
        self.name, self.block_size, self.loses_writes = name, block_size, loses_writes
        self.blocks = {lba: Block() for lba in lbas}
        self._lock = threading.Lock()
        self._released = threading.Condition(self._lock)
        self._claimed: set[int] = set()
        self._watches: list[Watch] = []
        self._may_lose_power = False
        self._history: deque[tuple[float, float, str, range | None, object]] = deque(maxlen=2000)

    def content(self, lba: int, version: int) -> bytes:
        if version == ZEROS:
            return bytes(self.block_size)
        start = (version * 251 + lba * 17) % (len(NOISE) // 2)
        return HEADER.pack(version, lba) + NOISE[start : start + self.block_size - HEADER.size]

    def contents(self, lbas: range, version: int) -> bytes:
        return b"".join([self.content(lba, version) for lba in lbas])

    def _allow(self, lba: int, versions: set[int]) -> None:
        self.blocks[lba].readable |= versions
        self.blocks[lba].after_cut |= versions
        for watch in self._watches:
            if lba in watch.readable:
                watch.readable[lba] |= versions
                watch.changing.add(lba)

    @contextmanager
    def _watching(self, what: str, lbas: range | None) -> Iterator[Watch]:
        """Without `lbas`, it watches the blocks that a flush could make durable."""
        began, outcome = journal.now(), "failed"
        with self._lock:
            watched = lbas or [lba for lba, block in self.blocks.items() if len(block.after_cut) > 1]
            watch = Watch(self.blocks, watched, self._may_lose_power)
            self._watches.append(watch)
        try:
            yield watch
            outcome = "good"
        finally:
            with self._lock:
                self._watches.remove(watch)
                self._history.append((began, journal.now(), what, lbas, outcome))

    @contextmanager
    def claim(self, lbas: range) -> Iterator[None]:
        """Keeps other writers away."""
        with self._lock:
            self._released.wait_for(lambda: self._claimed.isdisjoint(lbas))
            self._claimed.update(lbas)
        try:
            yield
        finally:
            with self._lock:
                self._claimed.difference_update(lbas)
                self._released.notify_all()

    @contextmanager
    def writing(self, what: str, lbas: range, version: int, is_durable: bool = False) -> Iterator[None]:
        """Needs a claim. A write that fails may have reached any of its blocks, but cannot do so later."""
        with self._lock:
            for lba in lbas:
                self._allow(lba, {version})
                self.blocks[lba].is_being_written = True
        try:
            with self._watching(f"{what} of version {version}", lbas) as watch:
                yield
                with self._lock:
                    for lba in lbas:
                        if is_durable or not self.loses_writes:
                            self.blocks[lba].readable, self.blocks[lba].after_cut = {version}, {version}
                        elif not watch.meets_cut:
                            self.blocks[lba].readable = {version}
        finally:
            with self._lock:
                for lba in lbas:
                    self.blocks[lba].is_being_written = False

    @contextmanager
    def flushing(self, what: str) -> Iterator[None]:
        with self._watching(what, None) as watch:
            yield
            with self._lock:
                for lba, versions in watch.readable.items():
                    self.blocks[lba].after_cut &= versions

    @contextmanager
    def reading(self, what: str, lbas: range) -> Iterator[list[bytes]]:
        """The caller puts the blocks that it has read into the list. From then on they must stay so."""
        with self._watching(what, lbas) as watch:
            found: list[bytes] = []
            yield found
            for lba, data in zip(lbas, found, strict=True):
                version = HEADER.unpack_from(data)[0]
                if data != self.content(lba, version):
                    self.fail(lba, f"{what} found bytes that nobody wrote there: {data[:32].hex(' ', 8)} ...")
                with self._lock:
                    if version not in watch.readable[lba]:
                        self.fail(lba, f"{what} found version {version}, and not one of {sorted(watch.readable[lba])}")
                    if lba not in watch.changing and not watch.meets_cut:
                        self.blocks[lba].readable = {version}
            journal.count("blocks checked", len(lbas))

    def readable(self, lba: int) -> set[int]:
        with self._lock:
            return set(self.blocks[lba].readable)

    def expect_cut(self) -> None:
        """The power may fail at any time from now until `power_is_steady`."""
        if not self.loses_writes:
            return
        with self._lock:
            self._may_lose_power = True
            for lba, block in self.blocks.items():
                self._allow(lba, set(block.after_cut))
            for watch in self._watches:
                watch.meets_cut = True
            self._history.append((journal.now(), journal.now(), "the power may fail from here on", None, ""))

    def power_is_steady(self) -> None:
        with self._lock:
            self._may_lose_power = False

    def fail(self, lba: int, reason: str) -> None:
        events = [event for event in self._history.copy() if event[3] is None or lba in event[3]]
        lines = [f"{began:9.3f} to {ended:.3f} {what} {outcome}" for began, ended, what, _, outcome in events[-20:]]
        journal.fail("\n".join([f"block {lba} of {self.name}: {reason}. Before that:", *lines]))
