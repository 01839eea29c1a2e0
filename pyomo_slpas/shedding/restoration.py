"""The plan for a case in one call, and the plan that a modeler's model holds."""

import dataclasses
import itertools
import sys
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from pyomo.core import Constraint
from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.progress import progress_line
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.plugin.verdict import Verdict
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding import standing
from pyomo_slpas.shedding.building import model_of
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, grids_in, model_for, note_verdict, unshared
from pyomo_slpas.shedding.harmless import harmless_plan
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.request import Request
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.candidate import Setter
from pyomo_slpas.shedding.session import Session, Solved
from pyomo_slpas.shedding.several import choose_in_all
from pyomo_slpas.shedding.verdict import explained, make_plan, without_verdict

CERTIFY_TIME = 120.0
STALE = "the model or its values changed after slpas solved it, so this plan is feasible but may not be the least"


def restore(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    tee: Any = False,
    certify: bool = False,
    certify_time: float = CERTIFY_TIME,
    **settings: Any,
) -> Any:
    """Run the power flow and, where it calls for action, build, solve and audit.

    `settings` are those of `build_model`, and `options` the solver's.

    `case` may also be a model from `build_model`, with your own additions. Beyond a plain solve,
    this trips units and de-energises islands where that is needed. `tee` is True or a stream.
    It returns a `Plan`, or for a model whose blocks are grids, a dict of them by the blocks' names.

    `certify` spends up to `certify_time` seconds on a proven bound, or a proof of infeasibility.
    """
    if certify:
        from pyomo_slpas.shedding.proof.run import Certification, check_request

        check_request(certify_time)
    began = time.perf_counter()
    source = case if isinstance(case, BlockData) else read_case(case)
    seconds = {"read": time.perf_counter() - began}
    write = (sys.stdout if tee is True else tee).write if tee else None
    work = Work.under(options, write=write)
    with progress_line(None if tee else work.progress):
        if isinstance(source, BlockData) and (grids := grids_in(source)):
            if certify or formulation is not DEFAULT or (vmin, vmax) != (None, None) or settings:
                raise InputError("a model of several grids has its formulations and limits, and cannot be certified")
            return _restored_together(source, grids, work)
        if isinstance(source, BlockData):
            model = model_of(source, formulation, vmin, vmax, settings)
        else:
            request = Request.of(source, formulation, vmin, vmax, **settings)
            problem = request.recipe, request.scenario()
            if not certify and (plan := harmless_plan(*problem)):
                seconds["solve"] = time.perf_counter() - began - seconds["read"]
                return dataclasses.replace(plan, seconds=plan.seconds | seconds)
            model = unshared(model_for(*problem))
        seconds["build"] = time.perf_counter() - began - seconds["read"]
        may_have_edits = blueprint_of(model).may_have_edits
        session = Session(model, is_private=not (may_have_edits or certify))
        scenario = session.blueprint.scenario
        if may_have_edits:  # and the choices of an earlier call
            scenario = scenario.anew()
        outside = standing.fixed_outside_bounds(session.blueprint)
        solved = _solved(session, scenario, None, work)
    if certify:
        solved = Certification(session.blueprint, solved, partial(_restarted, model, options), write).run(certify_time)
    if model is source:
        note_verdict(session.top, Verdict(session.top, solved.outcome))
    outside += standing.fixed_outside_bounds(session.blueprint)  # at dark buses and tripped units
    plan = solved.plan
    return dataclasses.replace(
        plan, seconds=plan.seconds | seconds, warnings=plan.warnings + standing.overruled(outside)
    )


def _restored_together(model: Any, grids: list[Blueprint], work: Work) -> dict[str, Plan]:
    top = model.model() or model
    note_verdict(top, Verdict(top, choose_in_all(top, grids, work)))
    return {each.block.name: read_plan(each.block) for each in grids}


def _solved(session: Session, scenario: Scenario, start: Setter | None, work: Work) -> Solved:
    outcome, blueprint = session.solve(scenario, work, start), session.blueprint
    return Solved(explained(make_plan(blueprint, outcome), blueprint, outcome), outcome, blueprint.scenario)


def _restarted(
    model: Any, options: Mapping[str, Any] | None, scenario: Scenario, start: Setter, seconds: float
) -> Solved:
    return _solved(Session(model), scenario, start, Work.under(options, seconds))


def read_plan(model: Any) -> Plan:
    """The plan that a model from `build_model` holds now, whichever solver solved it. It is audited first.

    The model may be a block of a larger one. A verdict of slpas, and its prices, count only while
    nothing has changed since; otherwise the values are checked against every constraint.
    """
    blueprint = blueprint_of(model)
    blueprint.adopt_parameters()
    last = blueprint.verdict
    solved = last.model if last else model.model() or model
    verdict = last if last and last.is_current() else None
    if verdict and verdict.refusal:
        plan = without_verdict(blueprint.recipe, blueprint.scenario)
        return dataclasses.replace(plan, status="infeasible", reason=verdict.refusal)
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
