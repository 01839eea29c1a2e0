"""Algorithm 2 as published: Newton's method on the KKT equations of a guessed active set."""

import numpy as np
from scipy.sparse import block_diag, csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.published.bordered import BorderedSystem
from pyomo_slpas.solver.state import State

ACTIVITY = 1e-9  # the paper's tolerance on activities and violations
IMPROVEMENT = 0.5


def run_heuristic(state: State, side: Ints) -> bool:
    """Start from the LP's active set and multipliers. On failure, the state is as it was."""
    saved = state.at, state.multipliers
    problem, counts = state.problem, state.context.budget.counts
    bounds = np.concatenate([problem.lower, problem.row_lower]), np.concatenate([problem.upper, problem.row_upper])
    side = np.where(bounds[0] == bounds[1], -1, side)
    while not state.reached_limit():
        counts.active_set, state.work, tweaks = counts.active_set + 1, state.work + 1, counts.tweaks
        before = _residual(state.at, state.multipliers, side, bounds)
        outcome = _newton_step(state, side, bounds)
        if isinstance(outcome, str) or _residual(outcome[0], outcome[1], side, bounds) > IMPROVEMENT * before:
            state.at, state.multipliers = saved
            state.record(
                "active_set",
                0.0,
                counts.tweaks - tweaks,
                outcome if isinstance(outcome, str) else "too slow",
            )
            return False
        length = float(abs(outcome[0].point.x - state.point.x).max())
        state.multipliers = outcome[1]
        state.move(outcome[0])
        state.record("active_set", length, counts.tweaks - tweaks, "accepted")
        if state.error() <= state.options.tol:
            return True
    state.at, state.multipliers = saved
    return False


def _values(at: Linearization, side: Ints, bounds: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The variables and slacks, and the residual c - s."""
    n = len(at.point.x)
    slacks = np.where(side < 0, bounds[0], np.where(side > 0, bounds[1], np.nan))[n:]
    slacks = np.where(side[n:] == 0, np.clip(at.point.constraints, bounds[0][n:], bounds[1][n:]), slacks)
    return np.concatenate([at.point.x, slacks]), at.point.constraints - slacks


def _residual(at: Linearization, multipliers: Floats, side: Ints, bounds: tuple[Floats, Floats]) -> float:
    stationarity = (at.gradient + at.transpose @ multipliers)[side == 0]
    return float(np.linalg.norm(np.concatenate([stationarity, _values(at, side, bounds)[1]])))


def _newton_step(state: State, side: Ints, bounds: tuple[Floats, Floats]) -> tuple[Linearization, Floats] | str:
    """The next point and multipliers, or why there are none. Tweaks `side` in place."""
    problem, at = state.problem, state.at
    lower, upper = bounds
    values, residual = _values(at, side, bounds)
    hessian = block_diag(
        [problem.hessian(at.point, state.multipliers), csc_matrix((problem.m, problem.m))], format="csc"
    )
    tried = set()
    system = None
    while np.count_nonzero(side == 0) >= problem.m:
        tried.add(side.tobytes())
        try:
            system = system or BorderedSystem(hessian, at.matrix, side == 0)
            step, multipliers = system.solve(
                side == 0, np.where(side < 0, lower, upper) - values, at.gradient, residual
            )
        except SingularError:
            return "singular"
        reduced = at.gradient + hessian @ step + at.transpose @ multipliers
        below, above = values + step < lower - ACTIVITY, values + step > upper + ACTIVITY
        wrong_sign = (side * reduced > ACTIVITY) & (lower < upper)
        if not (below.any() or above.any() or wrong_sign.any()):
            reached = problem.linearize_at(np.clip(values + step, lower, upper)[: problem.n])
            return "undefined" if reached is None else (reached, multipliers)
        if len(tried) > state.options.max_tweaks:
            return "too many tweaks"
        state.context.budget.counts.tweaks += 1
        side[below], side[above], side[wrong_sign] = -1, 1, 0
        if side.tobytes() in tried:
            return "cycling"
    return "overdetermined"
