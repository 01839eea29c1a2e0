"""What follows an ending that may be an artefact: a new scaling, and then one try from the interior."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.barrier.method import Barrier
from pyomo_slpas.solver.barrier.run import BarrierRun, Finish, pushed_inside
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import OPTIMAL, Ending, Iteration
from pyomo_slpas.solver.safeguarded import penalty
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE, SLOW, rounded_optimum
from pyomo_slpas.solver.start import first_point, first_state, iterate
from pyomo_slpas.solver.state import PATIENCE, State, WarmStart
from pyomo_slpas.solver.subproblem import crash

# All empirical.
MAX_RESCALINGS = 3
POLISHING_STEPS = 20
DEEP_PUSH = 0.5
MOST_WORTH = 1e-4  # of the objective
VANISHED = 1e-4  # of an entry's size just inside the bounds
_LIMITS = ("interrupted", "time_limit", "iteration_limit")
_UNCONFIRMED = Ending("failed", "no feasible point was found, though the violation is not at a local minimum")
_TOO_LOW = Ending("failed", "the penalty function is flat at an infeasible point, so ω is too low")

Attempt = tuple[State, Ending]


def retried(state: State, ending: Ending, start: Floats) -> Attempt:
    state, ending = _rescaled(state, ending)
    if not _is_doubtful(state, ending):
        return state, ending
    state.log.event(
        f"{'the optimum is degenerate' if ending.status == 'optimal' else ending.message}; trying the interior"
    )
    second = _from_the_interior(state, start, expects_infeasible=not state.best)
    if ending.status == "optimal":
        return _away_from_corners((state, ending), second, start)
    attempts = sorted(filter(None, ((state, ending), second)), key=_standing)
    for place, (each, how) in enumerate(attempts):
        if how is SLOW and attempts[0][1].status != "optimal":
            each.patience = each.work + POLISHING_STEPS if second and second[1] is INFEASIBLE else math.inf
            attempts[place] = _rescaled(each, iterate(each, warm=True))
    best = min(attempts, key=_standing)
    if best[1].status == "optimal" and _is_doubtful(*best):
        return _away_from_corners(best, None, start)
    if best[0].best or best[1].status in ("optimal", "unbounded", "interrupted"):
        return best
    if second and second[1] is INFEASIBLE:
        return second
    return _restored(best[0]) or (
        best[0],
        best[0].reached_budget() or (_UNCONFIRMED if best[1] is INFEASIBLE else best[1]),
    )


def confirmed(state: State, ending: Ending) -> Attempt:
    """For the published method, which cannot tell an infeasible model from a slow run: the restoration phase's verdict."""
    if state.best or ending.status not in ("failed", "iteration_limit", "infeasible") or not state.problem.n:
        return state, ending
    if state.problem.m and (run := _barrier_run(state, state.point.x)):
        finish = run[1].restore(to_the_end=True)
        if finish and finish.status == "infeasible" and (attempt := _taken_over(state, run[0], finish)):
            return attempt
    return state, _TOO_LOW if ending.status == "infeasible" else ending


def _away_from_corners(first: Attempt, second: Attempt | None, start: Floats) -> Attempt:
    """A start near a degenerate corner draws the barrier method into it too, so a last try starts well inside."""
    best, problem = _better_optimum(first, second), first[0].problem
    if not _has_lost_slopes(best[0]):
        return best
    deep = pushed_inside(start, problem.lower / problem.x_scale, problem.upper / problem.x_scale, DEEP_PUSH)
    is_new = not np.array_equal(deep, start)
    return _better_optimum(best, _from_the_interior(best[0], deep) if is_new else None)


def _better_optimum(first: Attempt, second: Attempt | None) -> Attempt:
    margin = first[0].options.acceptable_tol * max(1, abs(_objective(first[0])))
    is_better = second and second[1].status == "optimal" and _objective(second[0]) < _objective(first[0]) - margin
    return second if second and is_better else first


def _standing(attempt: Attempt) -> tuple[bool, bool, float]:
    """Lower is better: an optimum, then a feasible point by its objective, then the others by their violation."""
    state, ending = attempt
    if ending.status in ("optimal", "unbounded", "interrupted"):
        return False, False, 0.0
    if state.best:
        return True, False, state.best[0].point.objective / state.problem.objective_scale
    return True, True, float((state.point.violations / state.problem.row_scale).sum())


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
        warm = WarmStart(fresh, crash.first_working_set(fresh, at), np.zeros(fresh.m), None)
        patience, state = state.patience, _continued(state, at, warm)
        state.patience = patience
        ending = iterate(state, warm=False)
    return state, ending


