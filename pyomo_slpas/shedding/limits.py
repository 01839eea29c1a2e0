"""A grid's limits as users know them, and the prices of those that bind."""

import dataclasses
import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.builder import rows_of
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.piece import LimitKind
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE
from pyomo_slpas.shedding.records import Limit
from pyomo_slpas.shedding.standing import modelers_rows

ON_LIMIT = 1e-6
PROBE = 1e-3  # p.u. of cost, for a central difference


def units(blueprint: Blueprint, unit: str) -> tuple[float, float, str]:
    """How many of `unit` make one of the model's, and the step that prices are quoted for."""
    named = {"p.u.": (1.0, 0.01, "0.01 p.u."), "degree": (180 / math.pi, 1.0, "degree"), "%": (100.0, 1.0, "1%")}
    return named.get(unit, (blueprint.scenario.case.base_mva, 1.0, unit))


def kinds(blueprint: Blueprint) -> Iterator[LimitKind]:
    for piece in blueprint.built_in:
        yield from piece.limits(blueprint.scenario)


def is_on_variables(blueprint: Blueprint, kind: LimitKind) -> bool:
    return blueprint.families[kind.component].component.ctype is Var


def _in_force(blueprint: Blueprint, kind: LimitKind, among: Container[int]) -> list[tuple[int, Any]]:
    """The table rows with a finite limit that counts, each with its variable or constraint, if its id is `among`."""
    family = blueprint.families[kind.component]
    members, rows = family.members, family.rows[np.isfinite(kind.values)[family.rows]].tolist()
    listed = [(row, members[row]) for row in rows if id(members[row]) in among]
    if is_on_variables(blueprint, kind):
        return [(row, variable) for row, variable in listed if not variable.fixed]
    return [(row, constraint) for row, constraint in listed if constraint.active]


def _forces(outcome: Outcome, least: float) -> dict[int, float]:
    """By id, the larger multipliers of bounds and constraints. Those of upper limits are positive."""
    result = outcome.result
    return {
        id(parts[place]): float(forces[place])
        for parts, forces in ((outcome.variables, -result.reduced_costs), (outcome.constraints, result.multipliers))
        for place in rows_of(abs(forces) > least)
    }


def _met(blueprint: Blueprint, kind: LimitKind, among: Container[int]) -> list[tuple[int, Any]]:
    """Those in force, without the variables that are off this limit."""
    listed = _in_force(blueprint, kind, among)
    if not (listed and is_on_variables(blueprint, kind)):
        return listed
    limits = (kind.values / units(blueprint, kind.unit)[0]).tolist()
    return [(row, variable) for row, variable in listed if abs(variable.value - limits[row]) <= ON_LIMIT]


def record(blueprint: Blueprint, kind: LimitKind, row: int, **more: Any) -> Limit:
    scenario, element = blueprint.scenario, blueprint.families[kind.component].element
    place: dict[str, Any] = {element: row + 1} if element in ("branch", "generator") else {}
    if element != "branch":
        bus = scenario.bus_of(element)[row] if kind.buses is None else kind.buses[row]
        place |= {
            "bus": int(scenario.case.bus[bus, Bus.NUMBER]),
            "name": "".join(scenario.case.bus_names[bus : bus + 1]),
        }
    return Limit(
        kind=kind.kind,
        value=float(kind.values[row]),
        unit=kind.unit,
        element=scenario.name_of(element, row),
        **place,
        **more,
    )


def _weight_in_objective(blueprint: Blueprint, outcome: Outcome) -> float:
    """What a unit of this grid's cost adds to the minimised objective; 0 if that is about something else."""
    objective, constant = outcome.objective, blueprint.lost_cost
    if objective is None or blueprint.is_the_cost(objective):
        return 0.0 if objective is None else max(outcome.sense, 0.0)
    was, sides = constant.value, []
    for change in (PROBE, -PROBE):
        constant.set_value(was + change)
        sides.append(number(objective.expr))
    constant.set_value(was)
    weight = outcome.sense * (sides[0] - sides[1]) / (2 * PROBE)
    return weight if weight > 0 else 0.0


def binding_limits(blueprint: Blueprint, outcome: Outcome | None) -> tuple[Limit, ...]:
    """Voltages on a limit, and every other limit that has a price. The dearest come first.

    Prices are in this grid's severity. Where the objective is about something else, the limits
    that hold it back are listed without one.
    """
    blueprint.unloaded.load()
    weight = _weight_in_objective(blueprint, outcome) if outcome else 0.0
    base, found = blueprint.scenario.case.base_mva, dict[tuple[str, str, int], Limit]()
    forces = _forces(outcome, NEGLIGIBLE * (weight or 1)) if outcome else {}
    voltages = set(map(id, blueprint.families["vm"].members))
    solved = set(map(id, outcome.variables if outcome else ()))
    for kind in kinds(blueprint):
        size, step, per = units(blueprint, kind.unit)
        for row, member in _met(blueprint, kind, voltages if kind.component == "vm" else forces):
            force = max(0.0, kind.side * forces.get(id(member), 0.0))
            price = force * base * step / size / (weight or 1) if force or id(member) in solved else None
            if price or kind.component == "vm":
                if other_end := found.get(key := (kind.kind, kind.component if kind.buses is not None else "", row)):
                    price = (price or 0) + (other_end.price or 0)
                found[key] = record(blueprint, kind, row, price=price, per=per)
    limits = list(found.values())
    if outcome:
        priced = [constraint for constraint in outcome.constraints if id(constraint) in forces]
        for constraint in map(priced.__getitem__, modelers_rows(blueprint, priced)):
            force = forces[id(constraint)]
            bound, price = constraint.ub if force > 0 else constraint.lb, abs(force) * base / (weight or 1)
            limits.append(Limit(kind="constraint", name=constraint.name, value=bound, unit="", price=price, per="unit"))
    limits.sort(key=lambda limit: -(limit.price or 0))
    return tuple(limit if weight else dataclasses.replace(limit, price=None) for limit in limits)
