"""A plan's verdict in words: what to do, what is proved, and what breaks if nobody acts."""

import math

import numpy as np

from pyomo_slpas._util.wording import joined
from pyomo_slpas.grid.network import Network
from pyomo_slpas.report.wording import amount, broken, caveats, counted, papers_model, sentence
from pyomo_slpas.shedding.before import NO_SOLUTION, Before
from pyomo_slpas.shedding.plan import CLOSED, Plan
from pyomo_slpas.shedding.records import LOSSES, SWITCHINGS, Action

MOST_OF_THE_GRID = 0.5  # of its load
SAME_GRID = "no plan with the same buses and branches in service"


def headline(plan: Plan) -> str:
    verdict = _darkness(plan) + _what_to_do(plan) + _certified(plan) + _unaided(plan)
    return f"{plan.case.name}: {plan.status}. {verdict}{caveats(plan)}"


def _darkness(plan: Plan) -> str:
    lost, load = sum(each.load_mw for each in plan.blackouts), Network(plan.case)
    whole = float(np.maximum(load.demand.real, 0)[load.in_service].sum()) * plan.case.base_mva
    if not lost > MOST_OF_THE_GRID * whole:
        return ""
    how_much = "The whole grid is dark" if lost >= whole * (1 - 1e-9) else f"{lost / whole:.0%} of the load is dark"
    return f"{how_much}, since {max(plan.blackouts, key=lambda each: each.load_mw).reason}. "


def _what_to_do(plan: Plan) -> str:
    if plan.status == "intact":
        return "Nothing needs to be shed or changed."
    if plan.status != "restored":
        return sentence(plan.reason)
    losses = [action for action in plan.actions if action.kind in LOSSES and (action.mw or action.mvar)]
    cut_off, shed = ([action for action in losses if action.disconnected == wanted] for wanted in (True, False))
    said = f"The outage cuts off {_load(cut_off)}. " if cut_off else ""
    switchings = [f"{each.kind.split('_')[0]} {each.element}" for each in plan.actions if each.kind in SWITCHINGS]
    said += f"{sentence(joined(switchings))} " if switchings else ""
    said += f"Shed {_load(shed)}" if shed else f"Shed no {'further ' * bool(cut_off)}load"
    said += f", and change generation by {amount(plan.generation_change_mw)} MW" if plan.generation_change_mw else ""
    return f"{said} (severity {amount(plan.severity)})."


def _load(losses: list[Action]) -> str:
    mw, mvar = sum(action.mw for action in losses), sum(abs(action.mvar) for action in losses)
    return f"{amount(mw)} MW and {amount(mvar)} MVAr at {counted(len(losses), 'bus', 'buses')}"


def _certified(plan: Plan) -> str:
    bound, severity = plan.lower_bound, plan.severity
    if bound is None or (plan.status == "intact" and not plan.gap):
        return f" {sentence(plan.coverage)}" if plan.coverage and bound is None and not plan.proven_infeasible else ""
    least = amount(math.floor(bound * 100 + 1e-6) / 100)
    if bound < 0.01 and (severity is None or (plan.gap or 0) > CLOSED):
        return " No bound above 0 could be proved."
    if severity is None:
        return f" No proof was found either, only that {SAME_GRID} has a severity under {least}."
    if (plan.gap or 0) <= CLOSED:
        return f" Proved: {SAME_GRID} has a lower severity, to within {CLOSED:.1%}."
    gap = math.ceil((plan.gap or 0) * 1000) / 10
    return f" Proved: {SAME_GRID} has a severity under {least}, which leaves a gap of {gap:g}%."


def _unaided(plan: Plan) -> str:
    before = plan.before
    if said := papers_model(plan):
        return f"{said} In the real grid, before any action, {_state(before)}."
    return "" if plan.status == "intact" else f" Before any action, {_state(before)}."


def _state(before: Before) -> str:
    breaks = f"breaks {broken(before.violations) if before.violations else 'no limit'}"
    if before.converged:
        return f"the power flow {breaks}"
    return NO_SOLUTION if before.lowest_voltage is None else f"{NO_SOLUTION} in an island, and elsewhere {breaks}"
