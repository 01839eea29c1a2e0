"""Tries a step on the ℓ1 merit function, with second-order corrections and backtracking."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.linalg.lu import SingularError
from pyomo_slpas.solver.problem import Linearization, Point
from pyomo_slpas.solver.safeguarded.merit import Merit
from pyomo_slpas.solver.safeguarded.step import DivergingError, Step
from pyomo_slpas.solver.state import State

SHARES = (1.0, 0.5, 0.25)  # of the step; trying one costs far less than a new subproblem
MAX_CORRECTIONS = 10
SLOW_CORRECTION = 0.7  # one that leaves this share of the shortfall is the last


class Trial(NamedTuple):
    at: Linearization | None  # None if the step is rejected
    ratio: float  # of actual to predicted decrease
    share: float
    outcome: str


def search(state: State, step: Step, merit: Merit, plain: bool) -> Trial:
    """With `plain`, the step is taken whole or not at all, as in Algorithm 1."""
    noise, before = merit.noise() + step.inexactness, merit(state.point)
    state.working = step.working
    if merit.predicted(step, 1.0) + noise <= 0:
        return Trial(None, 0.0, 1.0, "uphill")
    for share in SHARES[:1] if plain else SHARES:
        predicted = merit.predicted(step, share)
        hoped = before - predicted + noise + min(0.1 * state.options.tol * state.penalty, 0.01 * abs(predicted))
        point, corrections = _corrected(state, step, share, merit, np.inf if plain else hoped)
        ratio = 0.0 if point is None else (before - merit(point) + noise) / max(predicted + noise, noise)
        if point and ratio >= state.options.accept_ratio and (at := state.problem.linearize(point)) is not None:
            return Trial(at, ratio, share, "shortened" if share < 1 else "corrected" if corrections else "accepted")
    return Trial(None, 0.0, share, "rejected")


def _corrected(state: State, step: Step, share: float, merit: Merit, hoped: float) -> tuple[Point | None, int]:
    """The best of the trial point and its corrections, which hold off the Maratos effect."""
    best = _evaluate(state, share * step.direction)
    for done in range(MAX_CORRECTIONS):
        if best is None or merit(best) <= hoped:
            return best, done
        try:
            direction, working = step.corrected(best.x - state.point.x, best.constraints, share)
        except (SingularError, DivergingError):
            return best, done
        point = _evaluate(state, direction)
        if point is None or merit(point) >= merit(best):
            return best, done
        slow = merit(point) - hoped > SLOW_CORRECTION * (merit(best) - hoped)
        best, state.working = point, working
        if slow:
            return best, done + 1
    return best, MAX_CORRECTIONS


def _evaluate(state: State, direction: Floats) -> Point | None:
    lower, upper, x = state.problem.lower, state.problem.upper, state.point.x
    # Rounding must not leave a variable a hair off the bound that it was sent to.
    moved = np.where(direction <= lower - x, lower, np.where(direction >= upper - x, upper, x + direction))
    return state.problem.evaluate(np.clip(moved, lower, upper))
