"""The interior method with a new linearisation at each iteration, so that it follows the penalty problem's own path.

Where thousands of bounds change, solving each subproblem to its end wastes most of the factorisations.
Nothing but a cap on each move safeguards this, so the caller judges where it ends.
"""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.subproblem.interior import FIRST_SHIFT, LINEAR_WEIGHT, InteriorSolve
from pyomo_slpas.solver.subproblem.subproblem import Subproblem, reach

# All empirical.
DAMPING = 1e-8
LONGEST_MOVE = 0.5  # of a variable's reach
SHIFT_DECAY = 3
SLACK_SHARE = 0.5  # of a row's slack: so much of its curvature it may take up
# The barrier keeps these shares of itself, of what the residuals are worth, and of what the shift has held back.
CENTRING, SHIFTED_CENTRING, RESIDUAL_SHARE, HELD_BACK_SHARE = 0.1, 0.3, 0.1, 10.0
MOST_GROWTH, LEAST_BARRIER = 10.0, 1e-12
SHARP = 1e-12  # a mean gap at which what is active sits on its bound


class Reached(NamedTuple):
    at: Linearization
    multipliers: Floats
    side: Ints
    segment: Ints


class Path(InteriorSolve):
    """`sub` has no trust region. `at` is the point that has been reached."""

    def __init__(self, sub: Subproblem, kkt: KktMatrix, multipliers: Floats, error: float) -> None:
        self._problem: Problem = sub.problem
        super().__init__(sub, sub.problem.hessian(sub.at.point, multipliers, DAMPING), kkt, multipliers, error)
        self.length = self._held_back = 0.0
        self._weights = np.where(sub.problem.nonlinear, self._weights, LINEAR_WEIGHT)

    @property
    def at(self) -> Linearization:
        return self._sub.at

    @property
    def is_convex(self) -> bool:
        """Whether the last KKT matrix had a minimum's inertia without a shift."""
        return not self._shift

    @property
    def excess(self) -> float:
        return float(self._values[self._n + self._m :].sum())

    @property
    def residual_worth(self) -> float:
        """In the objective's units."""
        return float(abs(self._left) @ abs(self.multipliers))

    @property
    def is_sharp(self) -> bool:
        return self.gap <= SHARP * len(self._slacks)

    def reached(self) -> Reached:
        return Reached(self.at, self.multipliers, *self.activity())

    def advance(self, *, is_centred: bool = True) -> bool:
        """Returns False if no factorisation succeeds, or if a function is undefined at the next point."""
        if not self.iterations and not self._move():
            return False
        rows = slice(self._n, self._n + self._m)
        # An inequality's bound duals give its multiplier the right sign, and so its curvature too.
        implied = np.where(self._free[rows], -self._by_unknown(self._signs * self._bound_duals)[rows], self.multipliers)
        self._hessian = self._problem.hessian(self.at.point, implied, DAMPING)
        self._kkt.assemble(self._hessian, self.at.matrix, self._free[: self._n])
        self._shift = self._shift / SHIFT_DECAY if self._shift > SHIFT_DECAY * FIRST_SHIFT else 0.0
        self._raised_at = self.iterations
        if not self._factor():
            return False
        self.iterations += 1
        residual = self._left - self._regularization * self.multipliers
        box = LONGEST_MOVE * reach(self._problem, self.at.point.x)
        least = self._least_barrier() if is_centred else SHARP / 10
        self.length = min(self._advance(self._reduced_costs(), residual, least, box))
        if not self.length > 0:
            return False
        self._held_back = self._shift * float(self._weights @ (self.step / self.length) ** 2)
        return self._move()

    def _least_barrier(self) -> float:
        """A barrier that falls faster than the other errors jams the iterates against their bounds."""
        worth = RESIDUAL_SHARE * self.residual_worth + HELD_BACK_SHARE * self._held_back
        gap = max((SHIFTED_CENTRING if self._shift else CENTRING) * self.gap, min(worth, MOST_GROWTH * self.gap))
        return max(gap / len(self._slacks), LEAST_BARRIER)

    def _move(self) -> bool:
        problem, n, before = self._problem, self._n, self.at.point
        if (at := problem.linearize_at(np.clip(before.x + self.step, problem.lower, problem.upper))) is None:
            return False
        self._sub.at, self._cost[:n], self._values[:n] = at, at.gradient[:n], 0
        self._values[n : n + self._m] -= at.point.constraints - before.constraints
        # A row that is far from its bounds takes up its own curvature.
        moves = np.zeros(len(self._values))
        moves[n : n + self._m] = self._residual() * self._free[n : n + self._m]
        moves[self._bounded[abs(moves[self._bounded]) > SLACK_SHARE * self._slacks]] = 0
        self._values += moves
        self._slacks += self._signs * moves[self._bounded]
        self._left = self._residual()
        return True
