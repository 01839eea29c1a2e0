"""The subproblem by a primal-dual interior method, for when pivoting would take too long.

Its cost does not grow with the number of bounds that change, nor with the degrees of freedom. The constants
are empirical.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.subproblem.primal_dual import SHIFT_FACTOR, PrimalDual
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

MAX_ITERATIONS, MAX_POLISHES = 80, 8
LEAST_SHIFT = 1e-9
HOLD_SHIFT = 3  # iterations after it grew; lowering it sooner mostly wastes a factorisation
CORRECTION_REGULARIZATION = 1e-5  # of an iteration's

# The end.
RESIDUAL_LEFT = 1e-2  # of the first residuals
RELATIVE_GAP = 1e-2  # of the decrease that the step promises
EXCESS_GAP = 1e-4  # of the penalty on what stays violated
STALL_WINDOW, STALL_GAIN = 5, 0.1  # a nonconvex solve ends once so many iterations add under this share to the promise
SMALLEST_BARRIER = 1e-13
LARGE_PENALTY = 1e3  # beyond, the smallest barrier grows with ω
STATIONARITY = 1e-3  # of the point's KKT error


class InteriorSolve(PrimalDual):
    def __init__(self, sub: Subproblem, hessian: csc_matrix, kkt: KktMatrix, multipliers: Floats, error: float) -> None:
        super().__init__(sub, kkt, multipliers, error)
        self._hessian, self._error = hessian, error
        self._raised_at = -HOLD_SHIFT - 1  # the iteration at which the shift last had to grow
        self._polishes, self._factored_for_corrections, self.factorization_failed = 0, False, False

    def _gradient(self) -> Floats:
        """Of the Lagrangian, without the bound duals."""
        gradient = self._reduced_costs()
        gradient[: self._n] += self._hessian @ self.step
        return gradient

    def run(self, deadline: float, promised: Callable[[Floats], float]) -> bool:
        """Returns whether it converged. `promised` gives the model's decrease for a step."""
        residual, remaining, promises = self._residual(), 1.0, []
        while self.iterations < MAX_ITERATIONS and time.perf_counter() < deadline:
            shift = self._shift
            if self.iterations > self._raised_at + HOLD_SHIFT:
                shift = shift / SHIFT_FACTOR if shift > LEAST_SHIFT else 0.0
            if not self._factor(None if self.iterations else self._hessian, shift):
                self.factorization_failed = True
                break
            self._raised_at = self.iterations if self._shift > shift else self._raised_at
            self.iterations += 1
            direction = self._predicted_and_corrected(
                self._gradient(), residual - self._regularization * self.multipliers
            )
            self._take(direction, direction.primal, direction.dual)
            remaining *= 1 - min(direction.primal, direction.dual)
            residual = self._residual()
            promises.append(promised(self.step))
            if remaining <= RESIDUAL_LEFT and self._is_done(promises, residual):
                return True
            self._polishes += remaining <= RESIDUAL_LEFT and self._has_no_gap()
        return False

    def _is_done(self, promises: list[float], residual: Floats) -> bool:
        gap, penalty = self.gap, self._sub.penalty
        enough = max(RELATIVE_GAP * promises[-1], EXCESS_GAP * penalty * self.excess)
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

    def correction(self, error: Floats) -> Floats:
        """The move that takes `error` out of the constraints, and leaves what is on a bound there."""
        n = self._n
        if self.factorization_failed or not self.iterations:
            raise SingularError
        if not self._factored_for_corrections:
            # The barrier lets every row yield a little. Here only those may that are violated anyway.
            excesses = self._inverse_sigma[1:].sum(axis=0)
            firm = CORRECTION_REGULARIZATION * (excesses + self._regularization)
            rows = self._inverse_sigma[0] + np.where(self.activity()[1], excesses, firm)
            self._kkt.factor(self._diagonal + self._shift * self._weights, rows)
            self._factored_for_corrections = True
        return self._kkt.solve(np.concatenate([np.zeros(n), -error]))[:n]
