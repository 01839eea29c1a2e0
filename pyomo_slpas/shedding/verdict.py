"""From a solved model to a plan: the status, the totals and the explanation."""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
from pyomo.core import Constraint

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.wording import first_few, joined
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.loops import closable
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.spans import too_wide
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.conflict import violations_by_bus
from pyomo_slpas.shedding.explanation import limits_in_conflict
from pyomo_slpas.shedding.formulation.catalog import Recipe
from pyomo_slpas.shedding.formulation.ledger import Ledger
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.limits import binding_limits, voltage_pressure
from pyomo_slpas.shedding.plan import LOCAL, NO_POINT, Plan, Rules, history_of
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.records import SWITCHINGS, Blackout
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.setting import limits_used, outage_of
from pyomo_slpas.shedding.upper_branch import on_floors

NO_COST = 1e-5  # p.u.: what an interior-point solver leaves on all bounds together
ROUNDING = 1e-12  # p.u.
MISSED = "the solve stopped at a conflict, but a point within all limits exists; try restore(model) or another start"
ONLY_COLLAPSED = "The points that were found lie on the lower branch of a nose curve, where no grid can run"
_UNSWITCHABLE = "a continuous plan exists, but none that keeps to the steps and the number of buses was found"
NO_SWITCHABLE_PLAN = f"{_UNSWITCHABLE}. {LOCAL}"
SEARCH_RAN_OUT = f"{_UNSWITCHABLE} before the search reached its limits"


def without_verdict(recipe: Recipe, scenario: Scenario, outcome: Outcome | None = None) -> Plan:
    result, policy = outcome and outcome.result, scenario.policy
    unswitched = scenario.anew() if scenario.switchings else scenario
    return Plan(
        status="failed",
        case=unswitched.case,
        formulation=recipe.title,
        outage=outage_of(unswitched.case, policy),
        limits_used=limits_used(policy),
        pickup=policy.pickup,
        before=unswitched.outset.summary,
        warnings=scenario.case.warnings,
        omissions=scenario.case.omissions,
        blackouts=_blackouts(scenario),
        iterations=dict(vars(result.counts))
        if result
        else dict.fromkeys(("lp", "simplex", "active_set", "tweaks", "interior"), 0),
        degrees_of_freedom=result.degrees_of_freedom if result else None,
        seconds=dict.fromkeys(("read", "build", "extract", "solve"), 0.0) | (outcome.work.seconds if outcome else {}),
        tolerated=policy.tolerated or (),
        continuous_severity=scenario.searched and _severity(scenario.searched.relaxed_cost, scenario),
        _history=tuple(result.history if result else ()),
        _rules=Rules(policy, recipe.kept),
    )


def _severity(cost: float, scenario: Scenario) -> float:
    return 0.0 if abs(cost) < ROUNDING else cost * scenario.case.base_mva


def make_plan(blueprint: Blueprint, outcome: Outcome | None, more_faults: Iterable[str] = ()) -> Plan:
    """The verdict and the totals, without the explanation."""
    plan = without_verdict(blueprint.recipe, blueprint.scenario, outcome)
    if outcome and outcome.result.status != "optimal":
        if outcome.result.status != "infeasible":
            return dataclasses.replace(plan, reason=outcome.result.message)
        worst = float(np.nan_to_num(outcome.result.violations).max(initial=0))
        return dataclasses.replace(
            plan, status="infeasible", reason=_conflict(blueprint, outcome), max_mismatch_pu=worst
        )
    if outcome and (searched := blueprint.scenario.searched) and not searched.found:
        if searched.is_complete:
            return dataclasses.replace(plan, status="infeasible", reason=NO_SWITCHABLE_PLAN)
        return dataclasses.replace(plan, reason=SEARCH_RAN_OUT)
    reading, audit = read_point(blueprint)
    if faults := reading.faults or list(itertools.islice(more_faults, 3)):
        reason, mismatch = f"the model's values fail the audit: {'; '.join(faults[:3])}", float(audit.mismatch.max())
        return dataclasses.replace(plan, reason=reason, max_mismatch_pu=mismatch if np.isfinite(mismatch) else None)
    objective = (
        outcome.result.objective
        if outcome and _minimised_the_cost(blueprint, outcome)
        else blueprint.cost_of_the_actions()
    )
    objective -= sum(piece.surcharge(reading) for piece in blueprint.built_in)
    plan, doubts = with_actions(plan, blueprint.recipe, reading, objective, audit), _held_up(blueprint)
    return dataclasses.replace(plan, warnings=plan.warnings + doubts, _doubts=doubts)


def with_actions(plan: Plan, recipe: Recipe, ledger: Ledger, cost: float, audit: Audit) -> Plan:
    """For a ledger that has passed the audit."""
    scenario = ledger.scenario
    is_intact = not ledger.actions and (recipe.is_the_papers or scenario.outset.keeps(recipe.kept))
    return dataclasses.replace(
        plan,
        status="intact" if is_intact else "restored",
        severity=0.0 if abs(cost) < NO_COST and not ledger.actions else _severity(cost, scenario),
        max_mismatch_pu=float(audit.mismatch.max()),
        actions=tuple(
            sorted(ledger.actions, key=lambda each: (each.kind not in SWITCHINGS, each.bus, each.generator or 0))
        ),
        warnings=plan.warnings + _ignored_limits(recipe, ledger, audit) + _open_ties(scenario),
        operating_point=ledger.point,
        **ledger.totals(),
    )


