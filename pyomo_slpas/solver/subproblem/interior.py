"""The subproblem by a primal-dual interior method, for when pivoting would take too long.

Its cost does not grow with the number of bounds that change, nor with the degrees of freedom. The
unknowns are the step d, the row values t within the constraints' bounds, and the excesses e⁺ and e⁻:

    min  gᵀd + ½ dᵀH d + ω Σ(e⁺ + e⁻)   with  J d - t - e⁺ + e⁻ = 0.

Each finite bound has a slack s > 0 and a dual z > 0, and Σ = diag(z / s). With t, e⁺ and e⁻
eliminated, each iteration factors

    [ H + Σ_d + δW    Jᵀ                          ] [ Δd ]   [ r_dual   ]
    [ J              -(Σ_t⁻¹ + Σ₊⁻¹ + Σ₋⁻¹ + γI) ] [ Δy ] = [ r_primal ]

and takes Mehrotra's predictor-corrector step. The shift δ grows until the inertia is a minimum's,
and γ regularises dependent rows. Constants without a source are empirical, from grids and
Hock-Schittkowski problems.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.linalg.lu import SingularError
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

MAX_ITERATIONS, MAX_POLISHES = 80, 8
TO_BOUNDARY = 0.995  # the usual fraction-to-the-boundary rule
LEAST_WIDTH = 1e-14  # bounds that are closer fix their variable
TINY = 1e-100  # keeps a quotient finite

# The start.
FIRST_BARRIER_SHARE = 0.1  # of the point's KKT error
LEAST_FIRST_BARRIER, MOST_FIRST_BARRIER = 1e-9, 1e-2  # the second as a share of ω
MOST_FIRST_MULTIPLIER = 0.9  # of ω
MOST_MARGIN = 0.1  # of the distance between two bounds
LEAST_NORM, NORM_POWER = 1e-2, 0.75  # a column that weighs more starts nearer to its bound
MAX_TILT = 100.0  # how far the first slacks and bound duals may lean toward the given multipliers
LIKELY_VIOLATED = 0.5  # of ω: a row with a larger multiplier starts with its excess

# The shift δ and the regularisation γ.
FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-5, 1e-9, 1e25
SHIFT_FACTOR, FIRST_SHIFT_FACTOR = 4, 10
HOLD_SHIFT = 3  # iterations after it grew; lowering it sooner mostly wastes a factorisation
LINEAR_WEIGHT = 1e-6  # W for a variable that enters linearly
LEAST_SIGMA = 1e-12
TYPICAL_MULTIPLIER = 0.03  # of ω
CORRECTION_REGULARIZATION = 1e-5  # of an iteration's

# The end.
RESIDUAL_LEFT = 1e-2  # of the first residuals
RELATIVE_GAP = 1e-2  # of the decrease that the step promises
EXCESS_GAP = 1e-4  # of the penalty on what stays violated
STALL_WINDOW, STALL_GAIN = 5, 0.1  # a nonconvex solve ends once so many iterations add under this share to the promise
SMALLEST_BARRIER, BARRIER_FLOOR = 1e-13, 1e-14
LARGE_PENALTY = 1e3  # beyond, the smallest barrier grows with ω
STATIONARITY = 1e-3  # of the point's KKT error
AT_PENALTY, LEAST_EXCESS = 0.95, 1e-9  # a row stays violated with this share of ω as multiplier, and this excess


class InteriorSolve:
    def __init__(self, sub: Subproblem, hessian: csc_matrix, kkt: KktMatrix, multipliers: Floats, error: float) -> None:
        self._sub, self._hessian, self._kkt = sub, hessian, kkt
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
        self._start(lower, upper, reduced, error)
        self._slacks = self._signs * (self._values[self._bounded] - np.concatenate([lower[sides[0]], upper[sides[1]]]))
        # Duals from the barrier alone would contradict good multipliers, and every step would jam at a bound.
        centred = self._barrier / self._slacks
        self._bound_duals = np.clip(self._signs * reduced[self._bounded], centred, MAX_TILT * centred)
        self._shift = 0.0
        self._weights = sub.problem.nonlinear / np.maximum(1, abs(sub.at.point.x)) ** 2 + LINEAR_WEIGHT
        self._raised_at = -HOLD_SHIFT - 1  # the iteration at which the shift last had to grow
        self.iterations, self._polishes, self._factored_for_corrections, self._error = 0, 0, False, error
        self.factorization_failed = False
        kkt.assemble(hessian, sub.at.matrix, self._free[:n])

    def _start(self, lower: Floats, upper: Floats, reduced: Floats, error: float) -> None:
        """Near a zero step, and as far inside the bounds as the point is from a solution.

        What its `reduced` cost presses on a bound starts nearer to it.
        """
        sub, n, m = self._sub, self._n, self._m
        wanted = FIRST_BARRIER_SHARE * max(sub.penalty * sub.at.point.violation / max(m, 1), error)
        self._barrier = float(np.clip(wanted, LEAST_FIRST_BARRIER, MOST_FIRST_BARRIER * sub.penalty))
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

    def _gradient(self) -> Floats:
        """Of the Lagrangian, without the bound duals."""
        gradient = self._reduced_costs()
        gradient[: self._n] += self._hessian @ self.step
        return gradient

    def _by_unknown(self, by_bound: Floats) -> Floats:
        return sum_by(self._bounded, by_bound, len(self._values))

    @property
    def step(self) -> Floats:
        return self._values[: self._n]

    @property
    def gap(self) -> float:
        return float(self._slacks @ self._bound_duals)

    def run(self, deadline: float, promised: Callable[[Floats], float]) -> bool:
        """Returns whether it converged. `promised` gives the model's decrease for a step."""
        residual, remaining, promises = self._residual(), 1.0, []
        while self.iterations < MAX_ITERATIONS and time.perf_counter() < deadline:
            if not self._factor():
                self.factorization_failed = True
                break
            self.iterations += 1
            primal, dual = self._advance(self._gradient(), residual - self._regularization * self.multipliers)
            remaining *= 1 - min(primal, dual)
            residual = self._residual()
            promises.append(promised(self.step))
            if remaining <= RESIDUAL_LEFT and self._is_done(promises, residual):
                return True
            self._polishes += remaining <= RESIDUAL_LEFT and self._has_no_gap()
        return False

    def _is_done(self, promises: list[float], residual: Floats) -> bool:
        gap, penalty = self.gap, self._sub.penalty
        enough = max(RELATIVE_GAP * promises[-1], EXCESS_GAP * penalty * self._values[self._n + self._m :].sum())
        if gap + penalty * abs(residual).sum() <= enough:
            return True
        if self._shift and len(promises) > STALL_WINDOW:
            gained = abs(promises[-1] - promises[-1 - STALL_WINDOW])
            if gap + gained <= max(STALL_GAIN * promises[-1], enough):
                return True
        return self._has_no_gap() and (self._polishes >= MAX_POLISHES or self._is_stationary())

    def _has_no_gap(self) -> bool:
        return self.gap <= SMALLEST_BARRIER * len(self._slacks) * max(1, self._sub.penalty / LARGE_PENALTY)

    def _is_stationary(self) -> bool:
        """To well within the error of the point, so that the step can lower that."""
        residual = (self._gradient() - self._by_unknown(self._signs * self._bound_duals)) * self._free
        return bool(abs(residual).max() <= STATIONARITY * self._error)

    def _factor(self) -> bool:
        n, m = self._n, self._m
        sigma = self._by_unknown(self._bound_duals / self._slacks)
        self._inverse_sigma = self._free[n:] / np.maximum(sigma[n:], LEAST_SIGMA)
        # Where constraints are dependent, the barrier alone would drive multipliers toward ω.
        self._regularization = self._barrier / (TYPICAL_MULTIPLIER * self._sub.penalty) ** 2
        rows = self._inverse_sigma.reshape(3, m).sum(axis=0) + self._regularization
        self._diagonal = np.where(self._free[:n], sigma[:n], 1.0)
        last = self._shift
        if self.iterations > self._raised_at + HOLD_SHIFT:
            self._shift = last / SHIFT_FACTOR if last > LEAST_SHIFT else 0.0
        while not self._kkt.factor(self._diagonal + self._shift * self._weights, rows):
            self._raised_at = self.iterations
            first = max(FIRST_SHIFT, self._kkt.last_shift / FIRST_SHIFT_FACTOR)
            self._shift = self._shift * (SHIFT_FACTOR if last else FIRST_SHIFT_FACTOR) or first
            if self._shift > MOST_SHIFT:
                return False
        self._kkt.last_shift = self._shift or self._kkt.last_shift
        return True

    def _newton(self, dual_side: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """The changes of the unknowns and of the multipliers."""
        n, m = self._n, self._m
        eliminated = (dual_side[n:] * self._inverse_sigma).reshape(3, m)
        primal_side = eliminated[0] + eliminated[1] - eliminated[2] - residual
        solution = self._kkt.solve(np.concatenate([dual_side[:n] * self._free[:n], primal_side]))
        change = solution[n:]
        rest = eliminated.ravel() + self._inverse_sigma * np.concatenate([change, change, -change])
        return np.concatenate([solution[:n], rest]), change

    def _advance(
        self, gradient: Floats, residual: Floats, least_barrier: float = 0.0, box: Floats | None = None
    ) -> tuple[float, float]:
        """One predictor and corrector. Returns the primal and the dual step length. `box` caps the move."""
        slacks, duals, signs = self._slacks, self._bound_duals, self._signs
        slack_step = signs * self._newton(-gradient, residual)[0][self._bounded]
        dual_step = -duals * (1 + slack_step / slacks)
        primal, dual = longest_step(slacks, slack_step), longest_step(duals, dual_step)
        now, reachable = slacks @ duals, (slacks + primal * slack_step) @ (duals + dual * dual_step)
        self._barrier = max((reachable / now) ** 2 * now / len(slacks), least_barrier, BARRIER_FLOOR)
        targets = (self._barrier - min(primal, dual) * slack_step * dual_step) / slacks
        moves, change = self._newton(self._by_unknown(signs * targets) - gradient, residual)
        slack_step = signs * moves[self._bounded]
        dual_step = targets - duals * (1 + slack_step / slacks)
        primal = TO_BOUNDARY * longest_step(slacks, slack_step, 1 / TO_BOUNDARY)
        dual = TO_BOUNDARY * longest_step(duals, dual_step, 1 / TO_BOUNDARY)
        if box is not None and (beyond := float((abs(moves[: self._n]) / box).max())) > 1:
            primal, dual = min(primal, 1 / beyond), min(dual, 1 / beyond)
        self._values = self._values + primal * moves
        self._slacks, self._bound_duals = slacks + primal * slack_step, duals + dual * dual_step
        self.multipliers = self.multipliers + dual * change
        return primal, dual

    def correction(self, error: Floats) -> Floats:
        """The move that takes `error` out of the constraints, and leaves what is on a bound there."""
        n, m = self._n, self._m
        if self.factorization_failed or not self.iterations:
            raise SingularError
        if not self._factored_for_corrections:
            # The barrier lets every row yield a little. Here only those may that are violated anyway.
            excesses = self._inverse_sigma[m:].reshape(2, m).sum(axis=0)
            firm = CORRECTION_REGULARIZATION * (excesses + self._regularization)
            rows = self._inverse_sigma[:m] + np.where(self.activity()[1], excesses, firm)
            self._kkt.factor(self._diagonal + self._shift * self._weights, rows)
            self._factored_for_corrections = True
        return self._kkt.solve(np.concatenate([np.zeros(n), -error]))[:n]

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


def longest_step(values: Floats, changes: Floats, most: float = 1.0) -> float:
    """The longest step, up to `most`, that keeps positive values from turning negative."""
    return 1 / max(float((-changes / values).max(initial=0)), 1 / most)
