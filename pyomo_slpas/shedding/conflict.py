"""Why a grid is infeasible: the smallest relaxation of its limits that restores it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.nose import SUSPECT
from pyomo_slpas.plugin.outcome import Outcome, load_values
from pyomo_slpas.plugin.relaxation import (
    LAST_RESORT,
    Relaxation,
    Soft,
    Softener,
    explaining,
    smallest_relaxation,
    soft_bounds,
)
from pyomo_slpas.shedding import limits
from pyomo_slpas.shedding.formulation.builder import rows_of
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.piece import LimitKind
from pyomo_slpas.shedding.formulation.places import in_force
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.records import Limit
from pyomo_slpas.shedding.standing import modelers_rows
from pyomo_slpas.shedding.upper_branch import NOSE_MARGINS, above_the_nose, flat_voltages, highest_floors

# What a relaxation costs, a unit of the model. 0.01 p.u. of voltage counts as 0.1 p.u. of power,
# and a power balance gives way only when no limit can.
VOLTAGE_WEIGHT = 10.0


def soft_limits(blueprint: Blueprint, nlp: Any, floors: Floats | float = 0.0) -> Soft:
    """Every limit, the power balances and a modeler's constraints. The built-in ones note their kind and table row.

    No voltage may fall under its entry in `floors`.
    """
    positions, tables = cache(partial(_positions_in_force, blueprint, nlp)), []
    for kind in (*limits.kinds(blueprint), *_balances(blueprint)):
        weight = LAST_RESORT if kind.kind.endswith("balance") else VOLTAGE_WEIGHT if kind.unit == "p.u." else 1.0
        is_variable, hard = limits.is_on_variables(blueprint, kind), np.full(len(kind.values), kind.hard[kind.side > 0])
        rows = np.flatnonzero((positions(kind.component) >= 0) & np.isfinite(kind.values))
        ends = (np.maximum(hard, floors) if kind.kind == "vmin" else hard)[rows]
        fields = {"is_variable": is_variable, "side": kind.side, "weight": weight, "hard": ends, "number": rows}
        tables.append(soft_bounds(positions(kind.component)[rows], kind, **fields))
    rows = np.array(modelers_rows(blueprint, nlp.get_pyomo_constraints()), dtype=np.intp)
    which, upper = np.isfinite([nlp.constraints_lb()[rows], nlp.constraints_ub()[rows]]).T.nonzero()
    return np.concatenate([*tables, soft_bounds(rows[which], side=2 * upper - 1, weight=1.0)])


def softener_for_a_last_try(blueprint: Blueprint) -> Softener | None:
    """None where buses are cut out, since most conflicts there need only their place."""
    return None if blueprint.keeps("reactive") else partial(soft_limits, blueprint)


def limits_in_conflict(blueprint: Blueprint, outcome: Outcome) -> tuple[Limit, ...] | None:
    """The few limits whose easing makes the model feasible, by a solve with all of them soft. None if it needs none."""
    first = explaining(outcome.result, outcome.nlp, partial(soft_limits, blueprint), outcome.start, outcome.options)
    if (relaxation := _on_the_upper_branch(blueprint, outcome, first)) is None:
        return ()
    if _beyond_the_limits(blueprint, relaxation).max() <= outcome.options.tol:
        return None
    if (relaxation := _with_no_unit_below_its_minimum(blueprint, outcome, relaxation)) is None:
        return ()
    excesses = _beyond_the_limits(blueprint, relaxation)
    eased = np.flatnonzero(excesses > NEGLIGIBLE)
    eased = eased[np.argsort(-(relaxation.soft["weight"] * excesses)[eased], kind="stable")]
    found: dict[tuple[Any, ...], Limit] = {}
    columns = _positions_in_force(blueprint, outcome.nlp, "vm")
    vm = np.where(columns >= 0, relaxation.x[columns], Solution(blueprint).values("vm"))
    for soft, excess in zip(relaxation.soft[eased], excesses[eased].tolist(), strict=True):
        limit = _relaxed(blueprint, outcome, soft, excess, vm)
        found.setdefault((limit.kind, limit.bus, limit.branch, limit.generator, limit.name, limit.element), limit)
    return tuple(found.values())


def _balances(blueprint: Blueprint) -> Iterator[LimitKind]:
    zeros = np.zeros(blueprint.scenario.live.size)
    for name, unit in (("p_balance", "MW"), ("q_balance", "MVAr")):
        yield from (LimitKind(name, name, side, zeros, unit) for side in (-1, 1))


def _positions_in_force(blueprint: Blueprint, nlp: Any, name: str) -> Ints:
    """By table row, with -1 where the family has no free variable or active constraint."""
    places = blueprint.places_in(nlp)[name]
    found, rows = np.full(len(places), -1), in_force(blueprint.families[name], places >= 0)
    found[rows] = places[rows]
    return found


def _on_the_upper_branch(blueprint: Blueprint, outcome: Outcome, relaxation: Relaxation | None) -> Relaxation | None:
    """One collapsed bus can absorb what keeps many others too high, but no plan may use that."""
    nlp, floors = outcome.nlp, np.zeros(blueprint.scenario.live.size)
    voltages = _positions_in_force(blueprint, nlp, "vm")
    # The least margin seldom lifts a relaxation off that branch. The last turn has the highest floors.
    for margin in (*NOSE_MARGINS[1:], 0.0):
        if relaxation is None or not (relaxation.x[voltages[voltages >= 0]] < SUSPECT).any():
            break
        with _values_at(blueprint, outcome.variables, relaxation.x):
            raised = above_the_nose(blueprint, floors, margin)
        if raised is None:
            break
        floors = raised if margin else highest_floors(blueprint.scenario)
        start = outcome.start.copy()
        for name, values in flat_voltages(blueprint):
            columns = _positions_in_force(blueprint, nlp, name)
            start[columns[columns >= 0]] = values[columns >= 0]
        soft = soft_limits(blueprint, nlp, floors)
        relaxation = smallest_relaxation(nlp, soft, start, outcome.options, is_far=outcome.result.has_followed)
    return relaxation


def _with_no_unit_below_its_minimum(blueprint: Blueprint, outcome: Outcome, found: Relaxation) -> Relaxation | None:
    """The model lets one run there, but a plan would trip it and lose its help. So that counts as easing a limit."""
    if "pg_short" not in blueprint.families:
        return found
    columns = _positions_in_force(blueprint, outcome.nlp, "pg_short")
    columns = columns[columns >= 0]
    if not (found.x[columns] > TOLERANCE).any():
        return found
    soft = np.append(found.soft, soft_bounds(columns, is_variable=True, side=+1, weight=LAST_RESORT, hard=0.0))
    pinned = smallest_relaxation(outcome.nlp, soft, found.x, outcome.options, is_far=outcome.result.has_followed)
    return pinned and Relaxation(found.soft, pinned.x, pinned.excesses[: len(found.soft)])


@contextmanager
def _values_at(blueprint: Blueprint, variables: list[Any], x: Floats) -> Iterator[None]:
    blueprint.unloaded.load()
    before = np.array([variable.value for variable in variables])
    load_values(variables, x)
    try:
        yield
    finally:
        load_values(variables, before)


def _beyond_the_limits(blueprint: Blueprint, relaxation: Relaxation) -> Floats:
    """The excesses, without the way down from a floor to the bus's own limit."""
    excesses = relaxation.excesses.copy()
    for index in rows_of(excesses > 0) if np.any(blueprint.scenario.floors) else ():
        if (kind := (soft := relaxation.soft[index])["kind"]) and kind.kind == "vmin":
            excesses[index] = min(excesses[index], kind.values[soft["number"]] - relaxation.x[soft["position"]])
    return excesses


def _relaxed(blueprint: Blueprint, outcome: Outcome, soft: np.void, excess: float, vm: Floats) -> Limit:
    kind, side, row = soft["kind"], int(soft["side"]), int(soft["number"])
    if kind is None:
        bounds = outcome.nlp.constraints_ub() if side > 0 else outcome.nlp.constraints_lb()
        name, value = outcome.constraints[soft["position"]].name, float(bounds[soft["position"]])
        return Limit(kind="constraint", name=name, value=value, unit="", needed=value + side * excess)
    value, amount = float(kind.values[row]), excess * limits.units(blueprint, kind.unit)[0]
    if (bus := kind.current_at(row)) is not None:
        amount /= float(vm[bus]) ** 2
    needed = math.sqrt(value * (value + 2 * amount)) if kind.kind == "rating" else value + side * amount
    return limits.record(blueprint, kind, row, needed=needed)
