"""The primal-dual Newton system. With Σ = Z / (distance to the bounds), and the rows' blocks eliminated, it is

    [ H + Σₓ + δ I    Jᵀ                    ] [ Δx ]
    [ J              -(Σ (Σ_block + δ)⁻¹ + γ I) ] [ Δy ].

δ grows until the inertia is a minimum's, and γ is for dependent rows.
"""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.barrier.forms import Form
from pyomo_slpas.solver.linalg.ldl import KktMatrix

FIRST_SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-4, 1e-20, 1e20
SHIFT_DECAY, SHIFT_GROWTH, FIRST_SHIFT_GROWTH = 1 / 3, 8, 100
REGULARIZATION, REGULARIZATION_POWER = 1e-8, 0.25
LEAST_SIGMA = 1e-20  # of a slack without bounds
RESIDUAL_RATIO = 1e-5  # Ipopt's: a solve that leaves more counts as singular


class NewtonSystem:
    def __init__(self, form: Form, kkt: KktMatrix) -> None:
        self._form, self._kkt = form, kkt
        self._free = form.lower < form.upper
        self._last_shift, self._has_dependent_rows = 0.0, False
        self.shift = 0.0

    def first_step(
        self, hessian: csc_matrix, matrix: csc_matrix, sigma: Floats, barrier: float, gradient: Floats, residual: Floats
    ) -> tuple[Floats, Floats]:
        """Factor, and solve once. Raises `SingularError` if no shift is enough."""
        self._kkt.assemble(hessian, matrix, self._free[: self._form.n])
        regularization = REGULARIZATION * barrier**REGULARIZATION_POWER
        self.shift, is_regularized = 0.0, self._has_dependent_rows
        while self.shift <= MOST_SHIFT:
            is_minimum = self._factor(sigma + self.shift, regularization * is_regularized)
            is_singular = self._kkt.is_singular
            if is_minimum and not is_singular:
                step = self.step(gradient, residual)
                if self._kkt.residual_ratio <= RESIDUAL_RATIO:
                    self._last_shift, self._has_dependent_rows = self.shift or self._last_shift, is_regularized
                    return step
                is_singular = True
            if is_singular and not is_regularized and self._form.m:
                is_regularized = True
            elif not self.shift:
                self.shift = max(LEAST_SHIFT, SHIFT_DECAY * self._last_shift) if self._last_shift else FIRST_SHIFT
            else:
                self.shift *= SHIFT_GROWTH if self._last_shift else FIRST_SHIFT_GROWTH
        raise SingularError

    def _factor(self, diagonal: Floats, regularization: float) -> bool:
        n, blocks = self._form.n, (len(self._form.signs), self._form.m)
        self._inverse = (self._free[n:] / np.maximum(diagonal[n:], LEAST_SIGMA)).reshape(blocks)
        return self._kkt.factor(np.where(self._free[:n], diagonal[:n], 1.0), self._inverse.sum(axis=0) + regularization)

    def step(self, gradient: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """The changes of the unknowns and the multipliers that take these two to zero."""
        n, signs = self._form.n, self._form.signs
        eliminated = self._inverse * gradient[n:].reshape(self._inverse.shape)
        solution = self._kkt.solve_refined(
            np.concatenate([-gradient[:n] * self._free[:n], signs.dot(eliminated) - residual])
        )
        blocks = -eliminated - self._inverse * signs[:, None] * solution[n:]
        return np.concatenate([solution[:n] * self._free[:n], blocks.ravel()]), solution[n:]
