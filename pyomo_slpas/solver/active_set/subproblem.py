"""The trust-region subproblem at a point, and a basic solution of it:

    min  gᵀd + ½ dᵀH d + ω dist₁(c + t, [c_lower, c_upper])
    with J d - t = 0,  and d within the variables' bounds and the trust region.

Without H this is the paper's LP. A slack t_i is in one of three segments: below its constraint's
bounds at the cost -ω, within them at no cost, or above at +ω. `lower`, `upper` and `cost` are
those of the present segments.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask, clipped
from pyomo_slpas.solver.linalg.basis import Basis, WorkingSet
from pyomo_slpas.solver.problem import Linearization, Problem

PRIMAL_TOLERANCE = 1e-10  # in a constraint, from a basic variable that is beyond its bound
_ROUNDING = 1e-14


class Freedom(NamedTuple):
    """The null space at a descent's minimum. It holds until the number of `changes` moves on."""

    columns: Ints
    responses: Floats
    curvature: Floats
    changes: int


class LpError(Exception):
    """HiGHS could not solve one."""


class Subproblem:
    def __init__(self, problem: Problem, at: Linearization, box: Floats, penalty: float, basis: Basis) -> None:
        self.problem, self.at, self.penalty, self.basis = problem, at, penalty, basis
        self.n = problem.n
        self.floor, self.ceiling = problem.column_lower - at.values, problem.column_upper - at.values
        self.lower, self.upper, self.cost = self.floor.copy(), self.ceiling.copy(), at.gradient.copy()
        self.set_box(box)
        sizes = np.maximum(1, abs(at.values))
        self.tolerance = PRIMAL_TOLERANCE / np.maximum(at.column_norms, 1) + _ROUNDING * sizes
        self.tolerance[self.n :] += at.row_noise
        self.segment = np.zeros(problem.m, dtype=np.int8)
        self.values = np.zeros(len(self.floor))
        self.nonbasic = np.ones(len(self.floor), dtype=bool)
        self.multipliers = np.zeros(problem.m)  # of the last pricing
        self.changes = 0  # pivots and other changes of the working set
        self.freedom: Freedom | None = None
        self.most_pending = math.inf  # of the columns that call for a change
        self.most_crowded = math.inf  # of the pivots that have more
        self._crowded = 0

    def is_hopeless(self, pending: int) -> bool:
        """Asked before each pivot. One bad pivot can unsettle many columns for a moment."""
        self._crowded += pending > self.most_pending
        return self._crowded > self.most_crowded

    def set_box(self, box: Floats) -> None:
        self.box = box
        self.lower[: self.n] = np.maximum(self.floor[: self.n], -box)
        self.upper[: self.n] = np.minimum(self.ceiling[: self.n], box)

    def start_from(self, working: WorkingSet, values: Floats | None = None) -> None:
        """Take up a working set; nonbasic columns go to their sides, or to `values`."""
        self.basis.use(self.at.matrix, working.basic)
        rows = np.flatnonzero(working.segment != self.segment)
        if len(rows):
            self.set_segments(rows, working.segment[rows])
        self.nonbasic[:] = True
        self.nonbasic[working.basic] = False
        if values is None:
            values = np.where(working.side < 0, self.floor, np.where(working.side > 0, self.ceiling, 0))
            values[np.isinf(values)] = 0
        self.values = clipped(values, self.lower, self.upper) * self.nonbasic
        self.values[working.basic] = -self.basis.solve(self.at.matrix @ self.values)

    def unheld(self) -> Mask:
        """The nonbasic columns that rest on no bound of the problem."""
        return self.nonbasic & (self.values > self.floor) & (self.values < self.ceiling)

    def is_feasible(self) -> bool:
        return bool(((self.values >= self.lower - self.tolerance) & (self.values <= self.upper + self.tolerance)).all())

    def working_set(self) -> WorkingSet:
        side = ((self.values == self.ceiling).astype(np.int8) - (self.values == self.floor)) * self.nonbasic
        return WorkingSet(self.basis.basic.copy(), side, self.segment.copy())

    def set_segments(self, rows: Ints, segments: Ints) -> None:
        columns = self.n + rows
        segments = segments * np.isfinite(np.where(segments < 0, self.floor[columns], self.ceiling[columns]))
        edges = np.array(
            [np.full(len(rows), -np.inf), self.floor[columns], self.ceiling[columns], np.full(len(rows), np.inf)]
        )
        self.segment[rows] = segments
        self.lower[columns], self.upper[columns] = (edges[segments + shift, np.arange(len(rows))] for shift in (1, 2))
        self.cost[columns] = self.penalty * segments

    def cross(self, column: int, direction: int) -> None:
        """Put a slack in its next segment."""
        segment = self.segment[column - self.n] = int(self.segment[column - self.n]) + direction
        edges = (-np.inf, self.floor[column], self.ceiling[column], np.inf)
        self.lower[column], self.upper[column] = edges[segment + 1], edges[segment + 2]
        self.cost[column] = self.penalty * segment

    def rest(self, column: int, direction: int) -> float:
        """Make a column nonbasic on the bound in this direction. Returns the change of its cost."""
        self.nonbasic[column] = True
        self.values[column] = self.upper[column] if direction > 0 else self.lower[column]
        if column < self.n or not self.segment[column - self.n]:
            return 0.0
        self.cross(column, direction)  # on a kink, a slack counts as within its bounds
        return direction * self.penalty

    def set_penalty(self, penalty: float) -> None:
        self.penalty = penalty
        self.cost[self.n :] = penalty * self.segment

    def reopen_violated_rows(self, earlier: float) -> None:
        """Leave it to dual pivots whether rows that gave way under an `earlier`, lower ω still do.

        Until ω is set again they keep their old price: from a basis that is not optimal, dual pivots go far astray.
        """
        rows = np.flatnonzero(self.segment)
        costs = earlier * self.segment[rows]
        self.set_segments(rows, np.zeros(len(rows), dtype=np.int8))
        self.cost[self.n + rows] = costs

    def gradient(self, hessian: csc_matrix | None) -> Floats:
        """Of the model, at the present values."""
        gradient = self.cost.copy()
        if hessian is not None:
            gradient[: self.n] += hessian @ self.step
        return gradient

    def price(self, hessian: csc_matrix | None) -> tuple[Floats, Floats]:
        """The multipliers and reduced costs at the present values."""
        gradient = self.gradient(hessian)
        multipliers = self.multipliers = -self.basis.solve_transposed(gradient[self.basis.basic])
        reduced = gradient + self.at.transpose @ multipliers
        reduced[self.basis.basic] = 0
        return multipliers, reduced

    @property
    def step(self) -> Floats:
        return self.values[: self.n]

    def violations(self, slacks: Floats) -> Floats:
        """The violations that are left after these changes of the constraints."""
        excess = np.maximum(self.floor[self.n :] - slacks, slacks - self.ceiling[self.n :])
        return np.where(excess > self.tolerance[self.n :], excess, 0)
