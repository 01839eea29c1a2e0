"""Phrases that several packages' messages share."""

from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import Any


def joined(parts: Sequence[str]) -> str:
    """Such as 'a, b and c'."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def first_few(items: Collection[Any], most: int, spelt: Callable[[Any], str] = str) -> str:
    """Such as '3, 4 and 9 more'."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(spelt, islice(items, most))) + more
