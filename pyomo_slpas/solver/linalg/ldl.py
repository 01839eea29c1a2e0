"""The KKT matrix [H + diag(a), Jᵀ; J, -diag(b)], factored with its inertia. All that touches `feral`."""

from typing import Any

import feral
import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.solver.linalg.lu import SingularError
from pyomo_slpas.solver.linalg.static_ldl import StaticLdl

LARGE = 1500  # rows, from which static pivots pay; empirical
MAX_REFINEMENTS, _REFINED, _MOST_GROWTH = 10, 1e-10, 1e6  # as in Ipopt


class KktMatrix:
    """Keeps its symbolic analysis for as long as the pattern stays."""

    def __init__(self, *, is_scaled: bool = False) -> None:
        self._solver = feral.Solver(parallel=False, scaling="auto" if is_scaled else "none", ordering="amd")
        self._static: StaticLdl | None = None
        self._is_static = False
        self._keys = np.zeros(0, dtype=np.int64)
        self.is_singular, self.residual_ratio = False, 0.0  # of the last factorisation, and the last refined solve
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
            self._rows, self._columns = distinct % size, distinct // size
            self._matrix: Any = feral.CscMatrix(size, starts.astype(np.int64), distinct % size, np.zeros(len(distinct)))
            self._static = StaticLdl(self._rows, self._columns, size) if size >= LARGE else None
        values = [
            np.zeros(size),
            (hessian.data * free[rows] * free[columns])[lower],
            matrix.data[:count] * free[in_jacobian],
        ]
        self._values: Any = np.bincount(self._targets, np.concatenate(values))
        self._size = size

    def factor(self, upper_diagonal: Floats, lower_diagonal: Floats) -> bool:
        """Returns whether the inertia is that of a minimum."""
        values = self._values.copy()
        values[self._targets[: self._size]] += np.concatenate([upper_diagonal, -lower_diagonal])
        self._factored = values
        is_minimum = self._static.factor(values, len(upper_diagonal)) if self._static else None
        self._is_static, self.is_singular = is_minimum is not None, is_minimum is None
        if is_minimum is not None:
            return is_minimum
        self._matrix.set_values(values)
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return False
        self.is_singular = (
            status != feral.FactorStatus.SUCCESS or inertia.n_neg < len(lower_diagonal) or inertia.n_zero > 0
        )
        # With all positive pivots there, a zero one is a row's, and no shift of H would mend it.
        return bool(status == feral.FactorStatus.SUCCESS and inertia.n_pos == len(upper_diagonal))

    def solve(self, right: Floats) -> Floats:
        if self._static and self._is_static:
            return self._static.solve(right)
        try:
            return self._solver.solve(right)
        except feral.FeralError:  # the last factorisation failed
            raise SingularError from None

    def solve_refined(self, right: Floats) -> Floats:
        lower = csc_matrix((self._factored, (self._rows, self._columns)), shape=(self._size, self._size))
        diagonal, solution, self.residual_ratio = lower.diagonal(), self.solve(right), np.inf
        best = solution
        for _ in range(MAX_REFINEMENTS):
            residual = right - (lower @ solution + lower.T @ solution - diagonal * solution)
            size = abs(right).max()
            ratio = abs(residual).max() / (min(abs(solution).max(), _MOST_GROWTH * size) + size or 1)
            if not ratio < self.residual_ratio:
                break
            best, self.residual_ratio = solution, ratio
            if ratio <= _REFINED:
                break
            solution = solution + self.solve(residual)
        return best


def _columns(matrix: csc_matrix, count: int) -> Ints:
    return np.repeat(np.arange(count, dtype=np.int64), np.diff(matrix.indptr[: count + 1]))
