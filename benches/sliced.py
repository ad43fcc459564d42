# SPDX-License-Identifier: GPL-2.0
"""A fio that runs only in short slices. A new one would take longer to start than a slow spell lasts."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

from devices import fio_input

# Fields of a block device's stat file.
SECTORS_READ, SECTORS_WRITTEN, IN_FLIGHT = 2, 6, 8
SECTORS_IN_A_MIB = 2048


class SlicedFio:
    def __init__(self, device: Path, job: str) -> None:
        self.stat = os.open(f"/sys/block/{device.name}/stat", os.O_RDONLY)
        before, _ = self.read_stat()
        self.process = subprocess.Popen(["fio", "--eta=never", "-"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        assert self.process.stdin
        with self.process.stdin as pipe:
            pipe.write(fio_input([(device, f"{job} time_based runtime=1d")]).encode())
        while self.read_stat()[0] == before and self.process.poll() is None:
            time.sleep(0.05)
        self.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self.stat)

    def read_stat(self) -> tuple[int, int]:
        """The sectors that have moved, and the commands under way."""
        fields = os.pread(self.stat, 4096, 0).split()
        return int(fields[SECTORS_READ]) + int(fields[SECTORS_WRITTEN]), int(fields[IN_FLIGHT])

    def stop(self) -> int:
        """Waits for the last commands, and returns the sectors that have moved."""
        self.process.send_signal(signal.SIGSTOP)
        if self.process.returncode is not None or not os.WIFSTOPPED(os.waitpid(self.process.pid, os.WUNTRACED)[1]):
            sys.exit("fio has ended, so a command must have failed")
        while True:
            sectors, in_flight = self.read_stat()
            if not in_flight:
                return sectors
            time.sleep(0.0005)

    def run(self, milliseconds: int) -> float:
        """Returns the MiB/s of one slice, which goes on until something has moved."""
        before, _ = self.read_stat()
        start, after = time.monotonic(), before
        while after == before:
            self.process.send_signal(signal.SIGCONT)
            time.sleep(milliseconds / 1000)
            after = self.stop()
        return (after - before) / SECTORS_IN_A_MIB / (time.monotonic() - start)
