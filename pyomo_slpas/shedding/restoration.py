"""From a solved model to a plan, and from a case to a plan in one call."""

import dataclasses
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import Objective, value
from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.decisions import violations_by_bus
from pyomo_slpas.shedding.explanation import binding_limits, smallest_relaxation
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, build_model
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.point import broken_own_constraints, read_point
from pyomo_slpas.shedding.records import Blackout
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session


def restore(
    case: Any,
    formulation: str | Sequence[str] = "basic",
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    tee: Any = False,
    **settings: Any,
) -> Plan:
    """Build, solve and audit. `settings` are those of `build_model`, and `options` the solver's.

    `case` may also be a model from `build_model`, with your own additions. Beyond a plain solve,
    this trips units and de-energises islands where that is needed. `tee` is True or a stream.
    """
    began = time.perf_counter()
    source = case if isinstance(case, BlockData) else read_case(case)
    read = time.perf_counter()
    model = model_of(source, formulation, vmin, vmax, settings)
    seconds = {"read": read - began, "build": time.perf_counter() - read}
    session = Session(model, options, (sys.stdout if tee is True else tee).write if tee else None)
    scenario = session.blueprint.scenario
    outcome = session.solve(Scenario.of(scenario.case, scenario.policy))
    plan = explained(make_plan(model, outcome), session.blueprint, outcome)
    return dataclasses.replace(plan, seconds=plan.seconds | seconds)


def model_of(source: Any, formulation: Any, vmin: float | None, vmax: float | None, settings: dict[str, Any]) -> Any:
    if not isinstance(source, BlockData):
        return build_model(source, formulation, vmin, vmax, **settings)
    if formulation != "basic" or vmin is not None or vmax is not None or settings:
        raise InputError("a model already has its formulation and limits; give those to build_model")
    return source


def read_plan(model: Any) -> Plan:
    """The plan that a model from `build_model` holds, whichever solver solved it. It is audited first."""
    blueprint = blueprint_of(model)
    blueprint.adopt_parameters()
    outcome = blueprint.outcome
    if outcome is not None and outcome.result.history and not outcome.result._proven and not outcome.is_loaded():
        outcome = None  # the values come from somewhere else
    elif outcome is not None and outcome.result.status == "optimal" and broken_own_constraints(model, blueprint):
        outcome = None  # the model has changed since
    return explained(make_plan(model, outcome), blueprint, outcome)


def make_plan(model: Any, outcome: Outcome | None) -> Plan:
    """The verdict and the totals, without the explanation."""
    blueprint = blueprint_of(model)
    scenario, result = blueprint.scenario, outcome and outcome.result
    plan = Plan(
        status="failed",
        case=scenario.case,
        warnings=scenario.case.warnings,
        blackouts=_blackouts(scenario),
        iterations=dataclasses.asdict(result.counts)
        if result
        else dict.fromkeys(("lp", "simplex", "active_set", "tweaks"), 0),
        degrees_of_freedom=result.degrees_of_freedom if result else None,
        seconds={
            "read": 0.0,
            "build": 0.0,
            "extract": outcome.extract_seconds if outcome else 0.0,
            "solve": result.seconds if result else 0.0,
        },
        _history=tuple(result.history if result else ()),
    )
    if outcome and outcome.result.status != "optimal":
        if outcome.result.status != "infeasible":
            return dataclasses.replace(plan, reason=outcome.result.message)
        worst = float(np.nan_to_num(outcome.result.violations).max(initial=0))
        return dataclasses.replace(
            plan, status="infeasible", reason=_conflict(blueprint, outcome), max_mismatch_pu=worst
        )
    reading, audit = read_point(blueprint)
    mismatch = float(audit.mismatch.max())
    if faults := reading.faults + ([] if outcome else broken_own_constraints(model, blueprint)):
        reason = f"the model's values fail the audit: {'; '.join(faults[:3])}"
        return dataclasses.replace(plan, reason=reason, max_mismatch_pu=mismatch if np.isfinite(mismatch) else None)
    objective = (
        outcome.sense * outcome.result.objective
        if outcome
        else sum(map(value, model.component_data_objects(Objective, active=True)))
    )
    return dataclasses.replace(
        plan,
        status="restored" if reading.actions else "intact",
        severity=0.0 if abs(objective) < 1e-5 and not reading.actions else objective * reading.base,
        load_shed_mw=float(reading.load_shed.real) + 0.0,
        load_shed_mvar=float(reading.load_shed.imag) + 0.0,
        generation_change_mw=float(reading.generation_change) + 0.0,
        max_mismatch_pu=mismatch,
        actions=tuple(sorted(reading.actions, key=lambda action: (action.bus, action.generator or 0))),
        warnings=plan.warnings + _ignored_limits(blueprint, audit),
        operating_point=reading.case,
    )


def explained(plan: Plan, blueprint: Blueprint, outcome: Outcome | None) -> Plan:
    if plan.operating_point is not None:
        return dataclasses.replace(plan, limits=binding_limits(blueprint, outcome))
    if plan.status == "infeasible" and outcome is not None:
        return dataclasses.replace(plan, relaxation=smallest_relaxation(blueprint, outcome))
    return plan


def _blackouts(scenario: Scenario) -> tuple[Blackout, ...]:
    bus = scenario.case.bus
    return tuple(
        Blackout(
            buses=tuple(bus[rows, Bus.NUMBER].astype(int).tolist()),
            reason=reason,
            load_mw=float(np.maximum(bus[rows, Bus.PD], 0).sum()),
        )
        for rows, reason in scenario.blackouts
    )


def _conflict(blueprint: Blueprint, outcome: Outcome) -> str:
    by_bus = violations_by_bus(blueprint, outcome)
    worst = np.argsort(-by_bus)[: np.count_nonzero(by_bus)]
    places = [listing("bus", blueprint.scenario.case.bus[worst, Bus.NUMBER], most=5)] if len(worst) else []
    places += [name for name in outcome.violated() if name.split("[")[0] not in blueprint.families][:3]
    where = f"; the conflict is at {' and '.join(places)}" if places else ""
    return f"no operating point within the limits was found{where}. This is a local verdict, not a proof"


def _ignored_limits(blueprint: Blueprint, audit: Audit) -> tuple[str, ...]:
    broken = [
        f"{count} {what}{'s' * (count > 1)}"
        for what, piece, excess in (
            ("reactive limit", "generator_limits", audit.reactive),
            ("branch rating", "branch_ratings", audit.rating),
        )
        if piece not in blueprint.names and (count := int(np.count_nonzero(excess > TOLERANCE)))
    ]
    said = (
        f"this operating point breaks {' and '.join(broken)}, which the formulation ignores; 'operational' keeps them"
    )
    return (said,) if broken else ()
