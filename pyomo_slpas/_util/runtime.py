"""Interpreter settings that bulk work changes for a moment."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

MAX_RECURSION = 1_000_000  # safe from Python 3.11 on, where Python calls use no C stack


@contextmanager
def bulk_work() -> Iterator[None]:
    """Allow deep recursion, and pause the cycle collector, whose passes double the time of big builds."""
    collecting, limit = gc.isenabled(), sys.getrecursionlimit()
    gc.disable()
    sys.setrecursionlimit(max(limit, MAX_RECURSION))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        if collecting:
            gc.enable()
