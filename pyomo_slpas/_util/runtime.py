"""Interpreter settings that spare bulk work and a command's start needless effort."""

import gc
import importlib.util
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


def put_off(package: str, parts: tuple[str, ...]) -> None:
    """Load these submodules only when something looks into them."""
    parent = importlib.import_module(package)
    for part in parts:
        name = f"{package}.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(parent, part, module)
