"""The KKT residuals, which alone decide whether a point is called optimal."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped, largest
from pyomo_slpas.solver.problem import Linearization, Point, Problem

DIVERGED = 1e15  # a variable this large, or an objective this low, means that there is no minimum
_CANCELLATION = 1e-2  # a residual is relative to this share of the terms that cancel in it
_NO_SLOPE, _LEAST_GAIN = 1e-10, 1e-2  # of the violation: what a minimum of it may leave to gain
_LEAST_SCALE = 1e-4  # all are empirical


def infeasibility(problem: Problem, at: Linearization) -> float:
    """The largest violation beyond rounding, in the modeler's units or the scaled ones if those are larger."""
    if at.infeasibility is None:
        excess = (at.point.violations - at.row_noise) / np.minimum(problem.row_scale, 1)
        at.infeasibility = largest(excess)
    return at.infeasibility


def dual_error(problem: Problem, at: Linearization, multipliers: Floats, rounding: Floats | None = None) -> float:
    """Stationarity and complementarity: each reduced cost, unless a bound that is met takes it up.

    `rounding` is how much of each variable's reduced cost means nothing.
    """
    point, n = at.point, problem.n
    reduced = at.reduced_costs(multipliers)
    if rounding is not None:
        reduced = reduced - np.append(np.clip(reduced[:n], -rounding, rounding), np.zeros(problem.m))
    room = np.where(reduced > 0, at.values - problem.column_lower, problem.column_upper - at.values)
    room[n:] -= at.row_noise
    sizes = np.maximum(1, _CANCELLATION * (abs(at.gradient[:n]) + at.column_terms(multipliers)[:n]))
    # An objective that was scaled down for a steep start must not pass on that account.
    floor = min(1.0, max(problem.objective_scale, _LEAST_SCALE))
    sizes = np.where(sizes > 1, sizes, floor)
    room = np.minimum(np.maximum(room, 0), 1)
    in_variables = largest(abs(reduced[:n]) / sizes * room[:n])
    # Beside a huge multiplier, even a tiny gap in a row is worth something.
    worth = _CANCELLATION * abs(multipliers) / max(1, abs(point.objective))
    in_rows = largest(room[n:] * np.maximum(np.minimum(abs(multipliers) / floor, 1), worth))
    return float(np.maximum(in_variables, in_rows))


def kkt_error(problem: Problem, at: Linearization, multipliers: Floats) -> float:
    return max(infeasibility(problem, at), dual_error(problem, at, multipliers))


def is_kkt_point(problem: Problem, at: Linearization, multipliers: Floats, tol: float) -> bool:
    return infeasibility(problem, at) <= tol and dual_error(problem, at, multipliers) <= tol


def has_diverged(point: Point) -> bool:
    return point.objective < -DIVERGED or largest(abs(point.x)) > DIVERGED


def weighted_violation(problem: Problem, point: Point, weights: Floats, tol: float) -> float:
    """The weights are those above each row's bounds, and those below. A row that holds to `tol` counts nothing."""
    return float(
        np.where(point.constraints > problem.row_upper, *weights) @ (point.violations * (point.violations > tol))
    )


def is_least_violation(problem: Problem, at: Linearization, multipliers: Floats, weights: Floats, tol: float) -> bool:
    """Whether the weighted ℓ1 violation is stationary, by multipliers within the weights.

    Their bound on what a move of each variable by its own size could gain must be a small share of the violation,
    and that through slopes which cancel, not through a feasible point being far away.
    """
    point, multipliers = at.point, clipped(multipliers, -weights[1], weights[0])
    violation = weighted_violation(problem, point, weights, tol)
    slopes, reach = (at.transpose @ multipliers)[: problem.n], np.maximum(1, abs(point.x))
    room = clipped(np.where(slopes > 0, point.x - problem.lower, problem.upper - point.x), 0, reach)
    beyond = point.constraints - np.where(multipliers > 0, problem.row_upper, problem.row_lower)
    gap = violation - float(multipliers @ np.where(np.isfinite(beyond), beyond, 0))
    if not gap + (gain := float(abs(slopes) @ room)) <= _LEAST_GAIN * violation:
        return False
    return gain <= max(_LEAST_GAIN * float(at.column_terms(multipliers)[: problem.n] @ reach), _NO_SLOPE * violation)


def degrees_of_freedom(problem: Problem, at: Linearization, tolerance: float) -> int:
    x, constraints = at.point.x, at.point.constraints
    inside = (x > problem.lower + tolerance) & (x < problem.upper - tolerance)
    binding = (constraints <= problem.row_lower + tolerance) | (constraints >= problem.row_upper - tolerance)
    return max(0, int(inside.sum() - binding.sum()))
