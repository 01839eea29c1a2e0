"""A time limit that Ctrl-C ends early."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def countdown(seconds: float) -> Iterator[Callable[[], float]]:
    """Gives the seconds left. The first Ctrl-C makes that 0, and a second one interrupts as usual."""
    end = time.perf_counter() + seconds
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours = is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def stop(*_: Any) -> None:
        nonlocal end
        end = 0.0
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if is_ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield lambda: max(0.0, end - time.perf_counter())
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
