"""Declares components on a model by table row, and collects the terms of its sums."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Expression, Param, Reals, Set, Var
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.shedding.scenario import Scenario


class Family(NamedTuple):
    """One indexed component."""

    element: str  # "bus", "branch" or "generator"
    rows: Ints  # the table rows that have a member
    members: list[Any]  # by table row; None where there is none


class Ledger:
    """`p[row]` and `q[row]` list what leaves a bus, and must sum to zero; `cost` sums to the objective."""

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self.model = model
        self.scenario = scenario
        self.families: dict[str, Family] = {}
        case = scenario.case
        self._labels: dict[str, Any] = {
            "bus": bus_numbers(case),
            "branch": range(1, len(case.branch) + 1),
            "generator": range(1, len(case.gen) + 1),
        }
        self.p: list[list[Any]] = [[] for _ in case.bus]
        self.q: list[list[Any]] = [[] for _ in case.bus]
        self.cost: list[Any] = []
        self.squares: list[Any] = []  # each bus's voltage magnitude, squared
        self.flows: dict[int, Callable[[], tuple[Any, ...]]] = {}  # by branch row: p and q at both ends
        self._sets: dict[tuple[str, bytes], Any] = {}

    def __getitem__(self, name: str) -> list[Any]:
        return self.families[name].members

    def index(self, name: str, element: str, chosen: Mask) -> None:
        """Give a name to a set that components are then declared on."""
        self._sets.pop((element, chosen.tobytes()), None)  # one set cannot have two names
        self.model.add_component(name, self._set(element, chosen))

    def variables(self, name: str, element: str, chosen: Mask) -> list[Any]:
        return self._add(name, element, chosen, Var(self._set(element, chosen)))

    def parameters(self, name: str, element: str, chosen: Mask) -> list[Any]:
        return self._add(
            name, element, chosen, Param(self._set(element, chosen), mutable=True, initialize=0.0, within=Reals)
        )

    def constraints(self, name: str, element: str, chosen: Mask, rule: Callable[[int], Any]) -> None:
        self._add(name, element, chosen, Constraint(self._set(element, chosen), rule=self._rule(element, chosen, rule)))

    def expressions(self, name: str, element: str, chosen: Mask, rule: Callable[[int], Any]) -> list[Any]:
        return self._add(
            name, element, chosen, Expression(self._set(element, chosen), rule=self._rule(element, chosen, rule))
        )

    def _rule(self, element: str, chosen: Mask, rule: Callable[[int], Any]) -> dict[int, Any]:
        """A table rather than a function, which would keep the model from being pickled."""
        labels = self._labels[element]
        return {labels[row]: rule(row) for row in rows_of(chosen)}

    def _set(self, element: str, chosen: Mask) -> Any:
        key = (element, chosen.tobytes())
        if key not in self._sets:
            labels = self._labels[element]
            self._sets[key] = Set(initialize=[labels[row] for row in rows_of(chosen)], dimen=1)
        return self._sets[key]

    def _add(self, name: str, element: str, chosen: Mask, component: Any) -> list[Any]:
        self.model.add_component(name, component)
        members: list[Any] = [None] * len(chosen)
        for row, member in zip(rows_of(chosen), component.values(), strict=True):
            members[row] = member
        self.families[name] = Family(element, np.flatnonzero(chosen), members)
        return members


def rows_of(chosen: Mask) -> list[int]:
    return np.flatnonzero(chosen).tolist()


def total(terms: Iterable[Any]) -> Any:
    return SumExpression(list(terms))
