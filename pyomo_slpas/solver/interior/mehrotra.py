"""Mehrotra's predictor-corrector step (SIAM J. Optimization 2, 1992), with Gondzio's correctors (1996).

It sets the barrier anew at each step, and only a cap on each move safeguards it. Constants without a source are
empirical, from grids.
"""

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped, largest, sum_by
from pyomo_slpas.solver.interior.inertia import Inertia, Schedule
from pyomo_slpas.solver.interior.newton import Direction, NewtonSystem

TO_BOUNDARY = 0.995
LONGEST_MOVE = 0.5  # of a variable's reach
JAMMED, LONG_ENOUGH = 0.1, 0.9  # shares of Newton's step

SHIFTS = Schedule(first=1e-5, decay=5.0, growth=4.0, first_growth=10.0)
JAMMED_GROWTH = 3.0
NONLINEAR_WEIGHT, LINEAR_WEIGHT, DAMPING = 100.0, 1e-6, 1e-8  # W, and a shift that is always there
SHIFT_BY_BARRIER = 1e3  # a small barrier lets the shift fall further, or weak curvature would be followed at a crawl
SHIFTED_CURVATURE = 0.5  # of the rows': with all of it, a shift that is just enough leaves the matrix nearly singular

TYPICAL_MULTIPLIER, LARGEST_SHARE = 0.03, 0.3  # of ω, and of the largest multiplier
LEAST_REGULARIZATION = (
    1e-4  # over the typical multiplier: it damps the multipliers' steps, and keeps static pivots firm
)
EASING, NEGLIGIBLE = 30.0, 1e-9  # it falls so much where it alone keeps a residual above this

# The barrier keeps these shares of itself.
CENTRING, SHIFTED_CENTRING, LEAST_CENTRING = 0.1, 0.5, 1e-5
LAST_CENTRING, ENDING = 0.01, 1e-2  # after a long step, with a gap under this share of the objective
HELD_BACK = 30.0  # of δ Δxᵀ W Δx
MOST_GROWTH, LEAST_BARRIER = 10.0, 1e-13

CORRECTORS, GAIN = 2, 1.02  # Gondzio's, while each lengthens the step so much
STRETCH, AHEAD, SPREAD = 1.5, 0.2, 10.0  # each aims at a longer step, with gaps within this factor of the barrier
DUAL_DROP = 1e-2  # the least share that a dual keeps when a step would take it past 0
SLACK_SHARE = 0.5  # of a row's slack: so much of its curvature it may take up


