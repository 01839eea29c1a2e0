"""The two problems that the barrier method solves, both as  min f(v)  with  c(x) + Σ sign · block = 0  and bounds.

v is x, and then one or more blocks with an entry for each row.
"""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.problem import Linearization, Point, Problem

RELAXATION = 1e-9  # of each bound, so that there is an interior; a tenth of Ipopt's, to stay within our tolerance
RESTORATION_WEIGHT = 1e3


class Form:
    """The problem itself. Its one block is the rows' slacks."""

    signs = np.array([-1.0])
    phase = "barrier"

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.m = problem, problem.n, problem.m
        lower, upper = problem.column_lower, problem.column_upper
        margin = RELAXATION * (lower < upper) * np.append(np.ones(self.n), np.minimum(problem.row_scale, 1))
        self.lower, self.upper = lower - margin, upper + margin
        self.counts = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)  # by row

    def residual(self, point: Point, values: Floats) -> Floats:
        return (point.constraints + self.signs.dot(values[self.n :].reshape(len(self.signs), self.m))) * self.counts

    def transposed(self, at: Linearization, multipliers: Floats) -> Floats:
        """The constraints' gradients, weighted."""
        return np.concatenate([(at.transpose @ multipliers)[: self.n], (self.signs[:, None] * multipliers).ravel()])

    def objective(self, point: Point, values: Floats, barrier: float) -> float:
        return point.objective

    def gradient(self, at: Linearization, values: Floats, barrier: float) -> Floats:
        return at.gradient

    def hessian(self, point: Point, multipliers: Floats, barrier: float) -> csc_matrix:
        return self.problem.hessian(point, multipliers)


class RestorationForm(Form):
    """The ℓ1 violation in the model's own units, with a pull toward `reference` that fades with the barrier.

    The further blocks are each row's excess and shortfall.
    """

    signs = np.array([-1.0, -1.0, 1.0])
    phase = "restoration"

    def __init__(self, problem: Problem, reference: Floats, emphasis: Floats | float = 1.0) -> None:
        super().__init__(problem)
        own_units = 1 / problem.row_scale
        self.weights = RESTORATION_WEIGHT * emphasis * own_units / np.exp(np.log(own_units).mean())
        self.lower = np.append(self.lower, np.zeros(2 * self.m))
        self.upper = np.append(self.upper, np.tile(np.where(self.counts, np.inf, 0), 2))
        self._costs = np.concatenate([np.zeros(self.m), self.weights, self.weights])  # of the blocks
        self._reference, self._pull = reference, 1 / np.maximum(1, abs(reference)) ** 2

    def centred(self, residual: Floats, barrier: float) -> Floats:
        """The excesses and shortfalls that minimise the barrier function for these residuals."""
        middle = barrier / (2 * self.weights)
        root = np.hypot(middle, residual / 2)
        smaller = middle + middle**2 / (root + abs(residual) / 2)
        return np.append(smaller + np.maximum(residual, 0), smaller + np.maximum(-residual, 0)) * np.tile(
            self.counts, 2
        )

    def objective(self, point: Point, values: Floats, barrier: float) -> float:
        pull = 0.5 * barrier**0.5 * self._pull @ (point.x - self._reference) ** 2
        return float(self._costs @ values[self.n :] + pull)

    def gradient(self, at: Linearization, values: Floats, barrier: float) -> Floats:
        pull = barrier**0.5 * self._pull * (at.point.x - self._reference)
        return np.concatenate([pull, self._costs])

    def hessian(self, point: Point, multipliers: Floats, barrier: float) -> csc_matrix:
        return self.problem.hessian(point, multipliers, barrier**0.5 * self._pull, with_objective=False)
