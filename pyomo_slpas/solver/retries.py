"""What follows an ending that may be an artefact: a new scaling, steps from a feasible point, or an interior try."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.barrier.conflict import verdict_of_a_part
from pyomo_slpas.solver.barrier.handover import UNCONFIRMED, Attempt, from_the_interior, least_violation, restored
from pyomo_slpas.solver.barrier.run import pushed_inside
from pyomo_slpas.solver.corners import has_lost_slopes
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.result import Ending
from pyomo_slpas.solver.safeguarded.penalty import OVERWHELMING, has_settled
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE, SLOW
from pyomo_slpas.solver.start import continued, iterate
from pyomo_slpas.solver.state import PATIENCE, State, WarmStart
from pyomo_slpas.solver.subproblem import crash

# All empirical.
MAX_RESCALINGS = 3
LAST_STEPS = 20  # of a slow run, after the restoration phase has found the model infeasible
DEEP_PUSH = 0.5
_LIMITS = ("interrupted", "time_limit", "iteration_limit")
_TOO_LOW = Ending("failed", "the penalty function is flat at an infeasible point, so ω is too low")


def retried(state: State, ending: Ending, start: Floats) -> Attempt:
    if ending.is_confirmed:
        return state, ending
    state, ending = _rescaled(state, ending)
    if not _is_doubtful(state, ending):
        return state, ending
    if ending is INFEASIBLE and state.best and (near := _optimum_near(state.best[0], state)):
        return near
    is_a_conflict = ending is INFEASIBLE and not state.best and has_settled(state, state.point, state.multipliers)
    if is_a_conflict and (verdict := verdict_of_a_part(state, start)):
        return state, verdict
    state.log.event(
        f"{'the optimum is degenerate' if ending.status == 'optimal' else ending.message}; trying the interior"
    )
    second = from_the_interior(state, start, expects_infeasible=not state.best)
    if ending.status == "optimal":
        return _away_from_corners((state, ending), second, start)
    attempts = sorted(filter(None, ((state, ending), second)), key=_standing)
    for place, (each, how) in enumerate(attempts):
        if how is SLOW and attempts[0][1].status != "optimal":
            each.patience = each.work + LAST_STEPS if second and second[1] is INFEASIBLE else math.inf
            attempts[place] = _rescaled(each, iterate(each, warm=True))
    best = min(attempts, key=_standing)
    if best[1].status == "optimal" and _is_doubtful(*best):
        return _away_from_corners(best, None, start)
    if best[0].best or best[1].status in ("optimal", "unbounded", "interrupted"):
        return best
    if second and second[1] is INFEASIBLE:
        return second
    return restored(best[0]) or (
        best[0],
        best[0].reached_budget() or (UNCONFIRMED if best[1] is INFEASIBLE else best[1]),
    )


def confirmed(state: State, ending: Ending) -> Attempt:
    """The published method cannot tell an infeasible model from a slow run, but the restoration phase can."""
    if state.best or ending.status not in ("failed", "iteration_limit", "infeasible") or not state.problem.n:
        return state, ending
    return least_violation(state) or (state, _TOO_LOW if ending.status == "infeasible" else ending)


def _optimum_near(feasible: Linearization, state: State) -> Attempt | None:
    """The interior methods first leave their start, and may not find a small feasible region again. Steps stay near."""
    problem, penalty = state.problem, OVERWHELMING * state.first_penalty
    warm = WarmStart(problem, crash.first_working_set(problem, feasible), np.zeros(problem.m), penalty)
    near = continued(state, feasible, warm)
    near.patience = PATIENCE
    ending = iterate(near, warm=False)
    return (near, ending) if ending.status in ("optimal", "interrupted") else None


def _away_from_corners(first: Attempt, second: Attempt | None, start: Floats) -> Attempt:
    """A start near a degenerate corner draws the barrier method into it too, so a last try starts well inside."""
    best, problem = _better_optimum(first, second), first[0].problem
    if not has_lost_slopes(best[0]):
        return best
    deep = pushed_inside(start, problem.lower / problem.x_scale, problem.upper / problem.x_scale, DEEP_PUSH)
    is_new = not np.array_equal(deep, start)
    return _better_optimum(best, from_the_interior(best[0], deep) if is_new else None)


def _better_optimum(first: Attempt, second: Attempt | None) -> Attempt:
    margin = first[0].options.acceptable_tol * max(1, abs(first[0].objective))
    is_better = second and second[1].status == "optimal" and second[0].objective < first[0].objective - margin
    return second if second and is_better else first


def _standing(attempt: Attempt) -> tuple[bool, bool, float]:
    """Lower is better: an optimum, then a feasible point by its objective, then the others by their violation."""
    state, ending = attempt
    if ending.status in ("optimal", "unbounded", "interrupted"):
        return False, False, 0.0
    if state.best:
        return True, False, state.best[0].point.objective / state.problem.objective_scale
    return True, True, float((state.point.violations / state.problem.row_scale).sum())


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
        patience, state = state.patience, continued(state, at, warm)
        state.patience = patience
        ending = iterate(state, warm=False)
    return state, ending


def _is_doubtful(state: State, ending: Ending) -> bool:
    if ending.status == "optimal":
        return state.may_curve and state.options.best_objective is None and has_lost_slopes(state)
    is_proven = ending.status == "infeasible" and not state.problem.nonlinear.any()
    return ending.status in ("failed", "infeasible") and not is_proven and bool(state.problem.n)
