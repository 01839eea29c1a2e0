"""Interpreter settings that spare bulk work and a command's start needless effort."""

import gc
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

MAX_RECURSION = 1_000_000  # safe from Python 3.11 on, where Python calls use no C stack
RARE_COLLECTIONS = 5_000_000  # objects between two passes of the cycle collector


class _Setting:
    """The first thread to come changes it, and the last to leave puts it back."""

    def __init__(self, change: Callable[[], Callable[[], object]]) -> None:
        self._change, self._lock, self._users = change, threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo = self._change()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo()


@_Setting
def rare_collections() -> Callable[[], object]:
    """For work that drops its model at the end. The collector then passes over it once, and only to free it."""
    thresholds = gc.get_threshold()
    if 0 < thresholds[0] < RARE_COLLECTIONS:
        gc.set_threshold(RARE_COLLECTIONS)
    return lambda: gc.set_threshold(*thresholds)


@_Setting
def bulk_work() -> Callable[[], object]:
    """Allow deep recursion, and pause the cycle collector, whose passes double the time of big builds."""
    collecting, limit = gc.isenabled(), sys.getrecursionlimit()
    gc.disable()
    sys.setrecursionlimit(max(limit, MAX_RECURSION))

    def undo() -> None:
        sys.setrecursionlimit(limit)
        if collecting:
            gc.enable()

    return undo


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
