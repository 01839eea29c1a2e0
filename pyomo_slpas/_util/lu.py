"""A sparse LU factorisation: KLU where it is installed, and otherwise SciPy's SuperLU."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.klu import load_klu

nbklu = load_klu()

# The error in solving for a known vector.
_REFACTOR_ERROR, _SINGULAR_ERROR = 1e-8, 1e-3
_MOST_FILL = 1.15  # of what an ordering first gave; empirical
_PIVOT_THRESHOLD = 0.01  # KLU's own 0.001 suits circuits, but not a basis after many pivots


class SingularError(Exception):
    pass


@lru_cache(maxsize=2)
def known_solution(size: int) -> Floats:
    """To test a factorisation on."""
    return 1 + np.arange(size) % 7 / 7


class _KluFactors:
    """They live outside Python, and nbklu frees them only when told to."""

    def __init__(self, matrix: csc_matrix, earlier: "_KluFactors | None") -> None:
        """A few new columns seldom call for a new ordering, so the `earlier` one serves until its fill has grown."""
        self.klu = klu = nbklu.KLUSolver32Real(singular_as_error=True)
        # Callers keep a strong diagonal. KLU's block ordering would replace it by a matching of its
        # own, which can multiply the fill by ten.
        klu.common.tol, klu.common.btf = _PIVOT_THRESHOLD, 0
        size = matrix.shape[0]
        kept = (
            earlier if earlier and earlier.klu.n == size and earlier.fill <= _MOST_FILL * earlier.first_fill else None
        )
        try:
            if kept:
                self.ordering = kept.ordering
                klu.analyze_given(size, matrix.indptr, matrix.indices, self.ordering, self.ordering)
            else:
                klu.analyze(size, matrix.indptr, matrix.indices)
            klu.factor(matrix.data)
        except nbklu.KLUException:
            klu.numeric = None  # A failed factorisation leaves a null handle, which must not be freed.
            raise SingularError from None
        klu.common.scale = -1  # scaled rows only help to choose the pivots, which a refactorisation keeps
        self.fill: int = klu.numeric.lnz + klu.numeric.unz
        self.first_fill: int = kept.first_fill if kept else self.fill

    @cached_property
    def ordering(self) -> Ints:
        return self.klu.extract()["Q"]

    def __del__(self) -> None:
        self.klu.close()


class SparseLU:
    """`solve` takes one right-hand side, or one in each row."""

    def __init__(self, *, indefinite: bool = False) -> None:
        self._indefinite = indefinite  # KLU counts on a strong diagonal
        self._factors: _KluFactors | None = None
        self._superlu: Any = None
        self._error, self._may_overwrite = 0.0, True

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no factors, since those cannot leave this process or be freed twice."""
        return SparseLU, (), {"_indefinite": self._indefinite}

    def successor(self, *, may_overwrite: bool = True) -> "SparseLU":
        """Shares the ordering, the pivots and the numbers. Once it overwrites those, this one may not solve."""
        other = SparseLU(indefinite=self._indefinite)
        other._factors, other._superlu, other._error = self._factors, self._superlu, self._error
        other._may_overwrite = may_overwrite and self._may_overwrite
        return other

    def _release(self) -> None:
        self._factors = self._superlu = None

    def factor(self, matrix: csc_matrix, *, check: bool = True) -> None:
        if not matrix.shape[0]:
            return
        known = known_solution(matrix.shape[0])
        image = matrix @ known
        if self.refactor(matrix) and self.is_accurate(self.solve(image), known):
            return
        self._factor_afresh(matrix)
        self._error = abs(self.solve(image) - known).max()
        if check and not self._error <= _SINGULAR_ERROR:
            self._release()
            raise SingularError

    def is_accurate(self, found: Floats, known: Floats) -> bool:
        """Whether nearly as much so as fresh pivots were."""
        return bool(abs(found - known).max(initial=0) <= max(_REFACTOR_ERROR, 10 * self._error))

    def refactor(self, matrix: csc_matrix) -> bool:
        """Reuse the ordering and the pivots, if the pattern is the same. Nothing tests the accuracy."""
        klu = self._factors.klu if self._factors and self._may_overwrite else None
        if klu is None or not (np.array_equal(klu.Ap, matrix.indptr) and np.array_equal(klu.Ai, matrix.indices)):
            return False
        try:
            klu.refactor(matrix.data)
        except nbklu.KLUException:
            return False
        return True

    def _factor_afresh(self, matrix: csc_matrix) -> None:
        earlier, self._may_overwrite = self._factors, True
        self._release()
        if nbklu is None or self._indefinite:
            try:
                self._superlu = splu(matrix, relax=1, panel_size=1)  # grids have no supernodes to speak of
            except RuntimeError:
                raise SingularError from None
        else:
            self._factors = _KluFactors(matrix, earlier)

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        if not right.size:
            return right.copy()
        if self._factors is not None:
            return self._factors.klu.tsolve(right) if transposed else self._factors.klu.solve(right)
        if self._superlu is None:
            raise SingularError
        return np.ascontiguousarray(self._superlu.solve(right.T, "T" if transposed else "N").T)
