"""Phrases that several packages' messages share."""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import islice
from typing import Any

_STEERING = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u061c\\u200e\\u200f\\u2028-\\u202e\\u2066-\\u2069]")


def printable(text: str) -> str:
    """Users' text must not steer a terminal, nor turn the direction of what follows it."""
    return _STEERING.sub(" ", text)


def joined(parts: Sequence[str]) -> str:
    """Such as 'a, b and c'."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def first_few(items: Collection[Any], most: int, spelt: Callable[[Any], str] = str) -> str:
    """Such as '3, 4 and 9 more'."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(spelt, islice(items, most))) + more
