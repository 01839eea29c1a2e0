"""Interpreter settings that bulk work changes for a moment."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

MAX_RECURSION = 1_000_000  # safe from Python 3.11 on, where Python calls use no C stack
RARE_COLLECTIONS = 5_000_000  # objects between two passes of the cycle collector


@contextmanager
def rare_collections() -> Iterator[None]:
    """For work that drops its model at the end. The collector then passes over it once, and only to free it."""
    thresholds = gc.get_threshold()
    is_frequent = 0 < thresholds[0] < RARE_COLLECTIONS
    if is_frequent:
        gc.set_threshold(RARE_COLLECTIONS)
    try:
        yield
    finally:
        if is_frequent:
            gc.set_threshold(*thresholds)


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