class PredictorCorrector:
    def __init__(self, newton: NewtonSystem) -> None:
        self._newton, self._point, form = newton, newton.point, newton.point.form
        weights = np.where(
            form.problem.nonlinear, NONLINEAR_WEIGHT / form.sizes(newton.point.at.point.x) ** 2, LINEAR_WEIGHT
        )
        self.inertia = Inertia(newton.kkt, np.append(weights, np.zeros(3 * form.m)), SHIFTS)
        bounds = np.flatnonzero((form.bounded >= form.n) & (form.bounded < form.n + form.m))
        self._row_bounds = bounds, form.bounded[bounds] - form.n  # their places among all bounds, and their rows
        self._damping = LEAST_REGULARIZATION
        self._steps, self.regularization, self._held_back = 0, 0.0, 0.0

    def step(self, *, is_centred: bool = True) -> bool:
        """Returns False if no factorisation succeeds, or if a function is undefined at the next point."""
        point, shift = self._point, self._first_shift()
        if not self._factor(shift):
            return False
        self._steps += 1
        gradient, residual = point.reduced_costs(), point.residual - self.regularization * point.multipliers
        centring = self._centring()
        self._to_boundary = max(TO_BOUNDARY, 1 - centring / 2)
        least = self._least_barrier(residual, centring) if is_centred else LEAST_BARRIER
        direction = self._recentred(self._predicted_and_corrected(gradient, residual, least), gradient, residual)
        self._held_back = self.inertia.shift * float(self.inertia.weights @ direction.moves**2)
        if self.inertia.shift > shift:
            self.inertia.localize(point.form.free[: point.form.n], point.form.m, self._steps)
        kept = (self._in_the_matrix - self.regularization) * largest(abs(direction.multipliers))
        if direction.primal >= LONG_ENOUGH and kept > max(largest(abs(point.residual)) / 2, NEGLIGIBLE):
            self._damping /= EASING  # or a row that its variables hardly move would keep its residual
        return self._take(direction)

    def _first_shift(self) -> float:
        """A shifted step that jams had a shift that was barely enough."""
        shift = self.inertia.shift * (JAMMED_GROWTH if self._point.length < JAMMED else 1 / SHIFTS.decay)
        return shift if shift > self._least_shift else 0.0

    @property
    def _least_shift(self) -> float:
        return min(SHIFTS.first, SHIFT_BY_BARRIER * self._point.barrier)

    def _factor(self, shift: float) -> bool:
        point, form, (bounds, rows) = self._point, self._point.form, self._row_bounds
        # An inequality's bound duals give its multiplier the right sign, and so its curvature too.
        implied = -sum_by(rows, form.signs[bounds] * point.duals[bounds], form.m)
        implied = np.where(form.free[form.n : form.n + form.m], implied, point.multipliers)
        curved = SHIFTED_CURVATURE * implied if shift else implied
        self._newton.assemble(form.hessian(point.at.point, curved, DAMPING))
        # Where rows are dependent, the barrier alone would drive their multipliers toward ω.
        typical = max(TYPICAL_MULTIPLIER * form.penalty, LARGEST_SHARE * largest(abs(point.multipliers)))
        self.regularization = point.barrier / typical**2
        self._in_the_matrix = max(self.regularization, self._damping / max(1.0, typical))
        return self.inertia.correct(
            lambda shifts: self._newton.factor(shifts, self._in_the_matrix), shift, self._least_shift
        )

    def _centring(self) -> float:
        """The share of the barrier that a step keeps at least. Near a minimum it falls with the gap."""
        point = self._point
        left = point.gap / max(1, abs(point.form.objective(point.at.point, point.values))) / ENDING
        if not (point.length >= LONG_ENOUGH and left <= 1):
            return CENTRING
        return LAST_CENTRING if self.inertia.shift else max(LAST_CENTRING * left**0.5, LEAST_CENTRING)

    def _least_barrier(self, residual: Floats, centring: float) -> float:
        """A barrier that falls faster than the residuals, or than what a shift holds back, jams the iterates."""
        point, gap = self._point, self._point.gap
        worth = centring * float(abs(residual) @ abs(point.multipliers)) + HELD_BACK * self._held_back
        share = SHIFTED_CENTRING if self.inertia.shift else centring
        return max(max(share * gap, min(worth, MOST_GROWTH * gap)) / len(point.slacks), LEAST_BARRIER)

    def _predicted_and_corrected(self, gradient: Floats, residual: Floats, least_barrier: float) -> Direction:
        """Where steps are long and need no shift, the few bounds that stop the predictor do not hold it back."""
        point, slacks, duals = self._point, self._point.slacks, self._point.duals
        is_trusted = not self.inertia.shift and point.length >= JAMMED
        affine = self._newton.direction(0.0, gradient, residual, 1.0)
        reachable = (slacks + affine.primal * affine.slacks) @ (duals + affine.dual * affine.duals)
        point.barrier = max((reachable / point.gap) ** (2 + is_trusted) * point.mean_gap, least_barrier)
        if is_trusted:
            products = np.maximum(affine.slacks, -slacks) * np.maximum(affine.duals, -duals)
        else:
            products = min(affine.primal, affine.dual) * affine.slacks * affine.duals
        return self._newton.direction((point.barrier - products) / slacks, gradient, residual, self._to_boundary)

    def _recentred(self, direction: Direction, gradient: Floats, residual: Floats) -> Direction:
        point = self._point
        for _ in range(CORRECTORS):
            if min(direction.primal, direction.dual) > LONG_ENOUGH:
                break
            primal, dual = (min(1.0, STRETCH * length + AHEAD) for length in (direction.primal, direction.dual))
            gaps = (point.slacks + primal * direction.slacks) * (point.duals + dual * direction.duals)
            most = SPREAD * point.barrier
            change = np.maximum(clipped(gaps, point.barrier / SPREAD, most) - gaps, -most)
            targets = direction.targets + change / point.slacks
            other = self._newton.direction(targets, gradient, residual, self._to_boundary)
            if not other.primal * other.dual > GAIN * direction.primal * direction.dual:
                break
            direction = other
        return direction

    def _take(self, direction: Direction) -> bool:
        point, form = self._point, self._point.form
        box = LONGEST_MOVE * form.trusted(point.at)
        longest = 1 / max(1.0, largest(abs(direction.moves[: form.n]) / box))
        length = min(direction.primal, longest)
        values = point.values + length * direction.moves
        if not length > 0 or (at := form.linearize(form.evaluate(values))) is None:
            return False
        point.move(at, values, point.slacks + length * direction.slacks)
        # Multipliers that lag behind the point give a wrong Hessian, so a few duals near 0 do not stop the rest.
        before, dual = point.duals, min(max(direction.dual, length), longest)
        point.length, point.duals = length, before + dual * direction.duals
        past = (point.duals < (1 - self._to_boundary) / 2 * before).nonzero()[0]
        point.duals[past] = clipped(point.barrier / point.slacks[past], DUAL_DROP * before[past], before[past])
        point.multipliers = clipped(point.multipliers + dual * direction.multipliers, -form.weights[1], form.weights[0])
        self._reset_slacks()
        return True

    def _reset_slacks(self) -> None:
        """A row that is far from its bounds takes up its own curvature."""
        point, form, (bounds, rows) = self._point, self._point.form, self._row_bounds
        moves = point.residual * form.free[form.n : form.n + form.m]
        moves[rows[abs(moves[rows]) > SLACK_SHARE * point.slacks[bounds]]] = 0
        point.values[form.n : form.n + form.m] += moves
        point.slacks[bounds] += form.signs[bounds] * moves[rows]
        point.residual -= moves
