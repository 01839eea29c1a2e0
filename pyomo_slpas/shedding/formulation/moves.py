"""A quantity's distance from where it stood, as a move up and a move down."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.shedding.formulation.builder import Builder
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting, Values
from pyomo_slpas.templates.algebra import Template


def declare_moves(build: Builder, name: str, element: str, chosen: Mask, value: Template, price: float = 0.0) -> None:
    """value = name_set + name_up - name_down, with any `price` on both."""
    build.parameters(f"{name}_set", element, chosen)
    moves = [build.variables(f"{name}_{way}", element, chosen) for way in ("up", "down")]
    rows = np.flatnonzero(chosen)
    up, down, target = (build.template(name + ending, rows) for ending in ("_up", "_down", "_set"))
    build.templated(f"{name}_move", element, chosen, value - up + down - target, 0.0, 0.0)
    if price:
        build.add_prices(price, [move[row] for row in rows.tolist() for move in moves])


def move_settings(name: str, target: Floats, active: Mask, most: Sequence[Any] = (np.inf, np.inf)) -> Iterator[Setting]:
    """`most` limits the move up and the move down."""
    yield Values(f"{name}_set", target)
    yield Range(f"{name}_up", 0.0, most[0], 0.0, ~active)
    yield Range(f"{name}_down", 0.0, most[1], 0.0, ~active)
    yield Active(f"{name}_move", active)
