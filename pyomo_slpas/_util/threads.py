"""Keeps BLAS on one thread: the dense products here are too small to share, and answers stay repeatable."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded() -> Iterator[None]:
    shared = [(library, count) for library in _libraries() if (count := library.num_threads or 1) > 1]
    try:
        for library, _ in shared:
            library.set_num_threads(1)
        yield
    finally:
        for library, count in shared:
            library.set_num_threads(count)
