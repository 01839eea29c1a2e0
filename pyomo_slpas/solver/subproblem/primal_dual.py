"""What the interior methods share: a point inside the subproblem's bounds, and Newton's directions from it.

The unknowns are the step d, the row values t within the constraints' bounds, and the excesses e⁺ and e⁻:

    min  gᵀd + ½ dᵀH d + ω Σ(e⁺ + e⁻)   with  J d - t - e⁺ + e⁻ = 0.

Each finite bound has a slack s > 0 and a dual z > 0, and Σ = diag(z / s). With t, e⁺ and e⁻
eliminated, each iteration factors

    [ H + Σ_d + δW    Jᵀ                          ] [ Δd ]   [ r_dual   ]
    [ J              -(Σ_t⁻¹ + Σ₊⁻¹ + Σ₋⁻¹ + γI) ] [ Δy ] = [ r_primal ]

and takes Mehrotra's predictor-corrector step. The shift δ grows until the inertia is a minimum's,
and γ regularises dependent rows. Constants without a source are empirical, from grids and
Hock-Schittkowski problems.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

TO_BOUNDARY = 0.995  # the usual fraction-to-the-boundary rule
LEAST_WIDTH = 1e-14  # bounds that are closer fix their variable
TINY = 1e-100  # keeps a quotient finite
BLOCK_SIGNS = np.array([[1.0], [1.0], [-1.0]])  # with which t, e⁺ and e⁻ follow their row's multiplier

BARRIER_FLOOR = 1e-14
AT_PENALTY, LEAST_EXCESS = 0.95, 1e-9  # a row stays violated with this share of ω as multiplier, and this excess

# The start.
FIRST_BARRIER_SHARE = 0.1  # of the point's KKT error
LEAST_FIRST_BARRIER, MOST_FIRST_BARRIER = 1e-9, 1e-2  # the second as a share of ω
MOST_FIRST_MULTIPLIER = 0.9  # of ω
MOST_MARGIN = 0.1  # of the distance between two bounds
LEAST_NORM, NORM_POWER = 1e-2, 0.75  # a column that weighs more starts nearer to its bound
MAX_TILT = 100.0  # how far the first slacks and bound duals may lean toward the given multipliers
LIKELY_VIOLATED = 0.5  # of ω: a row with a larger multiplier starts with its excess

# The shift δ and the regularisation γ.
FIRST_SHIFT, MOST_SHIFT = 1e-5, 1e25
SHIFT_FACTOR, FIRST_SHIFT_FACTOR = 4, 10
LINEAR_WEIGHT = 1e-6  # W for a variable that enters linearly
LEAST_SIGMA = 1e-12
TYPICAL_MULTIPLIER = 0.03  # of ω


class Direction(NamedTuple):
    """With the longest primal and dual steps along it, and the duals that it would give if no slack moved."""

    moves: Floats
    multipliers: Floats
    slacks: Floats
    duals: Floats
    primal: float
    dual: float
    targets: Floats | float


class PrimalDual:
    def __init__(
        self, sub: Subproblem, kkt: KktMatrix, multipliers: Floats, error: float, most_barrier: float = math.inf
    ) -> None:
        self._sub, self._kkt = sub, kkt
        n, m = self._n, self._m = sub.n, len(multipliers)
        floor, ceiling = sub.floor[n:], sub.ceiling[n:]
        lower = np.concatenate([sub.lower[:n], floor, np.zeros(2 * m)])
        upper = np.concatenate([sub.upper[:n], ceiling, np.where(np.isfinite([ceiling, floor]), np.inf, 0).ravel()])
        self._free = upper - lower > LEAST_WIDTH
        sides = [np.flatnonzero(self._free & np.isfinite(bound)) for bound in (lower, upper)]
        self._bounded = np.concatenate(sides)
        self._signs = np.repeat([1.0, -1.0], [len(side) for side in sides])
        self._cost = np.concatenate([sub.at.gradient, np.full(2 * m, sub.penalty)])
        self._norms = np.concatenate([sub.at.column_norms, np.ones(2 * m)])
        most = MOST_FIRST_MULTIPLIER * sub.penalty
        self.multipliers = np.clip(multipliers, -most, most)
        reduced = self._reduced_costs()
        wanted = FIRST_BARRIER_SHARE * max(sub.penalty * sub.at.point.violation / max(m, 1), error)
        self._barrier = float(np.clip(wanted, LEAST_FIRST_BARRIER, min(MOST_FIRST_BARRIER * sub.penalty, most_barrier)))
        self._start(lower, upper, reduced)
        self._slacks = self._signs * (self._values[self._bounded] - np.concatenate([lower[sides[0]], upper[sides[1]]]))
        # Duals from the barrier alone would contradict good multipliers, and every step would jam at a bound.
        centred = self._barrier / self._slacks
        self._bound_duals = np.clip(self._signs * reduced[self._bounded], centred, MAX_TILT * centred)
        self._shift, self._least_shift, self._least_regularization = 0.0, FIRST_SHIFT, 0.0
        self._weights = sub.problem.nonlinear / np.maximum(1, abs(sub.at.point.x)) ** 2 + LINEAR_WEIGHT
        self._shift_factor, self._to_boundary, self.iterations = SHIFT_FACTOR, TO_BOUNDARY, 0

    def _start(self, lower: Floats, upper: Floats, reduced: Floats) -> None:
        """Near a zero step, and as far inside the bounds as the point is from a solution.

        What its `reduced` cost presses on a bound starts nearer to it.
        """
        sub, n, m = self._sub, self._n, self._m
        margins = self._barrier**0.5 / np.maximum(self._norms, LEAST_NORM) ** NORM_POWER
        margins = np.minimum(margins, MOST_MARGIN * (upper - lower)) * self._free
        below, above = (
            np.clip(self._barrier / np.maximum(pressure, TINY), margins / MAX_TILT, margins)
            for pressure in (reduced, -reduced)
        )
        lower, upper = lower + below, upper - above
        self._values = np.clip(0, lower, upper)
        changes = sub.at.matrix @ np.concatenate([self.step, np.zeros(m)])
        self._values[n : n + m] = np.clip(changes, lower[n : n + m], upper[n : n + m])
        over = changes - self._values[n : n + m]
        kept = np.maximum(np.concatenate([over, -over]), 0) * (reduced[n + m :] < LIKELY_VIOLATED * sub.penalty)
        self._values[n + m :] = (self._barrier / reduced[n + m :] + kept) * self._free[n + m :]

    def _residual(self) -> Floats:
        n, m, values = self._n, self._m, self._values
        return self._sub.at.matrix @ values[: n + m] - values[n + m : n + 2 * m] + values[n + 2 * m :]

    def _reduced_costs(self) -> Floats:
        multipliers = self.multipliers
        return self._cost + np.concatenate([self._sub.at.transpose @ multipliers, -multipliers, multipliers])

    def _by_unknown(self, by_bound: Floats) -> Floats:
        return sum_by(self._bounded, by_bound, len(self._values))

    @property
    def step(self) -> Floats:
        return self._values[: self._n]

    @property
    def gap(self) -> float:
        return float(self._slacks @ self._bound_duals)

    @property
    def mean_gap(self) -> float:
        return self.gap / max(len(self._slacks), 1)

    @property
    def excess(self) -> float:
        return float(self._values[self._n + self._m :].sum())

    def _factor(self, hessian: csc_matrix | None, shift: float) -> bool:
        """With this shift, or the first larger one that gives a minimum's inertia. None keeps the last matrices."""
        if hessian is not None:
            self._kkt.assemble(hessian, self._sub.at.matrix, self._free[: self._n])
        n, m = self._n, self._m
        sigma = self._by_unknown(self._bound_duals / self._slacks)
        self._inverse_sigma = (self._free[n:] / np.maximum(sigma[n:], LEAST_SIGMA)).reshape(3, m)
        self._side_factors = np.concatenate([self._free[:n], self._inverse_sigma.ravel()])
        self._responses = self._inverse_sigma * BLOCK_SIGNS
        # Where constraints are dependent, the barrier alone would drive multipliers toward ω.
        self._regularization = self._barrier / self._typical_multiplier() ** 2
        rows = self._inverse_sigma.sum(axis=0) + max(self._regularization, self._least_regularization)
        self._diagonal = np.where(self._free[:n], sigma[:n], 1.0)
        growth, self._shift = self._shift_factor if self._shift else FIRST_SHIFT_FACTOR, shift
        while not self._kkt.factor(self._diagonal + self._shift * self._weights, rows):
            self._shift = self._shift * growth or max(self._least_shift, self._kkt.last_shift / FIRST_SHIFT_FACTOR)
            if self._shift > MOST_SHIFT:
                return False
        self._kkt.last_shift = self._shift or self._kkt.last_shift
        return True

    def _typical_multiplier(self) -> float:
        return TYPICAL_MULTIPLIER * self._sub.penalty

    def _direction(self, targets: Floats | float, gradient: Floats, residual: Floats) -> Direction:
        n, m = self._n, self._m
        is_predictor = isinstance(targets, float)
        moves = -gradient if is_predictor else self._by_unknown(self._signs * targets) - gradient
        moves *= self._side_factors  # the right side for d, and then how t, e⁺ and e⁻ would move if y stayed
        eliminated, right = moves[n:].reshape(3, m), moves[: n + m].copy()
        right[n:] += eliminated[1] - eliminated[2] - residual
        solution = self._kkt.solve(right, is_rough=is_predictor)
        moves[:n], change = solution[:n], solution[n:]
        eliminated += self._responses * change
        slack_step = self._signs * moves.take(self._bounded)
        shares = slack_step / self._slacks
        dual_step = targets - self._bound_duals * (1 + shares)
        primal, dual = self._length(shares), self._length(dual_step / self._bound_duals)
        return Direction(moves, change, slack_step, dual_step, primal, dual, targets)

    def _length(self, shares: Floats) -> float:
        return self._to_boundary * longest_step(shares, 1 / self._to_boundary)

    def _predicted_and_corrected(
        self, gradient: Floats, residual: Floats, least_barrier: float = 0.0, *, is_bold: bool = False
    ) -> Direction:
        """A few bounds may stop the predictor short. A bold step trusts the rest of it, and lowers the barrier more."""
        slacks, duals, affine = self._slacks, self._bound_duals, self._direction(0.0, gradient, residual)
        primal, dual = (min(1.0, length / self._to_boundary) for length in (affine.primal, affine.dual))
        now, reachable = slacks @ duals, (slacks + primal * affine.slacks) @ (duals + dual * affine.duals)
        self._barrier = max((reachable / now) ** (2 + is_bold) * now / len(slacks), least_barrier, BARRIER_FLOOR)
        if is_bold:
            products = np.maximum(affine.slacks, -slacks) * np.maximum(affine.duals, -duals)
        else:
            products = min(primal, dual) * affine.slacks * affine.duals
        return self._direction((self._barrier - products) / slacks, gradient, residual)

    def _take(self, direction: Direction, primal: float, dual: float) -> None:
        self._values = self._values + primal * direction.moves
        self._slacks = self._slacks + primal * direction.slacks
        self._bound_duals = self._bound_duals + dual * direction.duals
        self.multipliers = self.multipliers + dual * direction.multipliers

    def activity(self) -> tuple[Ints, Ints]:
        """By column, the side of the bound that is active; and by row, the slack's segment."""
        n, m = self._n, self._m
        typical = max(1.0, float(abs(self.multipliers).sum()) / max(m, 1))
        active = typical * self._slacks * self._norms[self._bounded] ** 2 < self._bound_duals
        side = -np.sign(self._by_unknown(self._signs * active)).astype(np.int8)
        excess = self._values[n + m : n + 2 * m] - self._values[n + 2 * m :]
        pressed = (abs(self.multipliers) > AT_PENALTY * self._sub.penalty) & (excess * self.multipliers > 0)
        segment = (np.sign(excess) * (pressed & (abs(excess) > LEAST_EXCESS))).astype(np.int8)
        return side[: n + m], segment


def longest_step(shares: Floats, most: float) -> float:
    """The longest step, up to `most`, that keeps values positive if a step of 1 adds these shares of them."""
    return 1 / max(-shares.item(shares.argmin()), 1 / most) if len(shares) else most
