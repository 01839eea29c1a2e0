"""From a solved model to a plan, and from a case to a plan in one call."""

import dataclasses
import itertools
import sys
import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base.block import BlockData

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.runtime import bulk_work, rare_collections
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.grid.spans import WIDE
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.verdict import Verdict
from pyomo_slpas.shedding import standing
from pyomo_slpas.shedding.building import build_model
from pyomo_slpas.shedding.conflict import limits_in_conflict
from pyomo_slpas.shedding.decisions import violations_by_bus
from pyomo_slpas.shedding.formulation.catalog import Formulation
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, note_verdict, unshared
from pyomo_slpas.shedding.limits import binding_limits
from pyomo_slpas.shedding.plan import LOCAL, NO_POINT, Plan
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.records import Blackout
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session, Setter, Solved
from pyomo_slpas.shedding.upper_branch import on_floors

CERTIFY_TIME = 120.0
NO_COST = 1e-5  # p.u.: what an interior-point solver leaves on all bounds together
ROUNDING, DUST = 1e-12, 1e-7  # p.u., and MW
STALE = "the model or its values changed after slpas solved it, so this plan is feasible but may not be the least"
MISSED = "the solve stopped at a conflict, but a point within all limits exists; try restore(model) or another start"
ONLY_COLLAPSED = "The points that were found lie on the lower branch of a nose curve, where no grid can run"
_UNSWITCHABLE = "a continuous plan exists, but none that keeps to the steps and the number of buses was found"
NO_SWITCHABLE_PLAN = f"{_UNSWITCHABLE}. {LOCAL}"
SEARCH_RAN_OUT = f"{_UNSWITCHABLE} before the search reached its limits"


@rare_collections()
def restore(
    case: Any,
    formulation: Formulation = "basic",
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    tee: Any = False,
    certify: bool = False,
    certify_time: float = CERTIFY_TIME,
    **settings: Any,
) -> Plan:
    """Build, solve and audit. `settings` are those of `build_model`, and `options` the solver's.

    `case` may also be a model from `build_model`, with your own additions. Beyond a plain solve,
    this trips units and de-energises islands where that is needed. `tee` is True or a stream.

    `certify` spends up to `certify_time` seconds on a proven bound, or a proof of infeasibility.
    """
    if certify:
        from pyomo_slpas.shedding.proof.run import Certification, check_request

        check_request(certify_time)
    began = time.perf_counter()
    source = case if isinstance(case, BlockData) else read_case(case)
    read = time.perf_counter()
    model = model_of(source, formulation, vmin, vmax, settings)
    seconds = {"read": read - began, "build": time.perf_counter() - read}
    write = (sys.stdout if tee is True else tee).write if tee else None
    may_have_edits = blueprint_of(model).may_have_edits
    session = Session(model, options, write, is_private=not (may_have_edits or certify))
    scenario = session.blueprint.scenario
    outside = standing.fixed_outside_bounds(session.blueprint)
    solved = _solved(session, Scenario.of(scenario.case, scenario.policy) if may_have_edits else scenario, None)
    if certify:
        solved = Certification(session.blueprint, solved, partial(_restarted, model, options), write).run(certify_time)
    if model is source:
        note_verdict(session.top, Verdict(session.top, solved.outcome))
    outside += standing.fixed_outside_bounds(session.blueprint)  # at dark buses and tripped units
    plan = solved.plan
    return dataclasses.replace(
        plan, seconds=plan.seconds | seconds, warnings=plan.warnings + standing.overruled(outside)
    )


def _solved(session: Session, scenario: Scenario, start: Setter | None) -> Solved:
    outcome, blueprint = session.solve(scenario, start), session.blueprint
    return Solved(explained(make_plan(blueprint, outcome), blueprint, outcome), outcome, blueprint.scenario)


def _restarted(
    model: Any, options: Mapping[str, Any] | None, scenario: Scenario, start: Setter, seconds: float
) -> Solved:
    session = Session(model, options)
    session.time_limit = min(seconds, session.time_limit or seconds)
    return _solved(session, scenario, start)


