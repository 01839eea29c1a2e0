"""A whole solve: from an NLP and options to a result."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.barrier.conflict import verdict_of_a_part, verdict_of_many_places
from pyomo_slpas.solver.barrier.handover import UNCONFIRMED
from pyomo_slpas.solver.log import Log
from pyomo_slpas.solver.options import Options, make_options
from pyomo_slpas.solver.problem import PartMaker, Problem
from pyomo_slpas.solver.result import INTERRUPTED, Counts, Ending, Result, Run
from pyomo_slpas.solver.retries import confirmed, retried
from pyomo_slpas.solver.start import first_point, first_state, iterate
from pyomo_slpas.solver.state import PATIENCE, PathRules, SecondOpinion, State, WarmStart
from pyomo_slpas.solver.threads import single_threaded


def solve_nlp(nlp: Any, *, tee: bool = False, **options: Any) -> Result:
    """Solve any PyNumero `NLP`, with the options of `SolverFactory('slpas')`. It is left at the result."""
    write = (lambda text: print(text, end="", flush=True)) if tee else None
    return run(nlp, make_options(options), write).public()


def run(
    nlp: Any,
    options: Options,
    write: Callable[[str], object] | None = None,
    start: Floats | None = None,
    warm: WarmStart | None = None,
    *,
    cold_start: Floats | None = None,
    is_trial: bool = False,
    path_rules: PathRules | None = None,
    second_opinion: SecondOpinion | None = None,
    part_of: PartMaker | None = None,
) -> Run:
    """A trial gets no second try, and so is never called infeasible for want of a feasible point.

    A run that finds none gets its second try from `cold_start`, so that a warm start does not decide the verdict.
    """
    began = time.perf_counter()
    log = Log(write)
    log.begin(nlp.n_primals(), nlp.n_constraints())
    problem = Problem(nlp) if warm is None else warm.problem
    problem.read_bounds()
    problem.report, problem.part_of = log.event, part_of
    x = np.array(nlp.init_primals() if start is None else start, dtype=float).ravel()
    x = x if np.isfinite(x).all() else np.nan_to_num(x)
    anew = x if cold_start is None else cold_start
    with np.errstate(all="ignore"), single_threaded():
        at = first_point(problem, x, scale=warm is None and not options.published)
        if isinstance(at, Ending):
            result = _result_without_point(problem, x, at)
        else:
            state = first_state(problem, at, options, log, warm)
            state.patience, state.path_rules = PATIENCE, path_rules or PathRules()
            if state.may_follow and not is_trial:
                state.early_verdict = partial(verdict_of_a_part, start=anew, is_early=True)
                if second_opinion:
                    state.wide_verdict = partial(verdict_of_many_places, start=anew, second_opinion=second_opinion)
                    state.way_out = second_opinion.nearly_feasible_point
            state.budget.deadline = began + (math.inf if options.max_cpu_time is None else options.max_cpu_time)
            ending = iterate(state, warm=warm is not None)
            try:
                if is_trial and ending.status != "optimal":
                    ending = UNCONFIRMED if ending.status == "infeasible" else ending
                else:
                    state, ending = (
                        confirmed(state, ending)
                        if options.published
                        else retried(state, ending, x if state.best else anew)
                    )
            except KeyboardInterrupt:
                ending = INTERRUPTED
            result = _result(state, ending)
    result.seconds = time.perf_counter() - began
    log.end(result)
    return result


def _result(state: State, ending: Ending) -> Run:
    problem, optimal = state.problem, ending.status == "optimal"
    if not optimal and ending.status != "unbounded" and state.best is not None:
        if ending.status == "infeasible":
            ending = Ending("failed", "the run lost feasibility and could not regain it")
        state.at, state.multipliers = state.best
    proven = ending.status == "infeasible" and not problem.nonlinear.any() and not state.options.published
    if proven:
        ending = Ending("infeasible", "the constraints are linear and have no solution")
    at, scale = state.at, problem.objective_scale
    x, multipliers = at.point.x / problem.x_scale, state.multipliers * problem.row_scale / scale
    problem.nlp.set_primals(x)
    problem.nlp.set_duals(multipliers)
    return Run(
        status=ending.status,
        message=ending.message,
        x=x,
        objective=at.point.objective / scale,
        multipliers=multipliers,
        reduced_costs=at.reduced_costs(state.multipliers)[: problem.n] * problem.x_scale / scale,
        violations=at.point.violations / problem.row_scale,
        counts=state.counts,
        degrees_of_freedom=optimality.degrees_of_freedom(problem, at, state.options.tol),
        history=state.log.history,
        seconds=0.0,
        feasible=state.infeasibility() <= max(state.options.acceptable_tol, state.options.tol),
        proven_infeasible=proven,
        is_confirmed=ending.is_confirmed,
        warm=WarmStart(
            problem,
            state.working,
            state.multipliers * optimal,
            state.penalty if optimal else None,
            state.basis.analysis,
            state.kkt,
        ),
    )


def _result_without_point(problem: Problem, x: Floats, ending: Ending) -> Run:
    return Run(
        status=ending.status,
        message=ending.message,
        x=x,
        objective=math.nan,
        multipliers=np.zeros(problem.m),
        reduced_costs=np.zeros(problem.n),
        violations=np.full(problem.m, np.nan),
        counts=Counts(),
        degrees_of_freedom=0,
        history=[],
        seconds=0.0,
        proven_infeasible=ending.status == "infeasible",
    )
