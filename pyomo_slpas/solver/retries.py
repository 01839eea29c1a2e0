"""What follows an ending that may be an artefact: a new scaling, and then one try from the interior."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.barrier.method import Barrier
from pyomo_slpas.solver.barrier.run import BarrierRun, Finish, pushed_inside
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import OPTIMAL, Ending, Iteration
from pyomo_slpas.solver.safeguarded.penalty import MARGIN, first_penalty
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE, SLOW, rounded_optimum
from pyomo_slpas.solver.start import first_point, first_state, iterate
from pyomo_slpas.solver.state import State, WarmStart
from pyomo_slpas.solver.subproblem import crash

# All empirical.
MAX_RESCALINGS = 3
BARRIER_SHARE = 0.8  # of the steps that are left
POLISHING_STEPS = 20
VANISHED = 1e-4  # of an entry's size just inside the bounds
_LIMITS = ("interrupted", "time_limit", "iteration_limit")
_UNCONFIRMED = Ending("failed", "no feasible point was found, though the violation is not at a local minimum")

Attempt = tuple[State, Ending]


def retried(state: State, ending: Ending, start: Floats) -> Attempt:
    state, ending = _rescaled(state, ending)
    if not _is_doubtful(state, ending):
        return state, ending
    state.log.event(
        f"{'the optimum is degenerate' if ending.status == 'optimal' else ending.message}; trying the interior"
    )
    second = _from_the_interior(state, start)
    if ending.status == "optimal":
        margin = state.options.acceptable_tol * max(1, abs(_objective(state)))
        is_better = second and second[1].status == "optimal" and _objective(second[0]) < _objective(state) - margin
        return second if second and is_better else (state, ending)
    if second and second[1].status == "optimal":
        return second
    if ending is SLOW:
        state.patience = math.inf
        state, ending = _rescaled(state, iterate(state, warm=True))
    if second and second[0].best and not state.best:
        return second
    if ending.status in (*_LIMITS, "optimal", "unbounded") or state.best:
        return state, ending
    if second and second[1].status == "infeasible":
        return second
    return _restored(state) or (state, state.reached_budget() or (_UNCONFIRMED if ending is INFEASIBLE else ending))


def _objective(state: State) -> float:
    return state.point.objective / state.problem.objective_scale


def _rescaled(state: State, ending: Ending) -> Attempt:
    """A steep start may have made the scaling far too small for where the run ended."""
    for _ in range(MAX_RESCALINGS):
        if (
            ending is SLOW
            or ending.status in (*_LIMITS, "unbounded")
            or not (fresh := state.problem.rescaled(state.at))
        ):
            break
        if (at := fresh.linearize_at(state.point.x)) is None:
            break
        state = _continued(state, at, WarmStart(fresh, crash.first_working_set(fresh, at), np.zeros(fresh.m), None))
        ending = iterate(state, warm=False)
    return state, ending


def _is_doubtful(state: State, ending: Ending) -> bool:
    if ending.status == "optimal":
        return state.may_curve and state.options.best_objective is None and _has_lost_slopes(state)
    is_proven = ending.status == "infeasible" and not state.problem.nonlinear.any()
    return ending.status in ("failed", "infeasible") and not is_proven and bool(state.problem.n)


def _has_lost_slopes(state: State) -> bool:
    """Whether derivatives vanish only because variables are on their bounds, as at a flow of zero."""
    problem, at, x = state.problem, state.at, state.point.x
    tolerance = state.options.acceptable_tol
    is_on_a_bound = np.minimum(x - problem.lower, problem.upper - x) <= tolerance
    cornered = problem.nonlinear & (problem.lower < problem.upper) & is_on_a_bound
    if not cornered.any():
        return False
    inside = problem.linearize_at(np.where(cornered, pushed_inside(x, problem.lower, problem.upper), x))
    if inside is None or not np.array_equal(inside.matrix.indices, at.matrix.indices):
        return False
    movable, rows = np.append(problem.lower < problem.upper, np.zeros(problem.m, dtype=bool)), at.point.constraints
    binding = (rows <= problem.row_lower + tolerance) | (rows >= problem.row_upper - tolerance)
    entries = np.flatnonzero(abs(at.matrix.data) < VANISHED * abs(inside.matrix.data))
    columns = np.searchsorted(at.matrix.indptr, entries, side="right") - 1
    in_rows = (binding[at.matrix.indices[entries]] & movable[columns]).any()
    return bool(in_rows or ((abs(at.gradient) < VANISHED * abs(inside.gradient)) & movable).any())


def _from_the_interior(state: State, start: Floats) -> Attempt | None:
    if (run := _barrier_run(state, start)) is None:
        return None
    return _taken_over(state, run[0], run[1].solve())


def _restored(state: State) -> Attempt | None:
    """The restoration phase from where the run stands."""
    if (run := _barrier_run(state, state.point.x / state.problem.x_scale)) is None:
        return None
    attempt = _taken_over(state, run[0], run[1].restore(to_the_end=True) or run[1].solve())
    return attempt if attempt and (attempt[0].best or attempt[1].status == "infeasible") else None


def _barrier_run(state: State, start: Floats) -> tuple[Problem, BarrierRun] | None:
    """On a scaling of its own, since the barrier parameter has no unit."""
    problem = state.problem.unscaled()
    at = first_point(problem, pushed_inside(start, problem.lower, problem.upper), scale=False)
    if state.reached_budget() or isinstance(at, Ending):
        return None
    problem.scale_for_a_barrier(at)
    if (scaled := problem.linearize_at(at.point.x * problem.x_scale)) is None:
        return None
    last_step = state.steps + BARRIER_SHARE * (state.options.max_iter - state.steps)

    def watch(barrier: Barrier) -> bool:
        point = barrier.at.point
        state.counts.active_set += 1
        violation, objective = (
            float((point.violations / problem.row_scale).max(initial=0)),
            point.objective / problem.objective_scale,
        )
        state.log.add(
            Iteration(barrier.form.phase, objective, violation, barrier.length, 0.0, barrier.barrier, 0, "accepted")
        )
        return state.steps < last_step and state.seconds_left > 0

    return problem, BarrierRun(problem, scaled, state.options, watch)


def _taken_over(earlier: State, source: Problem, finish: Finish) -> Attempt | None:
    """Active-set steps finish what the barrier method found, and our own tests judge it."""
    problem = earlier.problem
    x = np.clip(finish.at.point.x / source.x_scale * problem.x_scale, problem.lower, problem.upper)
    if (at := problem.linearize_at(x)) is None:
        return None
    problem = problem.rescaled(at) or problem
    at = problem.linearize_at(x) or at
    multipliers = finish.multipliers * source.row_scale / problem.row_scale
    working = crash.working_set_from_activity(problem, at, finish.side, np.zeros(problem.m, dtype=np.int8))
    if finish.status == "infeasible":
        multipliers *= earlier.penalty / abs(multipliers).max()
        return _continued(earlier, at, WarmStart(problem, working, multipliers, earlier.penalty)), INFEASIBLE
    multipliers *= problem.objective_scale / source.objective_scale
    warm = WarmStart(
        problem, working, multipliers, max(first_penalty(at), MARGIN * float(abs(multipliers).max(initial=0)))
    )
    interior = _continued(earlier, at, warm)
    as_it_is = OPTIMAL if interior.error() <= interior.options.tol else rounded_optimum(interior)
    side = finish.side[: problem.n]
    on_bounds = problem.linearize_at(np.where(side < 0, problem.lower, np.where(side > 0, problem.upper, x)))
    polished = _continued(earlier, on_bounds if on_bounds and finish.status == "converged" else at, warm)
    if as_it_is:
        polished.patience = POLISHING_STEPS
    ending = iterate(polished, warm=True)
    margin = earlier.options.acceptable_tol * max(1, abs(_objective(interior)))
    if as_it_is and (ending.status != "optimal" or _objective(polished) > _objective(interior) + margin):
        return interior, as_it_is
    polished.best = polished.best or interior.best
    return polished, _UNCONFIRMED if ending is INFEASIBLE else ending


def _continued(earlier: State, at: Linearization, warm: WarmStart) -> State:
    state = first_state(warm.problem, at, earlier.options, earlier.log, warm)
    state.deadline, state.counts = earlier.deadline, earlier.counts
    return state
