"""Where the members of a grid's families are in an NLP."""

from functools import cached_property
from itertools import count, repeat
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.shedding.formulation.builder import Family


class Places:
    """All arrays are by table row."""

    def __init__(self, families: dict[str, Family], variables: list[Any], constraints: list[Any]) -> None:
        self._families, self.variables, self._constraints = families, variables, constraints
        self._known: dict[str, Ints] = {}

    @cached_property
    def _columns(self) -> dict[int, int]:
        return dict(zip(map(id, self.variables), count(), strict=False))

    @cached_property
    def _rows(self) -> dict[int, int]:
        return dict(zip(map(id, self._constraints), count(), strict=False))

    def __getitem__(self, name: str) -> Ints:
        """The NLP's column or row, or -1."""
        if name not in self._known:
            family = self._families[name]
            places, members = self._columns if family.component.ctype is Var else self._rows, family.members
            self._known[name] = np.fromiter(map(places.get, map(id, members), repeat(-1)), np.intp, len(members))
        return self._known[name]

    def picked(self, name: str, values: Floats) -> Floats:
        """From values by the NLP's columns or rows, with 0 for what it lacks."""
        return np.append(values, 0.0)[self[name]]


def in_force(family: Family, among: Mask) -> list[int]:
    """The table rows that have a free variable or an active constraint."""
    members, rows = family.members, family.rows[among[family.rows]].tolist()
    if family.component.ctype is Var:
        return [row for row in rows if not members[row].fixed]
    return [row for row in rows if members[row].active]
