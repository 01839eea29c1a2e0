"""The interior method with a new linearisation at each iteration, so that it follows the penalty problem's own path.

Where thousands of bounds change, solving each subproblem to its end wastes most of the factorisations.
Nothing but a cap on each move safeguards this, so the caller judges where it ends.
"""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, clipped, largest, sum_by
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.subproblem.primal_dual import FIRST_SHIFT, LINEAR_WEIGHT, TO_BOUNDARY, Direction, PrimalDual
from pyomo_slpas.solver.subproblem.subproblem import Subproblem, unit_reach

# All empirical.
DAMPING = 1e-8
LONGEST_MOVE = 0.5  # of a variable's reach
SHIFT_DECAY, SHIFT_GROWTH = 5.0, 3.0
CAUTIOUS_DECAY, CAUTIOUS_FACTOR = 2.0, 8  # among many minima, a shift that is just enough mostly has to be raised
SHIFTED_CURVATURE = 0.5  # of the rows': with all of it, a shift that is just enough leaves the matrix nearly singular
JAMMED = 0.1  # a shifted step this short means that the shift was barely enough
JAMMED_STEPS, JAMMING_SHARE = 3, 0.1  # in a row, with residuals worth this share of the gap: the rows then give way
NONLINEAR_WEIGHT, ELSEWHERE, FADING = 100.0, 3e-3, 0.8  # W: where it was last needed, its share elsewhere, its memory
INVERSE_ITERATIONS, CORE = 3, 0.3  # to find a direction of negative curvature; of its largest entry
RECENTRINGS, LONG_ENOUGH, GAIN = 2, 0.9, 1.02  # Gondzio's correctors, until the step is this long or grows by less
STRETCH, AHEAD, SPREAD = 1.5, 0.2, 10.0  # each aims at a longer step, with gaps within this factor of the barrier
DUAL_DROP = 1e-2  # the least share that a dual keeps when a step would take it past 0
SLACK_SHARE = 0.5  # of a row's slack: so much of its curvature it may take up
# The barrier keeps these shares of itself, and of what the residuals are worth.
CENTRING, SHIFTED_CENTRING, RESIDUAL_SHARE = 0.1, 0.5, 0.1
LAST_CENTRING, ENDING = 0.01, 1e-2  # after a long step, with a gap under this share of the objective
LEAST_CENTRING = 1e-5  # a bound that stops a step keeps half of this share of its slack
MOST_GROWTH, LEAST_BARRIER = 10.0, 1e-13
# Over the typical multiplier. In the matrix alone it only damps the multipliers' steps, and keeps static pivots firm.
LEAST_REGULARIZATION = 1e-4
STUCK, EASING = 0.5, 30.0  # it falls so much where it alone makes a long step keep this share of the residual
SHIFT_BY_BARRIER = 1e3  # a small barrier lets the shift fall further, or weak curvature would be followed at a crawl
LARGEST_SHARE = 0.3  # of the largest multiplier
NEGLIGIBLE = 1e-9  # a residual
HEADING = 0.7  # a variable is heading for a bound if a step leaves less than this share of its distance
DEAR_ANALYSIS, NUDGE = 10_000, 1e-3  # variables and rows, from which a look for zeros pays; its move
VISIBLE = 5e-8  # a distance from a bound


class Reached(NamedTuple):
    at: Linearization
    multipliers: Floats
    side: Ints
    segment: Ints