def model_of(source: Any, formulation: Any, vmin: float | None, vmax: float | None, settings: dict[str, Any]) -> Any:
    if not isinstance(source, BlockData):
        return unshared(build_model(source, formulation, vmin, vmax, **settings))
    if formulation != "basic" or vmin is not None or vmax is not None or settings:
        raise InputError("a model already has its formulation and limits; give those to build_model")
    return source


def read_plan(model: Any) -> Plan:
    """The plan that a model from `build_model` holds now, whichever solver solved it. It is audited first.

    The model may be a block of a larger one. A verdict of slpas, and its prices, count only while
    nothing has changed since; otherwise the values are checked against every constraint.
    """
    blueprint = blueprint_of(model)
    blueprint.adopt_parameters()
    last = blueprint.verdict
    solved = last.model if last else model.model() or model
    with bulk_work():
        verdict = last if last and last.is_current() else None
        if verdict and verdict.refusal:
            return dataclasses.replace(_without_verdict(blueprint, None), status="infeasible", reason=verdict.refusal)
        outcome = verdict.outcome if verdict else None
        unchecked = () if outcome else solved.component_data_objects(Constraint, active=True)
        faults = itertools.chain(
            standing.broken_bounds(solved),
            standing.broken_constraints(itertools.chain(unchecked, standing.constraints_around(solved))),
            standing.open_choices(blueprint),
        )
        plan = explained(make_plan(blueprint, outcome, faults), blueprint, outcome)
    if last and not verdict and plan.operating_point is not None:
        plan = dataclasses.replace(plan, warnings=(*plan.warnings, STALE))
    return plan


def _without_verdict(blueprint: Blueprint, outcome: Outcome | None) -> Plan:
    scenario, result = blueprint.scenario, outcome and outcome.result
    return Plan(
        status="failed",
        case=scenario.case,
        warnings=scenario.case.warnings,
        omissions=scenario.case.omissions,
        blackouts=_blackouts(scenario),
        iterations=dict(vars(result.counts)) if result else dict.fromkeys(("lp", "simplex", "active_set", "tweaks"), 0),
        degrees_of_freedom=result.degrees_of_freedom if result else None,
        seconds={
            "read": 0.0,
            "build": 0.0,
            "extract": outcome.extract_seconds if outcome else 0.0,
            "solve": result.seconds if result else 0.0,
        },
        tolerated=scenario.policy.tolerated or (),
        continuous_severity=scenario.searched and _severity(scenario.searched.relaxed_cost, scenario),
        _history=tuple(result.history if result else ()),
        _held_to=(tuple(blueprint.recipe.names), scenario.policy.rating) if scenario.policy.tolerated is None else None,
    )


def _severity(cost: float, scenario: Scenario) -> float:
    return 0.0 if abs(cost) < ROUNDING else cost * scenario.case.base_mva


def make_plan(blueprint: Blueprint, outcome: Outcome | None, more_faults: Iterable[str] = ()) -> Plan:
    """The verdict and the totals, without the explanation."""
    plan = _without_verdict(blueprint, outcome)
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
    mismatch = float(audit.mismatch.max())
    if faults := reading.faults or list(itertools.islice(more_faults, 3)):
        reason = f"the model's values fail the audit: {'; '.join(faults[:3])}"
        return dataclasses.replace(plan, reason=reason, max_mismatch_pu=mismatch if np.isfinite(mismatch) else None)
    objective = outcome.result.objective if outcome and _minimised_the_cost(blueprint, outcome) else reading.cost()
    doubts = _wide_angles(reading.wide_spans) + _held_up(blueprint)
    return dataclasses.replace(
        plan,
        status="restored" if reading.actions else "intact",
        severity=0.0 if abs(objective) < NO_COST and not reading.actions else _severity(objective, blueprint.scenario),
        load_shed_mw=_cleaned(reading.load_shed.real),
        load_shed_mvar=_cleaned(reading.load_shed.imag),
        generation_change_mw=_cleaned(reading.generation_change),
        max_mismatch_pu=mismatch,
        actions=tuple(sorted(reading.actions, key=lambda action: (action.bus, action.generator or 0))),
        warnings=plan.warnings + _ignored_limits(blueprint, audit) + doubts,
        operating_point=reading.point,
        _doubts=doubts,
    )


