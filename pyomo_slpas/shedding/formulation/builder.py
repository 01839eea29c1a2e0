"""What pieces declare their parts with."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Expression, Param, Reals, Set, Var
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.network import tap_ratios
from pyomo_slpas.shedding.formulation.flows import Voltage
from pyomo_slpas.shedding.formulation.injections import Injections
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.templates.algebra import Formula, Parts, Template
from pyomo_slpas.templates.deferred import Definition
from pyomo_slpas.templates.internals import add_constraints, add_expressions, add_parameters, add_variables, members_of

Fill = Callable[[Any, list[int]], Iterable[Any]]  # a component's members, from it and its labels


class Family(NamedTuple):
    """One indexed component that follows a table of the case."""

    component: Any
    element: str  # "bus", "branch", "generator" or "dcline"
    rows: Ints  # the table rows that have a member
    members: list[Any]  # by table row; None where there is none


class Tap(NamedTuple):
    """Numbers or expressions; None leaves the file's."""

    ratio: Any = None
    shift: Any = None  # radians


class Builder:
    """Public are `model`, `case`, `add_injection`, `add_cost` and `set_tap`.

    The rest works by table row. `p[row]` and `q[row]` list what leaves a bus, and must sum to zero.
    What every branch or bus has is written once, as a template.
    """

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self.model, self.case, self.scenario = model, scenario.case, scenario
        self.families: dict[str, Family] = {}
        self._labels: dict[str, Any] = {
            "bus": bus_numbers(self.case),
            "branch": range(1, len(self.case.branch) + 1),
            "generator": range(1, len(self.case.gen) + 1),
            "dcline": range(1, len(self.case.dcline) + 1),
        }
        self.p: dict[int, list[Any]] = defaultdict(list)
        self.q: dict[int, list[Any]] = defaultdict(list)
        self.p_templates: list[tuple[Ints, Template]] = []  # each after the buses of its rows
        self.q_templates: list[tuple[Ints, Template]] = []
        self.cost: list[Any] = []  # templates and Pyomo's expressions
        self._filed_taps = np.array([tap_ratios(self.case), np.radians(self.case.branch[:, Branch.SHIFT])])
        self.injections = Injections()
        self.taps: dict[int, Tap] = {}
        self._sets: dict[tuple[str, bytes], Any] = {}
        self._templates: dict[str, Template] = {}

    def add_injection(self, bus: int, p: Any = 0.0, q: Any = 0.0) -> None:
        """Inject `p` and `q` at a bus: numbers or expressions, in per unit. The audit counts them."""
        injection = self.injections.add(self.model, self.case, bus, p, q)
        self.p[injection.row].append(-p)
        self.q[injection.row].append(-q)

    def add_cost(self, cost: Any) -> None:
        """Add to the objective and the severity. A p.u. of load shed costs 1."""
        self.cost.append(cost)

    def add_prices(self, price: float, variables: list[Any]) -> None:
        self.cost.append(Formula(lambda variable: price * variable, Parts(variables)))

    def set_tap(self, branch: int, ratio: Any = None, shift: Any = None) -> None:
        """Replace a branch's tap ratio or its shift in radians, by a number, a parameter or a variable."""
        if branch not in self.model.branches:
            raise InputError(f"{self.case.name}: there is no branch {branch!r} between buses in service")
        taken, asked = self.taps.get(branch - 1, Tap()), Tap(ratio, shift)
        if any(old is not None and new is not None for old, new in zip(taken, asked, strict=True)):
            raise InputError(f"{self.case.name}: the tap of branch {branch} is set twice")
        self.taps[branch - 1] = Tap(*(old if new is None else new for old, new in zip(taken, asked, strict=True)))

    def tap(self, row: int) -> tuple[Any, Any]:
        """A branch's ratio and shift: what a piece has set, or else the file's."""
        filed, taken = self._filed_taps[:, row].tolist(), self.taps.get(row, Tap())
        ratio, shift = (old if new is None else new for old, new in zip(filed, taken, strict=True))
        return ratio, shift

    def taps_of(self, rows: Ints) -> Tap:
        """Arrays of the file's, or templates if a piece has set any."""
        if not self.taps:
            return Tap(*self._filed_taps[:, rows])
        pairs = [self.tap(row) for row in rows.tolist()]
        return Tap(Parts([ratio for ratio, _ in pairs]), Parts([shift for _, shift in pairs]))

    def voltage(self, bus: int) -> Voltage:
        return Voltage(self["vm"][bus], self["vm"][bus] ** 2, self["va"][bus])

    def template(self, name: str, rows: Ints) -> Template:
        """A component's members at these table rows."""
        if name not in self._templates:
            self._templates[name] = Parts(self[name])
        return self._templates[name][rows]

    def __getitem__(self, name: str) -> list[Any]:
        return self.families[name].members

    def index(self, name: str, element: str, chosen: Mask) -> None:
        """Give a name to a set that components are then declared on."""
        self._sets.pop((element, chosen.tobytes()), None)  # one set cannot have two names
        self.model.add_component(name, self._set(element, chosen))

    def variables(self, name: str, element: str, chosen: Mask) -> list[Any]:
        return self._add(name, element, chosen, Var(self._set(element, chosen), dense=False), add_variables)

    def parameters(self, name: str, element: str, chosen: Mask) -> list[Any]:
        parameter = Param(self._set(element, chosen), mutable=True, within=Reals)
        return self._add(name, element, chosen, parameter, add_parameters)

    def constraints(self, name: str, element: str, chosen: Mask, rule: Callable[[int], Any]) -> None:
        labels = self._labels[element]
        # A table rather than a function, which would keep the model from being pickled.
        table = {labels[row]: rule(row) for row in rows_of(chosen)}
        self._add(name, element, chosen, Constraint(self._set(element, chosen), rule=table), _own_members)

    def templated(self, name: str, element: str, chosen: Mask, bodies: Template, low: Any, high: Any) -> None:
        """Constraints. `bodies`, and limits that are arrays, have an entry for each chosen row."""
        sides = (_limits(side, bodies.size) for side in (low, high))
        fill = partial(add_constraints, definitions=map(Definition, repeat(bodies), range(bodies.size), *sides))
        self._add(name, element, chosen, Constraint(self._set(element, chosen)), fill)

    def expressions(self, name: str, element: str, chosen: Mask) -> list[Any]:
        """Without bodies, so that other pieces can use them before those are known."""
        return self._add(name, element, chosen, Expression(self._set(element, chosen), rule={}), add_expressions)

    def _set(self, element: str, chosen: Mask) -> Any:
        key = (element, chosen.tobytes())
        if key not in self._sets:
            labels = self._labels[element]
            self._sets[key] = Set(initialize=[labels[row] for row in rows_of(chosen)], dimen=1)
        return self._sets[key]

    def _add(self, name: str, element: str, chosen: Mask, component: Any, fill: Fill) -> list[Any]:
        self.model.add_component(name, component)
        rows, members = chosen.nonzero()[0], [None] * len(chosen)
        for row, member in zip(rows.tolist(), fill(component, list(component.index_set())), strict=True):
            members[row] = member
        self.families[name] = Family(component, element, rows, members)
        return members


def _limits(side: Any, size: int) -> list[float | None]:
    return [None if math.isinf(limit) else limit for limit in np.full(size, side).tolist()]


def _own_members(component: Any, labels: list[int]) -> Iterable[Any]:
    return members_of(component)


def rows_of(chosen: Mask) -> list[int]:
    return chosen.nonzero()[0].tolist()


def total(terms: Iterable[Any]) -> Any:
    return SumExpression(list(terms))