class Path(PrimalDual):
    """`sub` has no trust region. `at` is the point that has been reached."""

    def __init__(
        self, sub: Subproblem, kkt: KktMatrix, multipliers: Floats, error: float, most_barrier: float, *, is_bold: bool
    ) -> None:
        self._problem: Problem = sub.problem
        self._is_bold = is_bold
        super().__init__(sub, kkt, multipliers, error, most_barrier)
        self._shift_factor = self._shift_factor if is_bold else CAUTIOUS_FACTOR
        self.length, self._is_halting = 1.0, False
        self.first_gave_way = 0  # the iteration, counted from 1
        self._damping, self._short_steps, self._earlier_slacks = LEAST_REGULARIZATION, 0, self._slacks
        self._weights = np.where(sub.problem.nonlinear, NONLINEAR_WEIGHT * self._weights, LINEAR_WEIGHT)
        self._unit_box = LONGEST_MOVE * unit_reach(sub.problem)
        self._left = np.zeros(self._m)  # the rows' residuals
        bounds = np.flatnonzero((self._bounded >= self._n) & (self._bounded < self._n + self._m))
        self._row_bounds = bounds, self._bounded[bounds] - self._n  # their places among all bounds, and their rows
        self._even_weights, self._concave = self._weights, np.zeros(self._n)
        if kkt.is_new and self._n + self._m >= DEAR_ANALYSIS:
            self._foresee_zeros()

    def _foresee_zeros(self) -> None:
        """At a point and multipliers with no symmetry, only what parameters switch off is 0."""
        problem, random = self._problem, np.random.default_rng(0)
        x, nudge = self.at.point.x, NUDGE * random.random(self._n)
        x = clipped(np.where(x + nudge < problem.upper, x + nudge, x - nudge), problem.lower, problem.upper)
        if at := problem.linearize_at(x):
            self._kkt.assemble(problem.hessian(at.point, random.random(self._m)), at.matrix, self._free[: self._n])
            self._kkt.foresee_zeros()

    @property
    def at(self) -> Linearization:
        return self._sub.at

    @property
    def is_convex(self) -> bool:
        """Whether the last KKT matrix had a minimum's inertia without a shift."""
        return not self._shift

    @property
    def residual_worth(self) -> float:
        """In the objective's units."""
        return float(abs(self._left) @ abs(self.multipliers))

    @property
    def padding(self) -> float:
        """What the barrier adds to the objective, by keeping variables off the bounds that their costs favour."""
        pressures = np.maximum(self._signs * self._cost.take(self._bounded), 0) * (self._bounded < self._n)
        return float(self._slacks @ np.minimum(pressures, self._bound_duals))

    @property
    def is_sharp(self) -> bool:
        """Whether no variable that is heading for a bound is still visibly off it, or the barrier is at its least."""
        is_heading = (self._slacks < HEADING * self._earlier_slacks) & (self._bounded < self._n)
        return self.mean_gap <= 2 * LEAST_BARRIER or not (self._slacks[is_heading] > VISIBLE).any()

    def reached(self) -> Reached:
        return Reached(self.at, self.multipliers, *self.activity())

    def halt(self) -> None:
        """From now on a growing shift brings the nonlinear variables to rest, while the rows and the others settle.

        The damping falls as the shift grows, or it would take up the residuals that the variables no longer move for.
        """
        self._is_halting, self._weights = True, self._even_weights
        self._shift = max(self._shift, self._kkt.last_shift)

    def advance(self, *, is_centred: bool = True) -> bool:
        """Returns False if no factorisation succeeds, or if a function is undefined at the next point."""
        if not self.iterations and not self._move():
            return False
        self._short_steps = self._short_steps + 1 if self.length < JAMMED else 0
        if self._short_steps >= JAMMED_STEPS and self.residual_worth > JAMMING_SHARE * self.gap:
            self._give_way()
        # An inequality's bound duals give its multiplier the right sign, and so its curvature too.
        bounds, rows = self._row_bounds
        implied = -sum_by(rows, self._signs[bounds] * self._bound_duals[bounds], self._m)
        implied = np.where(self._free[self._n : self._n + self._m], implied, self.multipliers)
        self._damping /= SHIFT_GROWTH if self._is_halting else 1
        self._least_shift = min(FIRST_SHIFT, SHIFT_BY_BARRIER * self._barrier)
        self._least_regularization = self._damping / max(1.0, self._typical_multiplier())
        shift = self._next_shift()
        curved = SHIFTED_CURVATURE * implied if shift and not self._is_halting else implied
        if not self._factor(self._problem.hessian(self.at.point, curved, DAMPING), shift):
            return False
        self.iterations += 1
        gradient, residual = self._reduced_costs(), self._left - self._regularization * self.multipliers
        centring = self._centring()
        self._to_boundary = max(TO_BOUNDARY, 1 - centring / 2)
        least = self._least_barrier(residual, centring) if is_centred else LEAST_BARRIER
        is_bold = self._is_bold and self.is_convex and not self._short_steps
        direction = self._predicted_and_corrected(gradient, residual, least, is_bold=is_bold)
        direction = self._recentred(direction, gradient, residual)
        box = self._unit_box * np.maximum(1, abs(self.at.point.x))
        longest = 1 / max(1.0, largest(abs(direction.moves[: self._n]) / box))
        self.length = min(direction.primal, longest)
        if not self.length > 0:
            return False
        self._take_with_duals_held(direction, min(max(direction.dual, self.length), longest))
        if self._shift > shift and not self._is_halting:
            self._localize_the_shift()
        if self.length >= LONG_ENOUGH:
            self._ease_the_damping(direction.multipliers)
        return self._move()

    def correct(self) -> bool:
        """A step on the last factors that only removes the rows' residuals. Returns False where `advance` would."""
        direction = self._direction(self._bound_duals, self._by_unknown(self._signs * self._bound_duals), self._left)
        if not direction.primal > 0:
            return False
        self._take(direction, direction.primal, 0.0)
        return self._move()

    def _give_way(self) -> None:
        """The excesses take up the residuals. Rows that cannot be met would otherwise keep each step short."""
        self.first_gave_way = self.first_gave_way or self.iterations + 1
        excesses = np.maximum([self._left, -self._left], 0).ravel()
        moves = np.append(np.zeros(self._n + self._m), excesses) * self._free
        self._values += moves
        self._slacks += self._signs * moves[self._bounded]
        self._left = self._residual()

    def _ease_the_damping(self, multiplier_step: Floats) -> None:
        """A row that its variables hardly move would keep its residual, while its multiplier creeps on."""
        kept = (self._least_regularization - self._regularization) * largest(abs(multiplier_step))
        if kept > max(STUCK * largest(abs(self._left)), NEGLIGIBLE):
            self._damping /= EASING

    def _typical_multiplier(self) -> float:
        """A row that must stay violated needs all of ω, and would otherwise wait for the barrier to fall."""
        return max(super()._typical_multiplier(), LARGEST_SHARE * largest(abs(self.multipliers)))

    def _next_shift(self) -> float:
        if self.length < JAMMED or self._is_halting:
            return SHIFT_GROWTH * self._shift
        lower = self._shift / (SHIFT_DECAY if self._is_bold else CAUTIOUS_DECAY)
        return lower if lower > self._least_shift else 0.0

    def _localize_the_shift(self) -> None:
        """Negative curvature is mostly in a few variables, and an even shift would hold back all the others too.

        The shifted matrix is nearest to singular along it, so inverse iteration finds it.
        """
        n, weights = self._n, self._weights * self._free[: self._n]
        mode = np.random.default_rng(self.iterations).standard_normal(n) / np.sqrt(self._weights)
        for _ in range(INVERSE_ITERATIONS):
            mode = self._kkt.solve(np.append(weights * mode, np.zeros(self._m)))[:n]
            mode /= abs(mode).max()
        sizes = self._even_weights * mode**2
        self._concave = np.fmax(FADING * self._concave, np.minimum(sizes / (CORE**2 * sizes.max()), 1))
        self._weights = self._even_weights * (ELSEWHERE + self._concave)

    def _recentred(self, direction: Direction, gradient: Floats, residual: Floats) -> Direction:
        for _ in range(RECENTRINGS):
            if min(direction.primal, direction.dual) > LONG_ENOUGH:
                break
            primal, dual = (min(1.0, STRETCH * length + AHEAD) for length in (direction.primal, direction.dual))
            gaps = (self._slacks + primal * direction.slacks) * (self._bound_duals + dual * direction.duals)
            most = SPREAD * self._barrier
            change = np.maximum(clipped(gaps, self._barrier / SPREAD, most) - gaps, -most)
            other = self._direction(direction.targets + change / self._slacks, gradient, residual)
            if not other.primal * other.dual > GAIN * direction.primal * direction.dual:
                break
            direction = other
        return direction

    def _take_with_duals_held(self, direction: Direction, dual: float) -> None:
        """Multipliers that lag behind the point give a wrong Hessian, so a few duals near 0 do not stop the rest."""
        before, penalty, self._earlier_slacks = self._bound_duals, self._sub.penalty, self._slacks
        self._take(direction, self.length, dual)
        past = (self._bound_duals < (1 - self._to_boundary) / 2 * before).nonzero()[0]
        self._bound_duals[past] = clipped(self._barrier / self._slacks[past], DUAL_DROP * before[past], before[past])
        self.multipliers = clipped(self.multipliers, -penalty, penalty)

    def _centring(self) -> float:
        """The share of the barrier that a step keeps at least. Near a minimum it falls with the gap."""
        left = self.gap / max(1, abs(self.at.point.objective)) / ENDING
        if self._is_halting or not (self.length >= LONG_ENOUGH and left <= 1):
            return CENTRING
        return LAST_CENTRING if self._shift else max(LAST_CENTRING * left**0.5, LEAST_CENTRING)

    def _least_barrier(self, residual: Floats, centring: float) -> float:
        """A barrier that falls faster than the other errors jams the iterates against their bounds.

        `residual` is without what the regularisation leaves, which falls only with the barrier itself.
        """
        if self._is_halting:
            return max(CENTRING * self.mean_gap, LEAST_BARRIER)
        gap = self.gap
        worth = RESIDUAL_SHARE * centring / CENTRING * float(abs(residual) @ abs(self.multipliers))
        share = SHIFTED_CENTRING if self._shift else centring
        return max(max(share * gap, min(worth, MOST_GROWTH * gap)) / len(self._slacks), LEAST_BARRIER)

    def _move(self) -> bool:
        problem, n, before = self._problem, self._n, self.at.point
        if (at := problem.linearize_at(clipped(before.x + self.step, problem.lower, problem.upper))) is None:
            return False
        self._sub.at, self._cost[:n], self._values[:n] = at, at.gradient[:n], 0
        self._values[n : n + self._m] -= at.point.constraints - before.constraints
        # A row that is far from its bounds takes up its own curvature.
        left, (bounds, rows) = self._residual(), self._row_bounds
        moves = left * self._free[n : n + self._m]
        moves[rows[abs(moves[rows]) > SLACK_SHARE * self._slacks[bounds]]] = 0
        self._values[n : n + self._m] += moves
        self._slacks[bounds] += self._signs[bounds] * moves[rows]
        self._left = left - moves
        return True
