"""Tries a step on the ℓ1 merit function, with second-order corrections and backtracking."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._arrays import Floats
from pyomo_slpas.solver.descent import model_gradient
from pyomo_slpas.solver.dual_simplex import make_feasible
from pyomo_slpas.solver.lu import SingularError
from pyomo_slpas.solver.problem import EPSILON, Linearization, Point
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.step import Step

SHARES = (1.0, 0.5, 0.25)  # of the step; trying one costs far less than a new subproblem
MAX_CORRECTIONS = 4
CORRECTION_PIVOTS = 30


class Trial(NamedTuple):
    at: Linearization | None  # None if the step is rejected
    ratio: float  # of actual to predicted decrease
    share: float
    outcome: str


def merit_noise(state: State) -> float:
    return 10 * EPSILON * abs(state.point.objective) + state.penalty * float(state.at.row_noise.sum())


def search(state: State, step: Step) -> Trial:
    sub, noise = step.sub, merit_noise(state)
    state.working = sub.working_set()
    if step.predicted() + noise <= 0 and step.direction.any():
        return Trial(None, 0.0, 1.0, "uphill")
    before = state.point.merit(state.penalty)
    full = sub.values.copy()
    inside = np.zeros_like(full)  # the slacks that go with a step of zero
    inside[sub.n :] = np.clip(0, sub.floor[sub.n :], sub.ceiling[sub.n :])
    for share in SHARES:
        sub.values = full.copy() if share == 1 else inside + share * (full - inside)
        expected = before - step.predicted(share)
        point, corrections = _corrected(state, step, (1 - share) * inside[sub.n :], share == 1, expected + noise)
        if point is None:
            continue
        ratio = (before - point.merit(state.penalty) + noise + 1e-300) / (before - expected + noise + 1e-300)
        if ratio >= state.options.accept_ratio and (at := state.problem.linearize(point)) is not None:
            return Trial(at, ratio, share, "shortened" if share < 1 else "corrected" if corrections else "accepted")
    return Trial(None, 0.0, SHARES[-1], "rejected")


def _corrected(state: State, step: Step, allowed: Floats, may_pivot: bool, hoped: float) -> tuple[Point | None, int]:
    """The best of the trial point and its corrections, which hold off the Maratos effect.

    A correction moves the basic variables so that the constraints take the values that the model
    promised; `allowed` is the residual that a shortened step leaves on purpose.
    """
    sub, penalty = step.sub, state.penalty
    best = _evaluate(state, sub.step)
    for done in range(MAX_CORRECTIONS):
        if best is None or best.merit(penalty) <= hoped or best.violation <= 0.1 * state.options.tol:
            return best, done
        error = best.constraints - state.point.constraints - sub.values[sub.n :] + allowed
        sub.values[: sub.n] = np.where(sub.nonbasic[: sub.n], sub.step, best.x - state.point.x)
        try:
            sub.basis.use(sub.at.matrix, sub.basis.basic)
            sub.values[sub.basis.basic] -= sub.basis.solve(error)
            if may_pivot:
                _pivot_to_bounds(state, step)
        except SingularError:
            return best, done
        point = _evaluate(state, sub.step)
        if point is None or point.merit(penalty) >= best.merit(penalty):
            return best, done
        best = point
        if may_pivot:
            state.working = sub.working_set()
    return best, MAX_CORRECTIONS


def _pivot_to_bounds(state: State, step: Step) -> None:
    """The correction may leave the trust region, but not the variables' own bounds."""
    sub = step.sub
    basic = sub.basis.basic[sub.basis.basic < sub.n]
    sub.lower[basic], sub.upper[basic] = np.maximum(sub.floor[basic], -2 * sub.box[basic]), np.minimum(sub.ceiling[basic], 2 * sub.box[basic])
    before = sub.changes
    make_feasible(sub, model_gradient(sub, step.hessian), CORRECTION_PIVOTS)
    if step.hessian is None:
        state.counts.simplex += sub.changes - before
    else:
        state.counts.tweaks += sub.changes - before


def _evaluate(state: State, direction: Floats) -> Point | None:
    problem, x = state.problem, state.point.x
    moved = np.clip(x + direction, problem.lower, problem.upper)
    # Rounding must not leave a variable a hair off the bound that it was sent to.
    moved = np.where(direction == problem.lower - x, problem.lower, np.where(direction == problem.upper - x, problem.upper, moved))
    return problem.evaluate(moved)
