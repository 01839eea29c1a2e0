"""A modeler's injections: what they add up to, and that they stop at a dark bus."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import ConstraintList, value
from pyomo.core.expr.numvalue import is_fixed, is_potentially_variable

from pyomo_slpas._util.arrays import Complexes, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, bus_rows


class Injection(NamedTuple):
    bus: int
    row: int
    p: Any
    q: Any


class Injections:
    def __init__(self) -> None:
        self.listed: list[Injection] = []
        self.stopped: Any = None  # constraints that hold an injection at 0
        self._stops: list[tuple[int, Any]] = []  # each with its bus's row

    def add(self, model: Any, case: Case, bus: int, p: Any, q: Any) -> Injection:
        if bus not in model.buses:
            raise InputError(f"{case.name}: there is no bus {bus!r} in service")
        self.listed.append(injection := Injection(bus, int(bus_rows(case, np.array([bus]))[0]), p, q))
        for power in filter(is_potentially_variable, (p, q)):
            if self.stopped is None:
                self.stopped = ConstraintList()
                model.add_component(unique_component_name(model, "dark_injection"), self.stopped)
            self._stops.append((injection.row, stop := self.stopped.add(power == 0)))
            stop.deactivate()
        return injection

    def follow(self, dark: Mask) -> list[Any]:
        """Hold each injection at a dark bus at 0, if it can be 0. Returns the constraints that changed."""
        changed = []
        for row, stop in self._stops:
            if (wanted := bool(dark[row]) and _can_be_zero(stop.body)) != stop.active:
                (stop.activate if wanted else stop.deactivate)()
                changed.append(stop)
        return changed

    def by_bus(self, size: int) -> Complexes:
        injected = np.zeros(size, dtype=complex)
        for _, row, p, q in self.listed:
            injected[row] += complex(number(p), number(q))
        return injected


def number(expression: Any) -> float:
    """NaN where it has no value, which fails the audit."""
    try:
        found = value(expression, exception=False)
        return np.nan if found is None else float(found)
    except (TypeError, ValueError, ArithmeticError):
        return np.nan


def _can_be_zero(power: Any) -> bool:
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    if is_fixed(power):
        return False
    low, high = compute_bounds_on_expr(power)
    return (low is None or low <= 0) and (high is None or high >= 0)
