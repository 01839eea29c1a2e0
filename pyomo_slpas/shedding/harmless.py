"""The plan for an outage that breaks no limit. It is the power flow itself, so it needs no model."""

import dataclasses

import numpy as np

from pyomo_slpas.grid.audit import audit
from pyomo_slpas.shedding.formulation.catalog import Recipe
from pyomo_slpas.shedding.formulation.dispatch import without_hopeless_islands
from pyomo_slpas.shedding.formulation.ledger import Ledger
from pyomo_slpas.shedding.formulation.loads import load_costs, report_blackouts, write_what_is_left
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.point import fold, mark_roles
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.verdict import with_actions, without_verdict


def harmless_plan(recipe: Recipe, scenario: Scenario) -> Plan | None:
    """None if a model must say. It knows nothing of a modeler's edits."""
    if recipe.is_the_papers or recipe.own or "load_shedding" not in recipe.names:
        return None
    if not scenario.outset.keeps(recipe.kept):
        return None
    while (darker := without_hopeless_islands(scenario)) is not scenario:
        scenario = darker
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
