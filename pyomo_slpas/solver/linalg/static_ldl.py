"""LDLᵀ in a fixed order with no pivoting. All that touches `qdldl`.

It is several times as fast as a factorisation that pivots, and less stable, so each one is tested.
"""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints

ACCURATE, USABLE = 1e-8, 1e-3  # residuals for a known solution, relative to each row's terms; empirical
FAILURES_TO_REST, RETRY_EVERY = 2, 8  # in a row: they come with a small barrier, and then mostly go on


class StaticLdl:
    """`rows` and `columns` are those of the lower triangle, with the whole diagonal."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        import qdldl

        places, mirrored = np.arange(1, len(rows) + 1), rows != columns
        self._upper = csc_matrix((places, (columns, rows)), shape=(size, size))
        both = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        self._matrix = csc_matrix((np.append(places, places[mirrored]), both), shape=(size, size)).T
        self._sizes = self._matrix.copy()
        self._into_upper, self._into_matrix = self._upper.data - 1, self._matrix.data - 1
        # qdldl leaks its factors if the first matrix has a zero pivot, so that one is the identity.
        self._upper.data = 1.0 * ~mirrored[self._into_upper]
        self._solver = qdldl.Solver(self._upper, upper=True)
        self._needs_refinement, self._failures = False, 0
        self._known = 1 + np.arange(size) % 7 / 7

    def factor(self, values: Floats, positive: int) -> bool | None:
        """Whether exactly so many eigenvalues are positive, or None if the factors cannot be trusted."""
        is_resting = self._failures >= FAILURES_TO_REST and self._failures % RETRY_EVERY
        verdict = None if is_resting else self._tested(values, positive)
        self._failures = self._failures + 1 if verdict is None else 0
        return verdict

    def _tested(self, values: Floats, positive: int) -> bool | None:
        self._upper.data, self._matrix.data = values[self._into_upper], values[self._into_matrix]
        self._sizes.data = abs(self._matrix.data)
        try:
            self._solver.update(self._upper, upper=True)
        except RuntimeError:  # a zero pivot
            return None
        right = self._matrix @ self._known
        error = (abs(right - self._matrix @ self._solver.solve(right)) / (self._sizes @ self._known)).max()
        self._needs_refinement = error > ACCURATE
        is_right = bool(np.count_nonzero(self._solver.factors()[1] > 0) == positive)
        # Rounding seldom gives the right count by chance, but often a wrong one.
        return is_right if error <= (USABLE if is_right else ACCURATE) else None

    def solve(self, right: Floats) -> Floats:
        solution = self._solver.solve(right)
        if self._needs_refinement:
            solution += self._solver.solve(right - self._matrix @ solution)
        return solution
