"""The KKT matrix [H + diag(a), Jᵀ; J, -diag(b)], factored with its inertia. All that touches `feral`."""

from typing import Any

import feral
import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.solver.linalg.lu import SingularError


class KktMatrix:
    """Keeps its symbolic analysis for as long as the pattern stays."""

    def __init__(self) -> None:
        self._solver = feral.Solver(parallel=False, scaling="none", ordering="amd")
        self._keys = np.zeros(0, dtype=np.int64)
        self.last_shift = 0.0  # of H, for the right inertia: a first guess for the next subproblem

    def assemble(self, hessian: csc_matrix, matrix: csc_matrix, free: Mask) -> None:
        """`matrix` begins with J. Variables outside `free` get a row and column of the identity."""
        n, size = len(free), len(free) + matrix.shape[0]
        rows, columns = hessian.indices, _columns(hessian, n)
        lower = rows >= columns
        in_jacobian = _columns(matrix, n)
        count = len(in_jacobian)
        keys = np.concatenate(
            [
                np.arange(size) * (size + 1),
                (columns * size + rows)[lower],
                in_jacobian * size + n + matrix.indices[:count],
            ]
        )
        if not np.array_equal(keys, self._keys):
            self._keys = keys
            distinct, self._targets = np.unique(keys, return_inverse=True)
            starts = np.searchsorted(distinct, np.arange(size + 1) * size)
            self._matrix: Any = feral.CscMatrix(size, starts.astype(np.int64), distinct % size, np.zeros(len(distinct)))
        values = [
            np.zeros(size),
            (hessian.data * free[rows] * free[columns])[lower],
            matrix.data[:count] * free[in_jacobian],
        ]
        self._values = np.bincount(self._targets, np.concatenate(values))
        self._size = size

    def factor(self, upper_diagonal: Floats, lower_diagonal: Floats) -> bool:
        """Returns whether the inertia is that of a minimum."""
        values = self._values.copy()
        values[self._targets[: self._size]] += np.concatenate([upper_diagonal, -lower_diagonal])
        self._matrix.set_values(values)
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return False
        # With all positive pivots there, a zero one is a row's, and no shift of H would mend it.
        return bool(status == feral.FactorStatus.SUCCESS and inertia.n_pos == len(upper_diagonal))

    def solve(self, right: Floats) -> Floats:
        try:
            return self._solver.solve(right)
        except feral.FeralError:  # the last factorisation failed
            raise SingularError from None


def _columns(matrix: csc_matrix, count: int) -> Ints:
    return np.repeat(np.arange(count, dtype=np.int64), np.diff(matrix.indptr[: count + 1]))
