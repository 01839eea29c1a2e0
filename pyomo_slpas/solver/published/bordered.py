"""Algorithm 2's Newton system, solved for tweaked active sets on one factorisation.

The reduced matrix K = [H_FF, A_Fᵀ; A_F, 0] is factored for the first free set F. A column that is
later held or released borders it, and the paper's appendix solves the bordered system:
Y = K⁻¹V, C = S - VᵀY, C x₂ = b₂ - Vᵀ K⁻¹b₁, x₁ = K⁻¹b₁ - Y x₂.
"""

import numpy as np
from scipy.sparse import bmat, csc_matrix

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas._util.lu import SingularError, SparseLU


class BorderedSystem:
    """`hessian` and `matrix` span all columns. Raises `SingularError`."""

    def __init__(self, hessian: csc_matrix, matrix: csc_matrix, free: Mask) -> None:
        self._full = bmat([[hessian, matrix.T], [matrix, None]], format="csc")
        self._free = free.copy()
        self._kept = np.concatenate([np.flatnonzero(free), len(free) + np.arange(matrix.shape[0])])
        self._lu = SparseLU(indefinite=True)
        self._lu.factor(self._full[:, self._kept][self._kept].tocsc())
        self._borders: dict[int, tuple[Floats, Floats]] = {}  # by column: its part of V, and of Y

    def solve(self, free: Mask, held_moves: Floats, gradient: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """The step and the new multipliers, with the columns outside `free` moved by `held_moves`.

        The paper's reduced system leaves those moves out of its right-hand side. They are not zero
        after a tweak, and they cover its cases (d) and (e), a jump from one bound to the other.
        """
        size = len(free)
        solution = np.concatenate([np.where(free, 0, held_moves), np.zeros(len(residual))])
        right = -np.concatenate([gradient, residual]) - self._full @ solution
        inner = self._lu.solve(right[self._kept])
        changed = np.flatnonzero(free != self._free)
        if len(changed):
            borders, solved = (np.array(part) for part in zip(*map(self._border, changed.tolist()), strict=True))
            released = free[changed]
            corner = self._full[:, changed][changed].toarray() * np.outer(released, released)
            try:
                outer = np.linalg.solve(corner - borders @ solved.T, right[changed] * released - borders @ inner)
            except np.linalg.LinAlgError:
                raise SingularError from None
            inner -= outer @ solved
            solution[changed[released]] = outer[released]
        solution[self._kept] += inner
        return np.where(free, solution[:size], held_moves), solution[size:]

    def _border(self, column: int) -> tuple[Floats, Floats]:
        if column not in self._borders:
            # Cases (a) and (b) hold a free column by an equation; case (c) brings a column in.
            held = self._free[column]
            border = (self._kept == column) * 1.0 if held else self._full[:, [column]].toarray()[self._kept, 0]
            self._borders[column] = border, self._lu.solve(border)
        return self._borders[column]
