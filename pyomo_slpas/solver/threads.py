"""Keeps BLAS on one thread: the dense products here are too small to share, and answers stay repeatable."""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    return ThreadpoolController()


def single_threaded() -> Any:
    return _controller().limit(limits=1, user_api="blas")
