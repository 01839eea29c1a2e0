"""The elastic problem,

    min  σ f(x) + Σ (w⁺ e⁺ + w⁻ e⁻)   with  c(x) - t - e⁺ + e⁻ = 0,  bounds on x and t,  and e⁺, e⁻ ≥ 0.

Its unknowns are x and then the blocks t, e⁺ and e⁻, each with an entry for every row. An infinite weight holds its
excess at 0.
"""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, clipped, sum_by
from pyomo_slpas.solver.problem import Linearization, Point, Problem, reach

LEAST_WIDTH = 1e-14  # bounds that are closer fix their unknown


class Form:
    """With σ = 1. `weights` are w⁺ and w⁻, and `bounds` the lower and upper ones of x and t.

    `bounded`, `signs` and `bounds` list each finite lower bound, and then each upper one.
    """

    phase, sigma = "interior", 1.0

    def __init__(self, problem: Problem, weights: Floats | float, bounds: Floats | None = None) -> None:
        self.problem, self.n, self.m = problem, problem.n, problem.m
        lower, upper = (problem.column_lower, problem.column_upper) if bounds is None else bounds
        has_side = np.isfinite([upper[self.n :], lower[self.n :]])
        self.weights, self.counts = np.broadcast_to(weights, has_side.shape), has_side.any(axis=0)
        is_elastic = has_side & np.isfinite(self.weights)
        self.penalty = float(self.weights.max(initial=0) or np.max(weights))
        self.lower = np.append(lower, np.zeros(2 * self.m))
        self.upper = np.append(upper, np.where(is_elastic, np.inf, 0))
        self.costs = np.append(np.zeros(self.m), np.where(is_elastic, self.weights, 0))  # of the blocks
        self.free = self.upper - self.lower > LEAST_WIDTH
        sides = [np.flatnonzero(self.free & np.isfinite(bound)) for bound in (self.lower, self.upper)]
        self.bounded, self.signs = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        self.bounds = np.append(self.lower[sides[0]], self.upper[sides[1]])

    def by_unknown(self, by_bound: Floats) -> Floats:
        return sum_by(self.bounded, by_bound, len(self.free))

    def evaluate(self, values: Floats) -> Point | None:
        return self.problem.evaluate(clipped(values[: self.n], self.lower[: self.n], self.upper[: self.n]))

    def linearize(self, point: Point | None) -> Linearization | None:
        return self.problem.linearize(point) if point else None

    def residual(self, point: Point, values: Floats) -> Floats:
        within, above, below = values[self.n :].reshape(3, self.m)
        return (point.constraints - within - above + below) * self.counts

    def reduced_costs(self, at: Linearization, multipliers: Floats) -> Floats:
        """The Lagrangian's gradient, without the bounds' duals."""
        return self.gradient(at) + np.concatenate([at.transpose @ multipliers, -multipliers, multipliers])

    def objective(self, point: Point, values: Floats) -> float:
        return self.sigma * point.objective + float(self.costs @ values[self.n :])

    def gradient(self, at: Linearization) -> Floats:
        return np.append(self.sigma * at.gradient[: self.n], self.costs)

    def hessian(self, point: Point, multipliers: Floats, damping: Floats | float) -> csc_matrix:
        return self.problem.hessian(point, multipliers, damping, self.sigma)

    def trusted(self, at: Linearization) -> Floats | float:
        """How far it is believed."""
        return reach(self.problem, at)

    def sizes(self, x: Floats) -> Floats:
        return np.maximum(1, abs(x))


class RestorationForm(Form):
    """With σ = 0."""

    phase, sigma = "restoration", 0.0
