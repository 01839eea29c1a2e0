"""A line on a terminal that says how a long call is getting on."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS, EVERY = 2.0, 0.5
_CLEAR = "\r\x1b[K"


@contextmanager
def progress_line(describe: Callable[[], str] | None) -> Iterator[None]:
    """On stderr, once the call has taken a while. The line is gone afterwards."""
    stream, began, done = sys.stderr, time.perf_counter(), threading.Event()
    if describe is None or not (stream and stream.isatty()):
        yield
        return

    def show() -> None:
        if done.wait(QUIET_SECONDS):
            return
        while not done.is_set():
            print(f"{_CLEAR}{time.perf_counter() - began:.0f} s: {describe()}", end="", file=stream, flush=True)
            done.wait(EVERY)
        print(_CLEAR, end="", file=stream, flush=True)

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
