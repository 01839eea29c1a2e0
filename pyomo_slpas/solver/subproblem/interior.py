"""The subproblem by a primal-dual interior method, for when pivoting would take too long.

Its cost does not grow with the number of bounds that change, nor with the degrees of freedom. The
unknowns are the step d, the slacks t within the constraints' bounds, and the excesses e⁺ and e⁻:
J d - t - e⁺ + e⁻ = 0. Steps are Mehrotra's, and H is shifted until the inertia is a minimum's.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

MAX_ITERATIONS, MAX_POLISHES = 80, 8
HOLD_SHIFT = 3  # iterations after it grew; lowering it sooner mostly wastes a factorisation
TO_BOUNDARY = 0.995
RELATIVE_GAP = 1e-2  # of the decrease that the step promises
EXCESS_GAP = 1e-4  # of the penalty on what stays violated
STALL_WINDOW, STALL_GAIN = 5, 0.1  # a nonconvex solve ends once so many iterations add under this share to the promise
MAX_TILT = 100.0  # how far the first gaps and forces may lean toward the given multipliers
SMALLEST_BARRIER = 1e-13
FIRMNESS = 1e-5
TYPICAL_MULTIPLIER = 0.03  # of ω


class InteriorSolve:
    def __init__(self, sub: Subproblem, hessian: csc_matrix, kkt: KktMatrix, multipliers: Floats, error: float) -> None:
        self._sub, self._hessian, self._kkt = sub, hessian, kkt
        n, m = self._n, self._m = sub.n, len(multipliers)
        floor, ceiling = sub.floor[n:], sub.ceiling[n:]
        lower = np.concatenate([sub.lower[:n], floor, np.zeros(2 * m)])
        upper = np.concatenate([sub.upper[:n], ceiling, np.where(np.isfinite([ceiling, floor]), np.inf, 0).ravel()])
        self._free = upper - lower > 1e-14
        sides = [np.flatnonzero(self._free & np.isfinite(bound)) for bound in (lower, upper)]
        self._bounded = np.concatenate(sides)
        self._signs = np.repeat([1.0, -1.0], [len(side) for side in sides])
        self._cost = np.concatenate([sub.at.gradient, np.full(2 * m, sub.penalty)])
        self._norms = np.concatenate([sub.at.column_norms, np.ones(2 * m)])
        self.multipliers = np.clip(multipliers, -0.9 * sub.penalty, 0.9 * sub.penalty)
        reduced = self._cost + self._row_forces()
        self._start(lower, upper, reduced, error)
        self._gaps = self._signs * (self._values[self._bounded] - np.concatenate([lower[sides[0]], upper[sides[1]]]))
        # Forces from the barrier alone would contradict good multipliers, and every step would jam at a bound.
        centred = self._barrier / self._gaps
        self._forces = np.clip(self._signs * reduced[self._bounded], centred, MAX_TILT * centred)
        self._shift, self._weights = 0.0, sub.problem.nonlinear / np.maximum(1, abs(sub.at.point.x)) ** 2 + 1e-6
        self._raised_at = -HOLD_SHIFT - 1  # the iteration at which the shift last had to grow
        self.iterations, self._polishes, self._is_firm, self._error = 0, 0, False, error
        kkt.assemble(hessian, sub.at.matrix, self._free[:n])

    def _start(self, lower: Floats, upper: Floats, reduced: Floats, error: float) -> None:
        """Near a zero step, and as far inside the bounds as the point is from a solution.

        What its `reduced` cost presses on a bound starts nearer to it.
        """
        sub, n, m = self._sub, self._n, self._m
        self._barrier = float(
            np.clip(0.1 * max(sub.penalty * sub.at.point.violation / max(m, 1), error), 1e-9, 1e-2 * sub.penalty)
        )
        margins = (
            np.minimum(self._barrier**0.5 / np.maximum(self._norms, 1e-2) ** 0.75, 0.1 * (upper - lower)) * self._free
        )
        below, above = (
            np.clip(self._barrier / np.maximum(pressure, 1e-100), margins / MAX_TILT, margins)
            for pressure in (reduced, -reduced)
        )
        lower, upper = lower + below, upper - above
        self._values = np.clip(0, lower, upper)
        changes = sub.at.matrix @ np.concatenate([self.step, np.zeros(m)])
        self._values[n : n + m] = np.clip(changes, lower[n : n + m], upper[n : n + m])
        over = changes - self._values[n : n + m]
        # A row whose multiplier is near ω is likely to stay violated.
        kept = np.maximum(np.concatenate([over, -over]), 0) * (reduced[n + m :] < 0.5 * sub.penalty)
        self._values[n + m :] = (self._barrier / reduced[n + m :] + kept) * self._free[n + m :]

    def _residual(self, values: Floats) -> Floats:
        n, m = self._n, self._m
        return self._sub.at.matrix @ values[: n + m] - values[n + m : n + 2 * m] + values[n + 2 * m :]

    def _row_forces(self) -> Floats:
        return np.concatenate([self._sub.at.transpose @ self.multipliers, -self.multipliers, self.multipliers])

    def _gradient(self) -> Floats:
        """Of the Lagrangian, without the bounds' forces."""
        gradient = self._cost + self._row_forces()
        gradient[: self._n] += self._hessian @ self.step
        return gradient

    def _spread(self, by_bound: Floats) -> Floats:
        return np.bincount(self._bounded, by_bound, len(self._values))

    @property
    def step(self) -> Floats:
        return self._values[: self._n]

    @property
    def gap(self) -> float:
        return float(self._gaps @ self._forces)

    def run(self, deadline: float, promised: Callable[[Floats], float]) -> bool:
        """Returns whether it converged. `promised` gives the model's decrease for a step."""
        residual, remaining, promises = self._residual(self._values), 1.0, []
        while self.iterations < MAX_ITERATIONS and time.perf_counter() < deadline and self._factor():
            self.iterations += 1
            primal, dual = self._advance(self._gradient(), residual - self._softness * self.multipliers)
            remaining *= 1 - min(primal, dual)
            residual = self._residual(self._values)
            promises.append(promised(self.step))
            if remaining <= 1e-2 and self._is_done(promises, residual):
                return True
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
        return gap <= SMALLEST_BARRIER * len(self._gaps) * max(1, penalty * 1e-3) and self._is_stationary()

    def _is_stationary(self) -> bool:
        """To well within the error of the point, so that the step can lower that."""
        unbalanced = (self._gradient() - self._spread(self._signs * self._forces)) * self._free
        self._polishes += 1
        return self._polishes > MAX_POLISHES or abs(unbalanced).max() <= 1e-3 * self._error

    def _factor(self) -> bool:
        n, m = self._n, self._m
        stiffness = self._spread(self._forces / self._gaps)
        self._compliance = self._free[n:] / np.maximum(stiffness[n:], 1e-12)
        # Where constraints are dependent, the barrier alone would drive multipliers toward ω.
        self._softness = self._barrier / (TYPICAL_MULTIPLIER * self._sub.penalty) ** 2
        rows = self._compliance.reshape(3, m).sum(axis=0) + self._softness
        self._diagonal = np.where(self._free[:n], stiffness[:n], 1.0)
        last = self._shift
        if self.iterations > self._raised_at + HOLD_SHIFT:
            self._shift = last / 4 if last > 1e-9 else 0.0
        while not self._kkt.factor(self._diagonal + self._shift * self._weights, rows):
            self._raised_at = self.iterations
            self._shift = self._shift * (4 if last else 10) or max(1e-5, self._kkt.last_shift / 10)
            if self._shift > 1e25:
                return False
        self._kkt.last_shift = self._shift or self._kkt.last_shift
        return True

    def _newton(self, forces: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """The changes of the values and multipliers, with the slacks and excesses eliminated."""
        n, m = self._n, self._m
        yielding = (forces[n:] * self._compliance).reshape(3, m)
        solution = self._kkt.solve(
            np.concatenate([forces[:n] * self._free[:n], yielding[0] + yielding[1] - yielding[2] - residual])
        )
        change = solution[n:]
        return np.concatenate(
            [solution[:n], yielding.ravel() + self._compliance * np.concatenate([change, change, -change])]
        ), change

    def _advance(self, gradient: Floats, residual: Floats) -> tuple[float, float]:
        gaps, forces, signs = self._gaps, self._forces, self._signs
        widening = signs * self._newton(-gradient, residual)[0][self._bounded]
        growth = -forces * (1 + widening / gaps)
        primal, dual = _longest(gaps, widening), _longest(forces, growth)
        now, reachable = gaps @ forces, (gaps + primal * widening) @ (forces + dual * growth)
        self._barrier = max((reachable / now) ** 2 * now / len(gaps), 0.1 * SMALLEST_BARRIER)
        targets = (self._barrier - min(primal, dual) * widening * growth) / gaps
        moves, change = self._newton(self._spread(signs * targets) - gradient, residual)
        widening = signs * moves[self._bounded]
        growth = targets - forces * (1 + widening / gaps)
        primal, dual = (
            TO_BOUNDARY * _longest(gaps, widening, 1 / TO_BOUNDARY),
            TO_BOUNDARY * _longest(forces, growth, 1 / TO_BOUNDARY),
        )
        self._values = self._values + primal * moves
        self._gaps, self._forces = gaps + primal * widening, forces + dual * growth
        self.multipliers = self.multipliers + dual * change
        return primal, dual

    def correction(self, error: Floats) -> Floats:
        """The move that takes `error` out of the constraints, and leaves what is on a bound there."""
        n, m = self._n, self._m
        if not self._is_firm:
            # The barrier lets every row yield a little. Here only those may that are violated anyway.
            excesses = self._compliance[m:].reshape(2, m).sum(axis=0)
            rows = self._compliance[:m] + np.where(self.activity()[1], excesses, FIRMNESS * (excesses + self._softness))
            self._kkt.factor(self._diagonal + self._shift * self._weights, rows)
            self._is_firm = True
        return self._kkt.solve(np.concatenate([np.zeros(n), -error]))[:n]

    def activity(self) -> tuple[Ints, Ints]:
        """By column, the side of the bound that holds it; and by row, the slack's segment."""
        n, m = self._n, self._m
        typical = max(1.0, float(abs(self.multipliers).sum()) / max(m, 1))
        holding = typical * self._gaps * self._norms[self._bounded] ** 2 < self._forces
        side = -np.sign(self._spread(self._signs * holding)).astype(np.int8)
        excess = self._values[n + m : n + 2 * m] - self._values[n + 2 * m :]
        pressed = (abs(self.multipliers) > 0.95 * self._sub.penalty) & (excess * self.multipliers > 0)
        segment = (np.sign(excess) * (pressed & (abs(excess) > 1e-9))).astype(np.int8)
        return side[: n + m], segment


def _longest(values: Floats, changes: Floats, most: float = 1.0) -> float:
    return 1 / max(float((-changes / values).max(initial=0)), 1 / most)
