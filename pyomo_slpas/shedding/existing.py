"""The limits that a file's own power flow breaks, before any damage."""

import dataclasses
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.flow.power_flow import PowerFlow
from pyomo_slpas.grid.flow.violations import Bound, Point, Violation, violations
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import regulation
from pyomo_slpas.shedding.before import limits_at
from pyomo_slpas.shedding.policy import Policy
from pyomo_slpas.shedding.records import Limit

MARGIN = 1e-6  # p.u.: a limit exactly at the solution would leave the solver no room for rounding
NO_POWER_FLOW = "the unchanged file's power flow has no solution that we can find"


def tolerating(case: Case, policy: Policy, kept: frozenset[str]) -> tuple[Case, tuple[Limit, ...]]:
    """The case with the broken limits widened, and those limits. It warns if there is no power flow."""
    if not (flow := _flow(policy, kept)).converged:
        return dataclasses.replace(case, warnings=(*case.warnings, f"{NO_POWER_FLOW}, so nothing is tolerated")), ()
    limits = _limits(case, policy, flow, kept)
    tolerated = tuple(_as_limit(each) for each in violations(case, limits, TOLERANCE / 10))
    for bound in limits:
        # A regulator that rests on its limit passes it by rounding at most.
        broken = bound.excess(case) > (TOLERANCE / 10 if bound.family in ("active", "reactive") else 0)
        case = _widened(case, bound, broken, bound.values + bound.side * MARGIN * bound.per_unit(case))
    return case, tolerated


def broken_as_filed(case: Case, policy: Policy, kept: frozenset[str]) -> tuple[Violation, ...] | None:
    """The limits in force that the unchanged file breaks, or None if it has no power flow."""
    if not (flow := _flow(policy, kept)).converged:
        return None
    limited = ~regulation(flow.network).held | ("reactive" in kept)
    limits = [
        bound._replace(values=np.where(limited, bound.values, np.nan)) if bound.family == "voltage" else bound
        for bound in _limits(case, policy, flow, kept)
    ]
    return violations(case, limits)


def _flow(policy: Policy, kept: frozenset[str]) -> PowerFlow:
    return policy.baseline.flow if "reactive" in kept else policy.baseline.papers_flow


def _limits(case: Case, policy: Policy, flow: PowerFlow, kept: frozenset[str]) -> list[Bound]:
    found = limits_at(case, policy, Point.of(flow.network, flow.currents, flow.solved))
    return [bound for bound in found if bound.family in kept and bound.column is not None]


def _widened(case: Case, bound: Bound, broken: Mask, needed: Floats) -> Case:
    if not broken.any():
        return case
    if bound.table == "unit detail":
        units = Network(case).units.copy()
        units[broken, bound.column] = needed[broken]
        return dataclasses.replace(case, details=dataclasses.replace(case.details, gen=units))
    if bound.kind == "pmin":  # with Pmax at 0, a negative Pmin would turn the unit into a dispatchable load
        case = edited(case, "gen", broken & (case.gen[:, Gen.PMAX] == 0), Gen.PMAX, MARGIN)
    return edited(case, bound.table, broken, bound.column, needed[broken])


def _as_limit(broken: Violation) -> Limit:
    place: dict[str, Any] = {"bus": broken.bus, "branch": broken.branch, "generator": broken.generator}
    element = "" if broken.kind in ("vmin", "vmax") else broken.element
    return Limit(
        kind=broken.kind,
        value=broken.limit,
        unit=broken.unit,
        needed=broken.value,
        name=broken.name,
        element=element,
        **place,
    )
