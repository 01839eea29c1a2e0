"""The KKT matrix [H + diag(a), Jᵀ; J, -diag(b)], factored with its inertia. All that touches `feral`."""

from typing import Any

import feral
import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask, is_equal, largest
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas._util.sparse import distinct_pairs, entry_columns
from pyomo_slpas._util.triplets import Triplets
from pyomo_slpas.solver.linalg.static_ldl import StaticLdl

LARGE = 1500  # rows, from which static pivots pay; empirical
MAX_REFINEMENTS, _REFINED, _MOST_GROWTH = 10, 1e-10, 1e6  # as in Ipopt


class KktMatrix:
    """Keeps its symbolic analysis for as long as the pattern stays."""

    def __init__(self, *, is_scaled: bool = False) -> None:
        self._is_scaled = is_scaled
        self._static: StaticLdl | None = None
        self._patterns: list[Ints] = []
        self._free: Mask = np.zeros(0, dtype=bool)
        self.reset()

    def reset(self) -> "KktMatrix":
        """For a new run, whose steps must not depend on earlier ones. Only the analysis of the pattern stays."""
        self._solver: Any = None
        self._is_static = self._was_concave = False
        self.is_singular, self.residual_ratio = False, 0.0  # of the last factorisation, and the last refined solve
        self.last_shift = 0.0  # of H, for the right inertia: a first guess for the next subproblem
        if self._static:
            self._static.reset()
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no factors, since those cannot leave this process."""
        return KktMatrix, (), {"_is_scaled": self._is_scaled}

    def assemble(self, hessian: csc_matrix, matrix: csc_matrix, free: Mask) -> None:
        """`matrix` begins with J. Variables outside `free` get a row and column of the identity."""
        patterns = [hessian.indptr, hessian.indices, matrix.indptr, matrix.indices]
        if not (self._patterns and all(map(is_equal, patterns, self._patterns))):
            self._analyze(hessian, matrix)
            self._patterns = patterns
        self._values = np.zeros(len(self._rows))
        self._values[self._hessian_places] = hessian.data[self._lower]
        self._values[self._jacobian_places] = matrix.data[: len(self._jacobian_places)]
        if not is_equal(free, self._free):
            kept = np.append(free, np.ones(matrix.shape[0], dtype=bool))
            self._free, self._dropped = free, np.flatnonzero(~(kept[self._rows] & kept[self._columns]))
        self._values[self._dropped] = 0

    def _analyze(self, hessian: csc_matrix, matrix: csc_matrix) -> None:
        n = hessian.shape[0]
        size, in_hessian = n + matrix.shape[0], entry_columns(hessian, n)
        self._lower, in_jacobian = np.flatnonzero(hessian.indices >= in_hessian), entry_columns(matrix, n)
        rows = np.concatenate([np.arange(size), hessian.indices[self._lower], n + matrix.indices[: len(in_jacobian)]])
        columns = np.concatenate([np.arange(size), in_hessian[self._lower], in_jacobian])
        self._columns, self._rows, places = distinct_pairs(columns, rows, (size, size))
        self._diagonal, self._hessian_places, self._jacobian_places = np.split(places, [size, size + len(self._lower)])
        starts = np.append(self._diagonal, len(self._rows)).astype(np.int64)
        self._matrix: Any = feral.CscMatrix(size, starts, self._rows, np.zeros(len(self._rows)))
        self._static = StaticLdl(self._rows, self._columns, size) if size >= LARGE else None
        self._free = np.zeros(0, dtype=bool)

    def factor(self, upper_diagonal: Floats, lower_diagonal: Floats) -> bool:
        """Returns whether the inertia is that of a minimum."""
        values = self._values.copy()
        values[self._diagonal] += np.concatenate([upper_diagonal, -lower_diagonal])
        self._factored = values
        positive = len(upper_diagonal)
        is_minimum = self._static.factor(values, positive, is_in_doubt=self._was_concave) if self._static else None
        self._is_static, self.is_singular = is_minimum is not None, is_minimum is None
        if is_minimum is None:
            is_minimum = self._factor_with_pivots(values, positive)
        self._was_concave |= not (is_minimum or self.is_singular)
        return is_minimum

    def _factor_with_pivots(self, values: Floats, positive: int) -> bool:
        self._matrix.set_values(values)
        scaling = "auto" if self._is_scaled else "none"
        self._solver = self._solver or feral.Solver(parallel=False, scaling=scaling, ordering="amd")
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return False
        self.is_singular = (
            status != feral.FactorStatus.SUCCESS or inertia.n_neg < len(self._diagonal) - positive or inertia.n_zero > 0
        )
        # With all positive pivots there, a zero one is a row's, and no shift of H would mend it.
        return bool(status == feral.FactorStatus.SUCCESS and inertia.n_pos == positive)

    def solve(self, right: Floats, *, is_rough: bool = False) -> Floats:
        if self._static and self._is_static:
            return self._static.solve(right, is_rough=is_rough)
        try:
            return self._solver.solve(right)
        except feral.FeralError:  # the last factorisation failed
            raise SingularError from None

    def solve_refined(self, right: Floats) -> Floats:
        lower = Triplets((len(right),) * 2, self._rows, self._columns, self._factored)
        diagonal, size = self._factored[self._diagonal], largest(abs(right))
        solution, self.residual_ratio = self.solve(right), np.inf
        best = solution
        for _ in range(MAX_REFINEMENTS):
            residual = right - (lower @ solution + lower.transposed_times(solution) - diagonal * solution)
            ratio = largest(abs(residual)) / (min(largest(abs(solution)), _MOST_GROWTH * size) + size or 1)
            if not ratio < self.residual_ratio:
                break
            best, self.residual_ratio = solution, ratio
            if ratio <= _REFINED:
                break
            solution = solution + self.solve(residual)
        return best
