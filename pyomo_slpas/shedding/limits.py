"""A grid's limits as users know them, and the prices of those that bind."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.ratings import mva_of
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.builder import rows_of
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.piece import LimitKind
from pyomo_slpas.shedding.formulation.places import in_force
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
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


def _forces(blueprint: Blueprint, outcome: Outcome | None, kind: LimitKind) -> Floats:
    """By table row, the multipliers, positive where they press on this limit. NaN for what was not solved."""
    if outcome is None:
        return np.full(len(kind.values), np.nan)
    result, places = outcome.result, blueprint.places_in(outcome.nlp)
    forces = -result.reduced_costs if is_on_variables(blueprint, kind) else result.multipliers
    return np.where(places[kind.component] < 0, np.nan, kind.side * places.picked(kind.component, forces))


def balance_prices(blueprint: Blueprint, outcome: Outcome) -> list[Floats]:
    """By bus, what one more unit of active load would cost, and one of reactive load."""
    places, multipliers = blueprint.places_in(outcome.nlp), outcome.result.multipliers
    return [places.picked(name, multipliers) for name in ("p_balance", "q_balance")]


def rating_prices(blueprint: Blueprint, outcome: Outcome) -> Floats:
    """By branch, what one more unit of its rating would save."""
    forces = [_forces(blueprint, outcome, kind) for kind in kinds(blueprint) if kind.kind == "rating"]
    return sum((np.fmax(each, 0) for each in forces), np.zeros(len(blueprint.scenario.case.branch)))


def voltage_pressure(blueprint: Blueprint, outcome: Outcome) -> Floats:
    """By bus, the multiplier of its voltage limit: positive at the upper one, and negative at the lower."""
    forces = blueprint.places_in(outcome.nlp).picked("vm", -outcome.result.reduced_costs)
    vm, limits = Solution(blueprint).values("vm"), blueprint.scenario.case.bus[:, [Bus.VMIN, Bus.VMAX]].T
    is_free = ~(blueprint.scenario.regulation.held & blueprint.recipe.is_the_papers)
    return np.nan_to_num(forces) * (abs(vm - limits) <= ON_LIMIT).any(axis=0) * is_free


def _met(blueprint: Blueprint, solution: Solution, kind: LimitKind, among: Mask) -> list[int]:
    """The table rows where it is finite and in force, without the variables that are off it."""
    among = among & np.isfinite(kind.values)
    if is_on_variables(blueprint, kind) and among.any():
        among &= abs(solution.values(kind.component) - kind.values / units(blueprint, kind.unit)[0]) <= ON_LIMIT
    return in_force(blueprint.families[kind.component], among)


def record(blueprint: Blueprint, kind: LimitKind, row: int, **more: Any) -> Limit:
    scenario, element = blueprint.scenario, blueprint.families[kind.component].element
    place: dict[str, Any] = {element: row + 1} if element in ("branch", "generator") else {}
    if element != "branch":
        bus = (scenario.bus_of(element) if kind.buses is None else kind.buses)[row]
        place |= {
            "bus": int(scenario.case.bus[bus, Bus.NUMBER]),
            "name": "".join(scenario.case.bus_names[bus : bus + 1]),
        }
    value, name = float(kind.values[row]), scenario.name_of(element, row)
    limit = Limit(kind=kind.kind, value=value, unit=kind.unit, element=name, **place, **more)
    return limit if (at := kind.current_at(row)) is None else _in_amperes(limit, scenario.case.bus[at, Bus.BASE_KV])


def _in_amperes(limit: Limit, kv: float) -> Limit:
    mva, unit = (mva_of(1, float(kv)), "A") if kv > 0 else (1.0, "MVA at 1 p.u.")
    needed, price = limit.needed and limit.needed / mva, limit.price and limit.price * mva
    return dataclasses.replace(
        limit, value=limit.value / mva, unit=unit, needed=needed, price=price, per=limit.per and unit
    )


def _weight_in_objective(blueprint: Blueprint, outcome: Outcome) -> float:
    """What a unit of this grid's cost adds to the minimised objective; 0 if that is about something else."""
    objective, constant = outcome.objective, blueprint.lost_cost
    if objective is None or blueprint.is_the_cost(objective):
        return 0.0 if objective is None else max(outcome.sense, 0.0)
    blueprint.unloaded.load()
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
    weight = _weight_in_objective(blueprint, outcome) if outcome else 0.0
    base, found = blueprint.scenario.case.base_mva, dict[tuple[str, str, int], Limit]()
    solution, least = Solution(blueprint), NEGLIGIBLE * (weight or 1)
    for kind in kinds(blueprint):
        size, step, per = units(blueprint, kind.unit)
        forces = _forces(blueprint, outcome, kind)
        rows = _met(blueprint, solution, kind, ((forces > least) | (kind.component == "vm")) & kind.has_range)
        for row, force in zip(rows, forces[rows].tolist(), strict=True):
            price = None if math.isnan(force) else force * base * step / size / (weight or 1) if force > least else 0.0
            if price and (bus := kind.current_at(row)) is not None:
                price *= float(solution.values("vm")[bus]) ** 2
            limit = record(blueprint, kind, row, price=price, per=per)
            key = (kind.kind, kind.component if kind.buses is not None else f"{limit.value} {limit.unit}", row)
            if other_end := found.get(key):
                limit = dataclasses.replace(limit, price=(limit.price or 0) + (other_end.price or 0))
            found[key] = limit
    limits = list(found.values())
    if outcome:
        multipliers = outcome.result.multipliers[: len(outcome.constraints)]
        priced = rows_of(abs(multipliers) > least)
        for row in map(priced.__getitem__, modelers_rows(blueprint, [outcome.constraints[row] for row in priced])):
            constraint, force = outcome.constraints[row], float(multipliers[row])
            bound, price = constraint.ub if force > 0 else constraint.lb, abs(force) * base / (weight or 1)
            limits.append(Limit(kind="constraint", name=constraint.name, value=bound, unit="", price=price, per="unit"))
    limits.sort(key=lambda limit: -(limit.price or 0))
    return tuple(limit if weight else dataclasses.replace(limit, price=None) for limit in limits)
