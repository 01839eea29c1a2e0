"""Where a solve without a feasible point has left its violation, and what it may relax to find one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding import limits
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.piece import LimitKind
from pyomo_slpas.shedding.formulation.places import in_force
from pyomo_slpas.shedding.standing import modelers_rows

# What a relaxation costs, a unit of the model. 0.01 p.u. of voltage counts as 0.1 p.u. of power,
# and a power balance gives way only when no limit can.
VOLTAGE_WEIGHT, LAST_RESORT = 10.0, 1000.0


def violations_by_bus(blueprint: Blueprint, outcome: Outcome) -> Floats:
    """A branch's violation counts at its end with fewer branches."""
    live, places, rows = blueprint.scenario.live, blueprint.places_in(outcome.nlp), outcome.violated_rows()
    violations = sum_by(np.array(rows, dtype=np.intp), outcome.result.violations[rows], len(outcome.constraints))
    degree = np.bincount(live.from_bus, live.branch_on, live.size) + np.bincount(live.to_bus, live.branch_on, live.size)
    lesser_end = np.where(degree[live.from_bus] < degree[live.to_bus], live.from_bus, live.to_bus)
    by_bus = np.zeros(live.size)
    for name, family in blueprint.families.items():
        if family.component.ctype is Constraint:
            buses = lesser_end if family.element == "branch" else blueprint.scenario.bus_of(family.element)
            np.add.at(by_bus, buses, places.picked(name, violations))
    return by_bus


def weights(blueprint: Blueprint, nlp: Any, floors: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The costs and limits for `Outcome.relaxed`. No voltage may fall under its entry in `floors`."""
    n = nlp.n_primals()
    costs = np.tile(np.append(np.full(n, np.inf), np.full(nlp.n_constraints(), LAST_RESORT)), (2, 1))
    costs[:, n + np.array(modelers_rows(blueprint, nlp.get_pyomo_constraints()), dtype=np.intp)] = 1.0
    ends = np.tile([[-np.inf], [np.inf]], n)
    for kind, rows, places in soft_limits(blueprint, nlp):
        side = int(kind.side > 0)
        costs[side, places] = (
            LAST_RESORT if kind.kind.endswith("balance") else VOLTAGE_WEIGHT if kind.unit == "p.u." else 1.0
        )
        if limits.is_on_variables(blueprint, kind):
            hard = np.full(len(kind.values), kind.hard[side])
            ends[side, places] = (np.maximum(hard, floors) if kind.kind == "vmin" else hard)[rows]
    return costs, ends


def soft_limits(blueprint: Blueprint, nlp: Any) -> Iterator[tuple[LimitKind, Ints, Ints]]:
    """Each limit and balance, with the table rows in force and their places among variables and then rows."""
    zeros = np.zeros(blueprint.scenario.live.size)
    balances = [
        LimitKind(name, name, side, zeros, unit)
        for name, unit in (("p_balance", "MW"), ("q_balance", "MVAr"))
        for side in (-1, 1)
    ]
    for kind in (*limits.kinds(blueprint), *balances):
        places = places_in_force(blueprint, nlp, kind.component)
        rows = np.flatnonzero((places >= 0) & np.isfinite(kind.values))
        yield kind, rows, places[rows] + nlp.n_primals() * (not limits.is_on_variables(blueprint, kind))


def places_in_force(blueprint: Blueprint, nlp: Any, name: str) -> Ints:
    """By table row, with -1 where the family has no free variable or active constraint."""
    places = blueprint.places_in(nlp)[name]
    found, rows = np.full(len(places), -1), in_force(blueprint.families[name], places >= 0)
    found[rows] = places[rows]
    return found
