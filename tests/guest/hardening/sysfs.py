# SPDX-License-Identifier: GPL-2.0
"""Usage: sysfs.py poke | write FILE TEXT POWER... | read FILE POWER... | delete POWER

Uses the files that the SCSI midlayer and the transport classes offer for a vsas host.
"""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

HOSTS = Path("/sys/devices/vsas")
# These end the device, or override the midlayer's own books.
SPARED = {"delete", "state", "uevent"}
NOT_SCSI = {"block", "power"}
ROUNDS = 3


def store(path: Path, text: str) -> bool:
    with suppress(OSError):
        path.write_text(text)
        return True
    return False


def poke() -> None:
    """Reads and writes each file, and prints the names of those that took a value."""
    for folder, children, files in HOSTS.walk():
        children[:] = set(children) - NOT_SCSI
        for path in (folder / name for name in files if name not in SPARED):
            mode = path.lstat().st_mode
            with suppress(OSError):
                path.read_bytes()
            # The last value leaves a phy enabled.
            if mode & 0o200 and sum(store(path, text) for text in ("wwpn", "0", "30", "1")):
                print(path.name)


def race(use_file: Callable[[], bool], powers: tuple[str, ...]) -> None:
    """Uses a file without pause, while another CPU switches power off and on."""
    done, successes = threading.Event(), 0

    def repeat() -> None:
        nonlocal successes
        os.sched_setaffinity(0, {1})
        while not done.is_set():
            successes += use_file()

    os.sched_setaffinity(0, {0})
    user = threading.Thread(target=repeat, daemon=True)
    user.start()
    for _ in range(ROUNDS):
        before = successes
        while successes == before:
            assert user.is_alive()
            time.sleep(0.01)
        for power in reversed(powers):
            Path(power).write_text("0")
        for power in powers:
            Path(power).write_text("1")
    done.set()
    user.join()


def write(pattern: str, text: str, *powers: str) -> None:
    (path,) = HOSTS.glob(pattern)
    race(lambda: store(path, text), powers)


def read(pattern: str, *powers: str) -> None:
    def read_often() -> bool:
        for path in HOSTS.glob(pattern):
            with suppress(OSError), path.open("rb") as file:
                return all(os.pread(file.fileno(), 64, 0) for _ in range(500))
        return False

    race(read_often, powers)


def delete(power: str) -> None:
    """Deletes the device through sysfs while its plug is pulled."""
    for _ in range(ROUNDS):
        (path,) = HOSTS.rglob("delete")
        deleter = threading.Thread(target=store, args=(path, "1"))
        deleter.start()
        Path(power).write_text("0")
        deleter.join()
        assert not any(HOSTS.rglob("target*:*"))
        Path(power).write_text("1")


if __name__ == "__main__":
    MODES: dict[str, Callable[..., None]] = {mode.__name__: mode for mode in (poke, write, read, delete)}
    MODES[sys.argv[1]](*sys.argv[2:])
