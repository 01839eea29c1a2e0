"""A whole solve: from an NLP and options to a result."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.threads import single_threaded
from pyomo_slpas.solver import ladder, optimality, rungs
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.elastic import Weights
from pyomo_slpas.solver.options import make_options
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import Relaxation, Result, Run, Status, Stop
from pyomo_slpas.solver.start import first_point, state_at
from pyomo_slpas.solver.state import PATIENCE, WarmStart
from pyomo_slpas.solver.verdict import Attempt, verdict


def solve_nlp(nlp: Any, *, tee: bool = False, **options: Any) -> Result:
    """Solve any PyNumero `NLP`, with the options of `SolverFactory('slpas')`. It is left at the result."""
    write = (lambda text: print(text, end="", flush=True)) if tee else None
    return solve(nlp, Context.of(make_options(options), write)).public()


def solve(
    nlp: Any,
    context: Context,
    start: Floats | None = None,
    warm: WarmStart | None = None,
    *,
    cold_start: Floats | None = None,
    trial_steps: int | None = None,
    stops_at_a_conflict: bool = False,
) -> Run:
    """A trial is one active-set attempt of so many steps. Later attempts begin at `cold_start`, if there is one.

    A caller that `stops_at_a_conflict` gets the first one as `failed`, and may ask `relax` for the verdict.
    """
    began, options = time.perf_counter(), context.options
    context.budget.allow(options.max_iter)
    context.log.begin(nlp.n_primals(), nlp.n_constraints())
    problem = Problem(nlp) if warm is None else warm.problem
    problem.read_bounds()
    problem.report = context.log.event
    x = np.array(nlp.init_primals() if start is None else start, dtype=float).ravel()
    x = x if np.isfinite(x).all() else np.nan_to_num(x)
    if problem.has_crossed_bounds():
        return _without_point(problem, x, "infeasible", "a lower bound is above its upper bound", context)
    with np.errstate(all="ignore"), single_threaded():
        if (at := first_point(problem, x, scale=warm is None and not options.published)) is None:
            undefined = problem.undefined_at(np.clip(x * problem.x_scale, problem.lower, problem.upper))
            return _without_point(
                problem, x, "failed", f"{undefined} is undefined at the starting point and near it", context
            )
        if warm is None:
            problem.find_nonlinear(at.point)
        state = state_at(problem, at, context, warm)
        state.record("start", 0.0, 0, "")
        try:
            first = rungs.active_set(state, trial_steps or PATIENCE, warm=warm is not None)
        except KeyboardInterrupt:
            first = Attempt(state, Stop.INTERRUPTED, "")
        if trial_steps or (stops_at_a_conflict and first.stop is Stop.CONFLICT and not first.is_feasible):
            return _result(first, None, began)
        return _climbed(ladder.climb, began, first, x if cold_start is None else cold_start)


def relax(nlp: Any, earlier: Run, context: Context, start: Floats, weights: Weights) -> Run:
    """Elastic restarts for a run that found no feasible point, on what it has left of its iterations."""
    began, problem = time.perf_counter(), earlier.warm.problem if earlier.warm else Problem(nlp)
    context.budget.allow(min(earlier.iterations_left, context.options.max_iter))
    problem.read_bounds()
    with np.errstate(all="ignore"), single_threaded():
        if problem.has_crossed_bounds() or (at := problem.linearize_near(earlier.x)) is None:
            return earlier
        problem.find_nonlinear(at.point)
        state = state_at(problem, at, context)
        state.multipliers = earlier.multipliers / problem.row_scale * problem.objective_scale
        attempt = Attempt(state, Stop.CONFLICT, "")
        return _climbed(ladder.conclude, began, attempt, start, weights)


def _climbed(climb: Callable[..., tuple[Attempt, Relaxation | None]], began: float, first: Attempt, *rest: Any) -> Run:
    try:
        return _result(*climb(first, *rest), began)
    except KeyboardInterrupt:
        return _result(first._replace(stop=Stop.INTERRUPTED), None, began)


def _result(attempt: Attempt, relaxation: Relaxation | None, began: float) -> Run:
    (status, message), state = verdict(attempt, relaxation), attempt.state
    if status not in ("optimal", "unbounded") and state.best is not None:
        state.at, state.multipliers = state.best
    problem, at, context, scale = state.problem, state.at, state.context, state.problem.objective_scale
    x, multipliers = at.point.x / problem.x_scale, state.multipliers * problem.row_scale / scale
    problem.nlp.set_primals(x)
    problem.nlp.set_duals(multipliers)
    optimal = status == "optimal"
    result = Run(
        status=status,
        message=message,
        x=x,
        objective=at.point.objective / scale,
        multipliers=multipliers,
        reduced_costs=at.reduced_costs(state.multipliers)[: problem.n] * problem.x_scale / scale,
        violations=at.point.violations / problem.row_scale,
        counts=context.budget.counts,
        degrees_of_freedom=optimality.degrees_of_freedom(problem, at, state.options.tol),
        history=context.log.history,
        seconds=time.perf_counter() - began,
        has_point=not attempt.is_proof,
        feasible=state.infeasibility() <= max(state.options.acceptable_tol, state.options.tol),
        proven_infeasible=attempt.is_proof,
        has_conflict=status == "infeasible" or (attempt.stop is Stop.CONFLICT and not attempt.is_feasible),
        relaxation=relaxation if status == "infeasible" else None,
        effort=context.budget.effort,
        iterations_left=context.budget.iterations_left,
        warm=WarmStart(
            problem,
            state.working,
            state.multipliers * optimal,
            state.penalty if optimal else None,
            state.basis.analysis,
            state.kkt,
        ),
    )
    context.log.end(result)
    return result


def _without_point(problem: Problem, x: Floats, status: Status, message: str, context: Context) -> Run:
    result = Run(
        status=status,
        message=message,
        x=x,
        objective=math.nan,
        multipliers=np.zeros(problem.m),
        reduced_costs=np.zeros(problem.n),
        violations=np.full(problem.m, np.nan),
        counts=context.budget.counts,
        degrees_of_freedom=0,
        history=context.log.history,
        seconds=0.0,
        has_point=False,
        proven_infeasible=status == "infeasible",
        has_conflict=status == "infeasible",
    )
    context.log.end(result)
    return result