def _minimised_the_cost(blueprint: Blueprint, outcome: Outcome) -> bool:
    objective = blueprint.objective
    return outcome.objective is objective and blueprint.is_the_cost(objective) and outcome.sense > 0


def explained(plan: Plan, blueprint: Blueprint, outcome: Outcome | None) -> Plan:
    if plan.operating_point is not None:
        return dataclasses.replace(plan, limits=binding_limits(blueprint, outcome))
    if plan.status == "infeasible" and outcome is not None and outcome.result.status == "infeasible":
        if (limits := limits_in_conflict(blueprint, outcome)) is None:
            return dataclasses.replace(plan, status="failed", reason=MISSED)
        work = without_verdict(blueprint.recipe, blueprint.scenario, outcome)
        return dataclasses.replace(
            plan, relaxation=limits, iterations=work.iterations, seconds=work.seconds, _history=history_of(work)
        )
    return plan


def _blackouts(scenario: Scenario) -> tuple[Blackout, ...]:
    case = scenario.case
    numbers, load = case.bus[:, Bus.NUMBER], np.maximum(scenario.asked.demand.real, 0) * case.base_mva
    return tuple(
        Blackout(
            buses=tuple(buses.astype(int).tolist()),
            reason=reason,
            load_mw=float(load[rows].sum()),
            disconnected=bool(scenario.disconnected[rows].all()),
        )
        for rows, reason in scenario.blackouts
        if len(buses := numbers[rows][~np.isin(numbers[rows], case.details.inner_buses)])
    )


def _conflict(blueprint: Blueprint, outcome: Outcome) -> str:
    by_bus = violations_by_bus(blueprint, outcome)
    worst = np.argsort(-by_bus)[: np.count_nonzero(by_bus)]
    places = [listing("bus", blueprint.scenario.case.bus[worst, Bus.NUMBER], most=5)] if len(worst) else []
    built_in = tuple(f"{component.name}[" for component in blueprint.components if component.ctype is Constraint)
    places += [name for name in outcome.violated() if not name.startswith(built_in)][:3]
    where = f"; the conflict is at {' and '.join(places)}" if places else ""
    where += ", after the choices that pieces took" if blueprint.scenario.held else ""
    said = f"{NO_POINT}{where}. {LOCAL}"
    said += f". {ONLY_COLLAPSED}" if np.any(blueprint.scenario.floors) else ""
    return said + (_papers_cause(blueprint, outcome, by_bus) if "net_load_shedding" in blueprint.recipe.names else "")


def _papers_cause(blueprint: Blueprint, outcome: Outcome, by_bus: Floats) -> str:
    """What only the paper's rules keep from being mended: a high voltage, or the load at the conflict or beside it."""
    live, near, pressure = blueprint.scenario.live, by_bus > 0, voltage_pressure(blueprint, outcome)
    if pressure.sum() > 0 and blueprint.recipe.is_the_papers:
        bus = live.case.bus[pressure.argmax(), Bus.NUMBER]
        return f". The cause is an overvoltage at bus {bus:.0f}; 'basic' cannot move set points, and 'operational' can"
    near[np.concatenate([live.from_bus[near[live.to_bus]], live.to_bus[near[live.from_bus]]])] = True
    kept = near & live.in_service & ~live.is_slack & (live.demand.real > 0) & (live.net_load == 0)
    where = listing("bus", live.case.bus[kept, Bus.NUMBER], most=3)
    return where and f". 'basic' cannot shed the load at {where}, and 'operational' can"


def _ignored_limits(recipe: Recipe, ledger: Ledger, audit: Audit) -> tuple[str, ...]:
    excesses = {"reactive": audit.reactive, "rating": audit.rating, "active": audit.active, "voltage": audit.voltage}
    if "angle" not in recipe.kept:
        is_wide = too_wide(Network(ledger.point)) & ledger.scenario.policy.baseline.spanned(ledger.case)
        excesses["angle"] = audit.angle + is_wide
    broken = [
        f"{count} {'branch rating' if family == 'rating' else family + ' limit'}{'s' * (count > 1)}"
        for family, excess in excesses.items()
        if (count := int(np.count_nonzero(excess > TOLERANCE)))
    ]
    said = f"this operating point breaks {joined(broken)}, which the formulation ignores; 'operational' keeps them"
    return (said,) if broken else ()


def _open_ties(scenario: Scenario) -> tuple[str, ...]:
    asked = scenario.asked
    if "switches" in scenario.policy.controls or not (scenario.dead & (asked.demand.real > 0)).any():
        return ()
    ends, is_dark = (
        np.array([asked.from_bus, asked.to_bus]),
        asked.island_sum(scenario.dead & (asked.demand.real > 0)) > 0,
    )
    is_beside = (is_dark & scenario.dead)[ends].any(axis=0) & (asked.island[ends[0]] != asked.island[ends[1]])
    rows = np.flatnonzero(closable(asked, scenario.policy.baseline.case) & is_beside).tolist()
    ties = first_few(rows, 3, lambda row: f"{element_name(asked.case, 'branch', row)} (row {row + 1})")
    return (f"load stays dark beside the open {ties}; --controls switches lets a plan close a tie",) * bool(rows)


def _held_up(blueprint: Blueprint) -> tuple[str, ...]:
    if not (held := on_floors(blueprint)).any():
        return ()
    buses = listing("bus", blueprint.scenario.case.bus[held, Bus.NUMBER], most=3)
    return (f"the voltage at {buses} was held up, off the lower branch of its nose curve, so a cheaper plan may exist",)
