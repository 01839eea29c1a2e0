"""The plan for an outage that breaks no limit. It is the power flow itself, so it needs no model."""

import dataclasses
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.audit import audit
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.flow.outages import Batch
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.before import extremes, limits_at
from pyomo_slpas.shedding.formulation.catalog import Recipe
from pyomo_slpas.shedding.formulation.dispatch import without_hopeless_islands
from pyomo_slpas.shedding.formulation.ledger import NEGLIGIBLE, Ledger
from pyomo_slpas.shedding.formulation.loads import costs_of_load, load_costs, report_blackouts, write_what_is_left
from pyomo_slpas.shedding.plan import TOTALS, Plan
from pyomo_slpas.shedding.point import fold, mark_roles
from pyomo_slpas.shedding.policy import Policy
from pyomo_slpas.shedding.scenario import Scenario, ties_in
from pyomo_slpas.shedding.verdict import with_actions, without_verdict

_NO_LOSS = {"status": "intact", "violations": 0} | dict.fromkeys(TOTALS, 0.0)


def harmless_plan(recipe: Recipe, scenario: Scenario) -> Plan | None:
    """None if a model must say. It knows nothing of a modeler's edits."""
    if not _may_be_harmless(recipe) or not scenario.outset.keeps(recipe.kept):
        return None
    while (darker := without_hopeless_islands(scenario)) is not scenario:
        scenario = darker
    if scenario.dead.any() and scenario.ties.any():
        return None
    ledger, flow = Ledger(scenario), scenario.before
    ledger.point, ledger.currents = flow.network.case, flow.currents
    write_what_is_left(ledger, np.zeros(scenario.live.size, dtype=complex), scenario.live.in_service * 1.0)
    report_blackouts(ledger, counts_lost_output=False)
    mark_roles(ledger)
    found = audit(ledger.point, scenario.policy.rating, ledger.currents)
    ledger.require(found.mismatch, "bus", "is out of balance")
    ledger.require(found.drop, "branch", "breaks Ohm's law")
    if ledger.faults:
        return None
    fold(ledger)
    cost = load_costs(scenario)[scenario.dead & (scenario.asked.demand.real >= 0)].sum()
    plan = with_actions(without_verdict(recipe, scenario), recipe, ledger, float(cost), found)
    return dataclasses.replace(plan, continuous_severity=plan.severity) if scenario.policy.needs_a_search else plan


def harmless_totals(recipe: Recipe, case: Case, policy: Policy, batch: Batch) -> list[dict[str, Any] | None]:
    """For each of a batch that breaks no limit at all, what `harmless_plan` would come to, by a plan's names."""
    if not _may_be_harmless(recipe):
        return [None] * len(batch.places)
    limits = limits_at(case, policy, batch.point)
    is_broken = np.any([bound.is_broken(case).any(axis=1) for bound in limits], axis=0)
    in_service = (network := Network(case)).in_service
    is_whole = (batch.point.buses == in_service).all(axis=1)
    is_broken |= ~is_whole & ties_in(network, policy).any()
    return [
        None if broken else figures | (_NO_LOSS if whole else _losses(network, in_service, policy))
        for broken, whole, network, figures in zip(
            is_broken, is_whole, batch.networks, extremes(case, limits), strict=True
        )
    ]


def _may_be_harmless(recipe: Recipe) -> bool:
    return not (recipe.is_the_papers or recipe.own) and "load_shedding" in recipe.names


def _losses(live: Network, in_service: Mask, policy: Policy) -> dict[str, Any]:
    """Of the buses that have gone dark."""
    base, asked = (
        live.case.base_mva,
        Network(edited(live.case, "bus", in_service > live.in_service, Bus.TYPE, BusType.DEMAND)),
    )
    rows = np.flatnonzero((in_service > live.in_service) & (asked.demand.real >= 0))
    cost = float(costs_of_load(asked.demand, policy)[rows].sum())
    rows = rows[abs(asked.demand[rows]) > NEGLIGIBLE]
    rows = rows[np.argsort(live.case.bus[rows, Bus.NUMBER])]
    lost = asked.demand[rows] * base
    mw, mvar = sum(lost.real.tolist(), 0.0), sum(abs(lost.imag).tolist(), 0.0)
    buses = tuple(live.case.bus[rows, Bus.NUMBER].astype(int).tolist())
    totals = {"load_shed_mw": mw, "load_shed_mvar": mvar, "load_disconnected_mw": mw, "shed_buses": buses}
    totals["shed_mw"] = tuple(lost.real.tolist())
    return _NO_LOSS | (totals | {"status": "restored", "severity": cost * base} if buses else {})
