"""A result that has not been written to the model's variables, which takes as long as a warm solve's factorisations."""

from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.plugin.outcome import Outcome, load_values
from pyomo_slpas.shedding.formulation.builder import Family


class Unloaded:
    def __init__(self) -> None:
        self._x: Floats | None = None
        self._variables: list[Any] = []
        self._columns: dict[int, int] = {}
        self._by_family: dict[str, tuple[Ints, Ints, Ints]] = {}  # rows, their columns, and rows that have none

    def __reduce__(self) -> tuple[Any, ...]:
        return Unloaded, ()

    def hold(self, outcome: Outcome) -> None:
        if outcome.variables is not self._variables:
            self._variables, self._columns, self._by_family = outcome.variables, {}, {}
        self._x = outcome.result.x

    def load(self) -> None:
        if self._x is not None:
            load_values(self._variables, self._x)
        self._x = None

    def values(self, name: str, family: Family) -> Floats:
        """By table row, with 0 where there is no member. What the result lacks is the model's own."""
        if self._x is None:
            return np.array([0.0 if each is None else each.value for each in family.members], dtype=float)
        self._columns = self._columns or {id(variable): column for column, variable in enumerate(self._variables)}
        if name not in self._by_family:
            found = np.array([self._columns.get(id(family.members[row]), -1) for row in family.rows], dtype=np.intp)
            self._by_family[name] = family.rows[found >= 0], found[found >= 0], family.rows[found < 0]
        (rows, columns, lacking), values = self._by_family[name], np.zeros(len(family.members))
        values[rows] = self._x[columns]
        values[lacking] = np.array([family.members[row].value for row in lacking], dtype=float)
        return values
