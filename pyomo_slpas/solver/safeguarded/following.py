"""One long step along the interior path, for a large problem on which pivoting has run out."""

import math

import numpy as np

from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.result import OPTIMAL, Ending
from pyomo_slpas.solver.safeguarded import penalty
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE
from pyomo_slpas.solver.state import INTERIOR_ITERATION, State
from pyomo_slpas.solver.subproblem import crash
from pyomo_slpas.solver.subproblem.path import Path
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

# All empirical.
MAX_ITERATIONS = 100
WINDOW, PROGRESS = 20, 0.5  # in so many iterations, the gap and the residuals must fall to this share
NEAR = 1e-6  # of the objective: a gap at which the KKT test is worth its cost
SETTLED, STATIONARY = 1e-1, 1e-3  # of the penalty on the violation: to raise ω, and to test for a local minimum


def follow_the_path(state: State) -> Ending | None:
    """The state moves only if that lowers the ℓ1 merit function. None if ordinary steps must go on."""
    state.kkt, state.may_follow = state.kkt or KktMatrix(), False
    state.penalty = max(state.penalty, state.first_penalty)
    while True:
        problem, is_last = state.problem, penalty.is_overwhelming(state)
        sub = Subproblem(problem, state.at, np.full(problem.n, np.inf), state.penalty, state.basis)
        path = Path(sub, state.kkt, state.multipliers, state.error())
        ending = _to_the_end(state, path, STATIONARY if is_last else SETTLED)
        is_taken = ending is not None or path.at.point.merit(state.penalty) < state.point.merit(state.penalty)
        moved = _take(state, path) if is_taken else 0
        state.counts.active_set, state.counts.tweaks = state.counts.active_set + 1, state.counts.tweaks + moved
        state.last_phase, state.work, state.unsettled = (
            "interior",
            state.work + INTERIOR_ITERATION * path.iterations,
            True,
        )
        state.record("interior", path.length, moved, "followed" if is_taken else "rejected")
        if ending is not INFEASIBLE or is_last:
            return ending if ending is INFEASIBLE or path.is_convex else None
        state.penalty = penalty.OVERWHELMING * state.first_penalty


def _to_the_end(state: State, path: Path, share: float) -> Ending | None:
    problem, tol, errors = state.problem, state.options.tol, [math.inf] * WINDOW
    while path.iterations < MAX_ITERATIONS and state.seconds_left > 0 and path.advance():
        point = path.at.point
        errors.append(path.gap + path.residual_worth)
        if (infeasibility := optimality.infeasibility(problem, path.at)) <= tol:
            is_near = path.gap <= NEAR * max(1, abs(point.objective))
            if is_near and optimality.dual_error(problem, path.at, path.multipliers) <= tol:
                return OPTIMAL
        elif infeasibility > state.options.acceptable_tol:
            has_settled = errors[-1] <= share * state.penalty * min(path.excess, point.violation)
            if has_settled and path.activity()[1].any():
                return INFEASIBLE
        if min(errors[-WINDOW:]) > PROGRESS * min(errors[:-WINDOW]):
            break
    return None


def _take(state: State, path: Path) -> int:
    """Returns the number of bounds that changed."""
    side, segment = path.activity()
    moved = int(np.count_nonzero(side != state.working.side))
    state.working = crash.working_set_from_activity(state.problem, path.at, side, segment)
    state.multipliers = path.multipliers
    state.move(path.at)
    return moved
