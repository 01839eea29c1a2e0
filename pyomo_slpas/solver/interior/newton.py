"""The primal-dual Newton system. With Σ = diag(z / s), and t, e⁺ and e⁻ eliminated, it is

    [ H + Σₓ + δW    Jᵀ                          ] [ Δx ]   [ r_dual   ]
    [ J             -(Σₜ⁻¹ + Σ₊⁻¹ + Σ₋⁻¹ + γI) ] [ Δy ] = [ r_primal ].

The shift δ corrects the inertia, and γ regularises dependent rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, largest
from pyomo_slpas.solver.interior.iterate import Iterate
from pyomo_slpas.solver.linalg.ldl import KktMatrix

BLOCK_SIGNS = np.array([[1.0], [1.0], [-1.0]])  # with which t, e⁺ and e⁻ follow their row's multiplier
LEAST_SIGMA = 1e-12  # of a row without bounds


class Direction(NamedTuple):
    """With the longest primal and dual steps along it, and the duals that it would give if no slack moved."""

    moves: Floats
    multipliers: Floats
    slacks: Floats
    duals: Floats
    primal: float
    dual: float
    targets: Floats | float


class NewtonSystem:
    """At the iterate as it stood when it was last assembled."""

    def __init__(self, point: Iterate, kkt: KktMatrix) -> None:
        self.point, self.kkt, self._form = point, kkt, point.form

    def assemble(self, hessian: csc_matrix, sigma: Floats | None = None) -> None:
        point, form = self.point, self._form
        self.kkt.assemble(hessian, point.at.matrix, form.free[: form.n])
        self._sigma = form.by_unknown(point.duals / point.slacks) if sigma is None else sigma

    def factor(self, shifts: Floats, regularization: Floats | float) -> bool:
        """Returns whether the inertia is a minimum's. `shifts` is δW, for all unknowns."""
        n, free, diagonal = self._form.n, self._form.free, self._sigma + shifts
        self.inverse = (free[n:] / np.maximum(diagonal[n:], LEAST_SIGMA)).reshape(3, self._form.m)
        self.diagonal = np.where(free[:n], diagonal[:n], 1.0)
        self._side_factors, self._responses = np.append(free[:n], self.inverse), self.inverse * BLOCK_SIGNS
        return self.kkt.factor(self.diagonal, self.inverse.sum(axis=0) + regularization)

    def direction(
        self, targets: Floats | float, gradient: Floats, residual: Floats, to_boundary: float, *, refined: bool = False
    ) -> Direction:
        """Toward duals at their `targets`, and no residual. Targets of 0 are a predictor's, which may be rough."""
        point, form, n, m = self.point, self._form, self._form.n, self._form.m
        is_predictor = isinstance(targets, float)
        moves = -gradient if is_predictor else form.by_unknown(form.signs * targets) - gradient
        moves *= self._side_factors  # the right side for x, and then how t, e⁺ and e⁻ would move if y stayed
        eliminated, right = moves[n:].reshape(3, m), moves[: n + m].copy()
        right[n:] += eliminated[1] - eliminated[2] - residual
        solution = self.kkt.solve_refined(right) if refined else self.kkt.solve(right, is_rough=is_predictor)
        moves[:n], change = solution[:n], solution[n:]
        eliminated += self._responses * change
        slacks = form.signs * moves.take(form.bounded)
        shares = slacks / point.slacks
        duals = targets - point.duals * (1 + shares)
        primal, dual = (
            to_boundary / max(largest(-each), to_boundary) for each in (shares, duals / point.duals)
        )  # (15)
        return Direction(moves, change, slacks, duals, primal, dual, targets)
