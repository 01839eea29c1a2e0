"""A whole solve: from an NLP and options to a result."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_slpas._arrays import Floats
from pyomo_slpas.solver import crash, optimality, published, safeguarded
from pyomo_slpas.solver.basis import Basis, WorkingSet
from pyomo_slpas.solver.endings import INFEASIBLE
from pyomo_slpas.solver.highs import LpError
from pyomo_slpas.solver.log import Log
from pyomo_slpas.solver.options import Options, make_options
from pyomo_slpas.solver.penalty import first_penalty
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import OPTIMAL, Counts, Ending, Result
from pyomo_slpas.solver.state import State, WarmStart
from pyomo_slpas.solver.threads import single_threaded

MAX_RESCALINGS, REWEIGHING, SMALL_MODEL = 3, 30.0, 200
_PUSHES = (0.0, 1e-2, 1e-1, 0.5)  # into the interior, for a start at which a function is undefined


def solve_nlp(nlp: Any, *, tee: bool = False, **options: Any) -> Result:
    """Solve any PyNumero `NLP`, with the options of `SolverFactory('slpas')`. It is left at the result."""
    return run(nlp, make_options(options), (lambda text: print(text, end="", flush=True)) if tee else None)


def run(
    nlp: Any,
    options: Options,
    write: Callable[[str], object] | None = None,
    start: Floats | None = None,
    warm: WarmStart | None = None,
) -> Result:
    began = time.perf_counter()
    log = Log(write)
    log.begin(nlp.n_primals(), nlp.n_constraints())
    problem = Problem(nlp) if warm is None else warm.problem
    problem.read_bounds()
    x = np.nan_to_num(np.array(nlp.init_primals() if start is None else start, dtype=float).ravel())
    with np.errstate(all="ignore"), single_threaded():
        at = _first_point(problem, x, scale=warm is None and not options.published)
        if isinstance(at, Ending):
            result = _result_without_point(problem, x, at)
        else:
            state = _first_state(problem, at, options, log, warm)
            state.deadline = began + (math.inf if options.max_cpu_time is None else options.max_cpu_time)
            ending = _iterate(state, warm is not None)
            if problem.nonlinear.any() and not options.published:
                state, ending = _retried(state, ending, at.point.x / problem.x_scale)
            result = _result(state, ending)
    result.seconds = time.perf_counter() - began
    log.end(result)
    return result


def _first_point(problem: Problem, x: Floats, scale: bool) -> Linearization | Ending:
    if (problem.lower > problem.upper).any() or (problem.row_lower > problem.row_upper).any():
        return Ending("infeasible", "a lower bound is above its upper bound")
    for push in _PUSHES:
        moved = _pushed(problem, x, push)
        at = problem.linearize_at(moved)
        if at is not None:
            return _first_point(problem, moved, scale=False) if scale and problem.scale(at) else at
    return Ending("failed", "a function or its derivative is undefined at the starting point and near it")


def _pushed(problem: Problem, x: Floats, push: float) -> Floats:
    """In scaled units and within the bounds. The larger pushes also move what is inside, unevenly."""
    x = x * problem.x_scale
    margin = (
        push
        * np.minimum(np.maximum(1, abs(x)), (problem.upper - problem.lower) / 2)
        * (1 + np.arange(len(x)) % 11 / 11)
    )
    return np.clip(x + margin * (push > _PUSHES[1]), problem.lower + margin, problem.upper - margin)


def _first_state(problem: Problem, at: Linearization, options: Options, log: Log, warm: WarmStart | None) -> State:
    if warm is None:
        problem.find_nonlinear(at.point)
    penalty = options.penalty or first_penalty(at)
    state = State(
        problem=problem,
        options=options,
        log=log,
        deadline=math.inf,
        at=at,
        working=crash.adapted_working_set(problem, at, warm.working) if warm else crash.first_working_set(problem, at),
        basis=Basis(problem.m),
        multipliers=warm.multipliers if warm else np.zeros(problem.m),
        radius=min(options.initial_radius, options.radius_range[1]),
        penalty=warm.penalty if warm and warm.penalty and not options.published else penalty,
        first_penalty=penalty,
    )
    state.move(at)
    state.record("start", 0.0, 0, "")
    return state


def _iterate(state: State, warm: bool) -> Ending:
    try:
        if not state.problem.n:
            feasible = state.infeasibility() <= state.options.tol
            return OPTIMAL if feasible else Ending("infeasible", "no variable is free")
        if state.options.published:
            return published.iterate(state)
        return safeguarded.iterate(state, warm)
    except LpError as error:
        return state.reached_limit() or Ending("failed", str(error))
    except KeyboardInterrupt:
        return Ending("interrupted", "interrupted; the best point so far is kept")


def _retried(state: State, ending: Ending, start: Floats) -> tuple[State, Ending]:
    """Endings that may be the doing of the scaling or of the ℓ1 norm get further tries."""
    for _ in range(MAX_RESCALINGS):
        if ending.status in ("interrupted", "time_limit", "unbounded") or not (
            fresh := state.problem.rescaled(state.at)
        ):
            break
        state, ending = _restarted(state, fresh, state.point.x, None) or (state, ending)
    if ending is not INFEASIBLE:
        return state, ending
    # With the violated rows weighing more, a local minimum of the violation may be none: that
    # solves Wächter and Biegler's example. A small model can also afford a timid run from its start.
    problem, violations = state.problem, state.point.violations
    reweighed = problem.reweighed(np.where(violations > 0.01 * violations.max(), REWEIGHING, 1.0))
    tries = [(reweighed, state.point.x, state.working, state.options.initial_radius)]
    if problem.n + problem.m <= SMALL_MODEL:
        tries.append((problem, _pushed(problem, start, _PUSHES[2]), None, 0.1 * state.options.initial_radius))
    for each, x, working, radius in tries:
        again = _restarted(state, each, x, state.penalty, working, radius)
        if again and (again[0].best or again[1].status in ("interrupted", "time_limit")):
            return again
    return state, ending


def _restarted(
    earlier: State,
    problem: Problem,
    x: Floats,
    penalty: float | None,
    working: WorkingSet | None = None,
    radius: float | None = None,
) -> tuple[State, Ending] | None:
    if (at := problem.linearize_at(x)) is None:
        return None
    warm = WarmStart(problem, working or crash.first_working_set(problem, at), np.zeros(problem.m), penalty)
    state = _first_state(problem, at, earlier.options, earlier.log, warm)
    state.deadline, state.counts, state.radius = earlier.deadline, earlier.counts, radius or state.radius
    return state, _iterate(state, warm=False)


def _result(state: State, ending: Ending) -> Result:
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
    return Result(
        status=ending.status,
        message=ending.message,
        x=x,
        objective=at.point.objective / scale,
        multipliers=multipliers,
        reduced_costs=(at.gradient + at.transpose @ state.multipliers)[: problem.n] * problem.x_scale / scale,
        violations=at.point.violations / problem.row_scale,
        counts=state.counts,
        degrees_of_freedom=optimality.degrees_of_freedom(problem, at, state.options.tol),
        history=state.log.history,
        seconds=0.0,
        _feasible=state.infeasibility() <= max(state.options.acceptable_tol, state.options.tol),
        _proven=proven,
        _warm=WarmStart(problem, state.working, state.multipliers * optimal, state.penalty if optimal else None),
    )


def _result_without_point(problem: Problem, x: Floats, ending: Ending) -> Result:
    return Result(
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
        _proven=ending.status == "infeasible",
    )
