"""Why a grid is infeasible: the smallest relaxation of its limits that restores it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.nose import SUSPECT
from pyomo_slpas.plugin.outcome import Outcome, load_values
from pyomo_slpas.shedding import limits
from pyomo_slpas.shedding.conflict import LAST_RESORT, places_in_force, soft_limits, weights
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.piece import LimitKind
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.records import Limit
from pyomo_slpas.shedding.standing import modelers_rows
from pyomo_slpas.shedding.upper_branch import NOSE_MARGINS, above_the_nose, flat_voltages, highest_floors

DIGITS = 8  # of a p.u.; beyond the solver's tolerance is noise


def limits_in_conflict(blueprint: Blueprint, outcome: Outcome) -> tuple[Limit, ...] | None:
    """The few limits whose easing makes the model feasible, the dearest first. None if it turns out to need none."""
    costs, ends = weights(blueprint, outcome.nlp)
    relaxed = outcome if outcome.has_own_weights else outcome.relaxed(costs, ends)
    if relaxed.result.feasible:
        return None
    relaxed, ends = _on_the_upper_branch(blueprint, relaxed, ends)
    if (relaxation := _with_no_unit_below_its_minimum(blueprint, relaxed, costs, ends).result.relaxation) is None:
        return ()
    columns = places_in_force(blueprint, outcome.nlp, "vm")
    vm = np.where(columns >= 0, relaxation.x[columns], Solution(blueprint).values("vm"))
    excesses = relaxation.excesses.round(DIGITS)
    eased = [
        *_built_in(blueprint, outcome, excesses, costs, vm),
        *_modelers(blueprint, outcome, excesses),
    ]
    found: dict[tuple[Any, ...], Limit] = {}
    for _, limit in sorted(eased, key=lambda each: -each[0]):
        found.setdefault((limit.kind, limit.bus, limit.branch, limit.generator, limit.name, limit.element), limit)
    return tuple(found.values())


def _on_the_upper_branch(blueprint: Blueprint, outcome: Outcome, ends: Floats) -> tuple[Outcome, Floats]:
    """One collapsed bus can absorb what keeps many others too high, but no plan may use that."""
    nlp, floors = outcome.nlp, np.zeros(blueprint.scenario.live.size)
    voltages = places_in_force(blueprint, nlp, "vm")
    # The least margin seldom lifts a relaxation off that branch. The last turn has the highest floors.
    for margin in (*NOSE_MARGINS[1:], 0.0):
        if (relaxation := outcome.result.relaxation) is None or not (
            relaxation.x[voltages[voltages >= 0]] < SUSPECT
        ).any():
            break
        with _values_at(blueprint, outcome.variables, relaxation.x):
            raised = above_the_nose(blueprint, floors, margin)
        if raised is None:
            break
        floors, start = raised if margin else highest_floors(blueprint.scenario), outcome.start.copy()
        for name, values in flat_voltages(blueprint):
            columns = places_in_force(blueprint, nlp, name)
            start[columns[columns >= 0]] = values[columns >= 0]
        costs, ends = weights(blueprint, nlp, floors)
        outcome = outcome.relaxed(costs, ends, start)
    return outcome, ends


def _with_no_unit_below_its_minimum(blueprint: Blueprint, outcome: Outcome, costs: Floats, ends: Floats) -> Outcome:
    """The model lets one run there, but a plan would trip it and lose its help. So that counts as easing a limit."""
    if "pg_short" not in blueprint.families or (relaxation := outcome.result.relaxation) is None:
        return outcome
    columns = places_in_force(blueprint, outcome.nlp, "pg_short")
    if not (relaxation.x[columns := columns[columns >= 0]] > TOLERANCE).any():
        return outcome
    costs, ends = costs.copy(), ends.copy()
    costs[1, columns], ends[1, columns] = LAST_RESORT, 0.0
    return outcome.relaxed(costs, ends, relaxation.x)


@contextmanager
def _values_at(blueprint: Blueprint, variables: list[Any], x: Floats) -> Iterator[None]:
    blueprint.unloaded.load()
    before = np.array([variable.value for variable in variables])
    load_values(variables, x)
    try:
        yield
    finally:
        load_values(variables, before)


def _built_in(
    blueprint: Blueprint, outcome: Outcome, excesses: Floats, costs: Floats, vm: Floats
) -> Iterator[tuple[float, Limit]]:
    """Each eased limit, after what that costs."""
    for kind, rows, places in soft_limits(blueprint, outcome.nlp):
        beyond, prices = excesses[int(kind.side > 0), places], costs[int(kind.side > 0), places]
        if kind.kind == "vmin":  # without the way down from a floor to the bus's own limit
            beyond = np.minimum(beyond, kind.values[rows] - vm[rows])
        for place in np.flatnonzero(beyond > NEGLIGIBLE).tolist():
            yield prices[place] * beyond[place], _eased(blueprint, kind, int(rows[place]), float(beyond[place]), vm)


def _eased(blueprint: Blueprint, kind: LimitKind, row: int, excess: float, vm: Floats) -> Limit:
    value, amount = float(kind.values[row]), excess * limits.units(blueprint, kind.unit)[0]
    if (bus := kind.current_at(row)) is not None:
        amount /= float(vm[bus]) ** 2
    needed = math.sqrt(value * (value + 2 * amount)) if kind.kind == "rating" else value + kind.side * amount
    return limits.record(blueprint, kind, row, needed=needed)


def _modelers(blueprint: Blueprint, outcome: Outcome, excesses: Floats) -> Iterator[tuple[float, Limit]]:
    nlp = outcome.nlp
    for row in modelers_rows(blueprint, outcome.constraints):
        for side, bounds, excess in zip(
            (-1, 1),
            (nlp.constraints_lb(), nlp.constraints_ub()),
            excesses[:, nlp.n_primals() + row].tolist(),
            strict=True,
        ):
            if excess > NEGLIGIBLE:
                name, value = outcome.constraints[row].name, float(bounds[row])
                yield excess, Limit(kind="constraint", name=name, value=value, unit="", needed=value + side * excess)
