# SPDX-License-Identifier: GPL-2.0
"""What a run has done: its last steps, its counts, and the end of a run that fails."""

import os
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import NoReturn

START = time.monotonic()
seed = 0
_steps: deque[str] = deque(maxlen=60)
_lock = threading.Lock()
counts: Counter[str] = Counter()


def now() -> float:
    return time.monotonic() - START


def note(text: str) -> None:
    _steps.append(f"{now():9.3f} {text}")


def count(name: str, amount: int = 1) -> None:
    with _lock:
        counts[name] += amount


def fail(reason: str) -> NoReturn:
    """Ends the process at once, since other threads may be stuck in the kernel. The devices stay."""
    _lock.acquire()
    print("The last steps:", *_steps.copy(), f"FAILED with seed {seed} at {now():.3f}: {reason}", sep="\n", flush=True)
    os._exit(1)


def fail_on_exception(run: Callable[[], object]) -> None:
    try:
        run()
    except Exception as error:
        import traceback

        fail("".join(traceback.format_exception(error)))


def start_thread(run: Callable[[], object]) -> threading.Thread:
    thread = threading.Thread(target=fail_on_exception, args=(run,), daemon=True)
    thread.start()
    return thread


def describe_threads() -> str:
    import traceback

    frames, text = sys._current_frames(), ""
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and thread.ident in frames:
            with open(f"/proc/self/task/{thread.native_id}/wchan") as wait:
                text += f"\n{thread.name}, in {wait.read()}:\n"
            text += "".join(traceback.format_stack(frames[thread.ident], 4))
    return text