def _is_doubtful(state: State, ending: Ending) -> bool:
    if ending.status == "optimal":
        return state.may_curve and state.options.best_objective is None and _has_lost_slopes(state)
    is_proven = ending.status == "infeasible" and not state.problem.nonlinear.any()
    return ending.status in ("failed", "infeasible") and not is_proven and bool(state.problem.n)


def _has_lost_slopes(state: State) -> bool:
    """Whether derivatives vanish only because variables are at a bound of zero, as a flow or a duration may be."""
    problem, at, x = state.problem, state.at, state.point.x
    tolerance = state.options.acceptable_tol
    is_on_a_bound = ((problem.lower == 0) | (problem.upper == 0)) & (abs(x) <= tolerance)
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
    flat = (abs(at.gradient) < VANISHED * abs(inside.gradient))[: problem.n] & cornered
    return bool(
        in_rows or (flat.any() and (problem.hessian(at.point, state.multipliers).diagonal()[flat] <= tolerance).any())
    )


def _from_the_interior(state: State, start: Floats, *, expects_infeasible: bool = False) -> Attempt | None:
    if (run := _barrier_run(state, start)) is None:
        return None
    return _taken_over(state, run[0], run[1].solve(expects_infeasible=expects_infeasible))


def _restored(state: State) -> Attempt | None:
    """The restoration phase from where the run stands."""
    if not state.problem.m or (run := _barrier_run(state, state.point.x / state.problem.x_scale)) is None:
        return None
    attempt = _taken_over(state, run[0], run[1].restore(to_the_end=True) or run[1].solve())
    return attempt if attempt and (attempt[0].best or attempt[1] is INFEASIBLE) else None


def _barrier_run(state: State, start: Floats) -> tuple[Problem, BarrierRun] | None:
    """On a scaling of its own, since the barrier parameter has no unit."""
    problem = state.problem.unscaled()
    at = first_point(problem, pushed_inside(start, problem.lower, problem.upper), scale=False)
    if state.seconds_left <= 0 or isinstance(at, Ending):
        return None
    problem.scale_for_a_barrier(at)
    if (scaled := problem.linearize_at(at.point.x * problem.x_scale)) is None:
        return None
    last_step = state.budget.barrier_steps + state.options.max_iter

    def watch(barrier: Barrier) -> bool:
        point = barrier.at.point
        state.counts.active_set += 1
        state.budget.barrier_steps += 1
        violation, objective = (
            float((point.violations / problem.row_scale).max(initial=0)),
            point.objective / problem.objective_scale,
        )
        state.log.add(
            Iteration(barrier.form.phase, objective, violation, barrier.length, 0.0, barrier.barrier, 0, "accepted")
        )
        return state.budget.barrier_steps < last_step and state.seconds_left > 0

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
        problem,
        working,
        multipliers,
        max(penalty.first_penalty(at), penalty.MARGIN * float(abs(multipliers).max(initial=0))),
    )
    interior = _continued(earlier, at, warm)
    as_it_is = OPTIMAL if interior.error() <= interior.options.tol else rounded_optimum(interior)
    side = finish.side[: problem.n]
    on_bounds = problem.linearize_at(np.where(side < 0, problem.lower, np.where(side > 0, problem.upper, x)))
    polished = _continued(earlier, on_bounds if on_bounds and finish.status == "converged" else at, warm)
    polished.patience = POLISHING_STEPS if as_it_is else PATIENCE
    ending = iterate(polished, warm=True)
    margin = earlier.options.acceptable_tol * max(1, abs(_objective(interior)))
    if ending.status == "optimal" and _leans_on_the_tolerance(polished):
        return None
    if (
        as_it_is
        and not _leans_on_the_tolerance(interior)
        and (ending.status != "optimal" or _objective(polished) > _objective(interior) + margin)
    ):
        return interior, as_it_is
    polished.best = polished.best or interior.best
    return polished, _UNCONFIRMED if ending is INFEASIBLE else ending


def _leans_on_the_tolerance(state: State) -> bool:
    """Whether huge multipliers make a violation within the tolerance worth a part of the objective."""
    worth = float(abs(state.multipliers) @ np.maximum(state.point.violations - state.at.row_noise, 0))
    return worth > MOST_WORTH * max(state.problem.objective_scale, abs(state.point.objective))


def _continued(earlier: State, at: Linearization, warm: WarmStart) -> State:
    state = first_state(warm.problem, at, earlier.options, earlier.log, warm)
    state.budget, state.counts = earlier.budget, earlier.counts
    return state
