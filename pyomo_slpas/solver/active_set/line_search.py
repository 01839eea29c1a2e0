"""Tries a step on the ℓ1 merit function, with second-order corrections and backtracking."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.active_set.merit import Merit
from pyomo_slpas.solver.active_set.step import BasicStep, DivergingError, Step
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.problem import Linearization, Point
from pyomo_slpas.solver.state import State

# All empirical.
SHARES = (1.0, 0.5, 0.25)  # of the step; trying one costs far less than a new subproblem
MAX_CORRECTIONS = 10
LONG = 1e-3  # relative to the variables
FEW_CHANGES = 5  # of the working set: such a step may be the last, and is corrected until it is feasible
SLOW_CORRECTION = 0.7  # one that leaves this share of the shortfall is the last
# Corrections stop this near to the prediction: within a share of the tolerance, and of the decrease.
TOLERANCE_SHARE, DECREASE_SHARE = 0.1, 0.01
FEASIBLE_SHARE = 0.5  # of the tolerance: no row needs to be nearer


class Trial(NamedTuple):
    at: Linearization | None  # None if the step is rejected
    working: WorkingSet
    ratio: float  # of actual to predicted decrease
    share: float
    outcome: str


def search(state: State, step: Step, merit: Merit, *, whole_or_nothing: bool) -> Trial:
    """`whole_or_nothing` is Algorithm 1's rule: no correction and no shorter step."""
    noise, before, working = merit.noise() + step.inexactness, merit(state.point), step.working
    if merit.predicted(step, 1.0) + noise <= 0:
        return Trial(None, working, 0.0, 1.0, "uphill")
    for share in SHARES[:1] if whole_or_nothing else SHARES:
        predicted = merit.predicted(step, share)
        if whole_or_nothing:
            point, corrected = _evaluate(state, step.direction), None
        else:
            point, corrected = _corrected(state, step, share, merit, before - predicted + noise, predicted)
        working = corrected or working
        ratio = 0.0 if point is None else (before - merit(point) + noise) / max(predicted + noise, noise)
        if point and ratio >= state.options.accept_ratio and (at := state.problem.linearize(point)) is not None:
            outcome = "shortened" if share < 1 else "corrected" if corrected else "accepted"
            return Trial(at, working, ratio, share, outcome)
    return Trial(None, working, 0.0, share, "rejected")


def _corrected(
    state: State, step: Step, share: float, merit: Merit, hoped: float, predicted: float
) -> tuple[Point | None, WorkingSet | None]:
    """The best of the trial point and its corrections, which hold off the Maratos effect; and a correction's set."""
    best, best_working = _evaluate(state, share * step.direction), None
    if best is None:
        return None, None
    shortfall, is_near_enough = merit(best) - hoped, _nearness(state, step, share)
    for _ in range(MAX_CORRECTIONS):
        if shortfall <= DECREASE_SHARE * abs(predicted) and is_near_enough(best, shortfall):
            break
        try:
            direction, working = step.corrected(best.x - state.point.x, best.constraints, share)
        except SingularError:
            state.context.log.event("a factorisation failed, so this step is not corrected further")
            break
        except DivergingError:
            break
        point = _evaluate(state, direction)
        if point is None or (left := merit(point) - hoped) >= shortfall:
            break
        slow = left > SLOW_CORRECTION * shortfall
        best, best_working, shortfall = point, working, left
        if slow:
            break
    return best, best_working


def _nearness(state: State, step: Step, share: float) -> Callable[[Point, float], bool]:
    """The test of a corrected point, and of what its merit lacks of the promise."""
    tol = state.options.tol
    is_pivoted = isinstance(step, BasicStep)
    if is_pivoted and step.reach * state.radius > LONG and step.sub.unheld().any():
        return lambda *_: True  # it is not the last, and the next mends what it leaves
    if not is_pivoted or step.violation or share < 1 or step.sub.changes > FEW_CHANGES:
        return lambda _, shortfall: shortfall <= TOLERANCE_SHARE * tol * state.penalty
    allowed = FEASIBLE_SHARE * tol * np.minimum(state.problem.row_scale, 1) + state.at.row_noise
    return lambda point, _: bool((point.violations <= allowed).all())


def _evaluate(state: State, direction: Floats) -> Point | None:
    lower, upper, x = state.problem.lower, state.problem.upper, state.point.x
    # Rounding must not leave a variable a hair off the bound that it was sent to.
    moved = clipped(x + direction, lower, upper)
    np.putmask(moved, direction >= upper - x, upper)
    np.putmask(moved, direction <= lower - x, lower)
    return state.problem.evaluate(moved)