def _cleaned(total: float) -> float:
    """In MW or MVAr. A sum of rounding errors is 0."""
    return 0.0 if abs(total) < DUST else float(total)


def _minimised_the_cost(blueprint: Blueprint, outcome: Outcome) -> bool:
    objective = blueprint.objective
    return outcome.objective is objective and blueprint.is_the_cost(objective) and outcome.sense > 0


def explained(plan: Plan, blueprint: Blueprint, outcome: Outcome | None) -> Plan:
    if plan.operating_point is not None:
        return dataclasses.replace(plan, limits=binding_limits(blueprint, outcome))
    if plan.status == "infeasible" and outcome is not None and outcome.result.status == "infeasible":
        if (limits := limits_in_conflict(blueprint, outcome)) is None:
            return dataclasses.replace(plan, status="failed", reason=MISSED)
        return dataclasses.replace(plan, relaxation=limits)
    return plan


def _blackouts(scenario: Scenario) -> tuple[Blackout, ...]:
    case = scenario.case
    numbers, load = case.bus[:, Bus.NUMBER], np.maximum(scenario.asked.demand.real, 0) * case.base_mva
    return tuple(
        Blackout(buses=tuple(buses.astype(int).tolist()), reason=reason, load_mw=float(load[rows].sum()))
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
    return said + _unsheddable_load(blueprint, by_bus)


def _unsheddable_load(blueprint: Blueprint, by_bus: Floats) -> str:
    """The load at the conflict, or beside it, that only the paper's rule keeps from being shed."""
    if "net_load_shedding" not in blueprint.recipe.names:
        return ""
    live, near = blueprint.scenario.live, by_bus > 0
    near[np.concatenate([live.from_bus[near[live.to_bus]], live.to_bus[near[live.from_bus]]])] = True
    kept = near & live.in_service & ~live.is_slack & (live.demand.real > 0) & (live.net_load == 0)
    where = listing("bus", live.case.bus[kept, Bus.NUMBER], most=3)
    return where and f". 'basic' cannot shed the load at {where}, and 'operational' can"


def _ignored_limits(blueprint: Blueprint, audit: Audit) -> tuple[str, ...]:
    broken = [
        f"{count} {what}{'s' * (count > 1)}"
        for what, limits, excess in (
            ("reactive limit", "reactive", audit.reactive),
            ("branch rating", "rating", audit.rating),
        )
        if not blueprint.keeps(limits) and (count := int(np.count_nonzero(excess > TOLERANCE)))
    ]
    said = (
        f"this operating point breaks {' and '.join(broken)}, which the formulation ignores; 'operational' keeps them"
    )
    return (said,) if broken else ()


def _wide_angles(spans: Floats) -> tuple[str, ...]:
    if not (count := np.count_nonzero(spans)):
        return ()
    branches = listing("branch", np.argsort(-spans, kind="stable")[:count] + 1, most=3)
    return (
        f"this operating point has over {WIDE} degrees across {branches}, up to {spans.max():.0f}, so it may be "
        "unstable; 'operational' keeps the angle limits that a case gives",
    )


def _held_up(blueprint: Blueprint) -> tuple[str, ...]:
    if not (held := on_floors(blueprint)).any():
        return ()
    buses = listing("bus", blueprint.scenario.case.bus[held, Bus.NUMBER], most=3)
    return (f"the voltage at {buses} was held up, off the lower branch of its nose curve, so a cheaper plan may exist",)
