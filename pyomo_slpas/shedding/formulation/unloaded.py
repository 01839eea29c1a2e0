"""A result that has not been written to the model's variables, which takes as long as a warm solve's factorisations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.shedding.formulation.builder import Family

if TYPE_CHECKING:
    from pyomo_slpas.plugin.outcome import Outcome


class Unloaded:
    def __init__(self) -> None:
        self._outcome: Outcome | None = None
        self._nlp: Any = None
        self._columns: dict[int, int] = {}
        self._by_family: dict[str, Ints] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Unloaded, ()

    def hold(self, outcome: "Outcome") -> None:
        self._outcome = outcome

    def load(self) -> None:
        if self._outcome:
            self._outcome.load()
        self._outcome = None

    def values(self, name: str, family: Family) -> Floats:
        """By table row, with 0 where there is no member. What the result lacks is the model's own."""
        if self._outcome is None:
            return np.array([0.0 if each is None else each.value for each in family.members], dtype=float)
        if self._outcome.nlp is not self._nlp:
            self._nlp, self._by_family = self._outcome.nlp, {}
            self._columns = {id(variable): column for column, variable in enumerate(self._outcome.variables)}
        if name not in self._by_family:
            self._by_family[name] = np.array(
                [self._columns.get(id(each), -1) for each in family.members], dtype=np.intp
            )
        columns, values = self._by_family[name], np.zeros(len(family.members))
        values[columns >= 0] = self._outcome.result.x[columns[columns >= 0]]
        lacking = family.rows[columns[family.rows] < 0].tolist()
        values[lacking] = np.array([family.members[row].value for row in lacking], dtype=float)
        return values
