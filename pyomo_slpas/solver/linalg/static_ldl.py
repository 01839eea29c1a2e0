"""LDLᵀ in a fixed order with no pivoting. All that touches `qdldl`.

It is several times as fast as a factorisation that pivots, and less stable, so its accuracy is watched.
"""

from functools import cached_property

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, largest
from pyomo_slpas._util.lu import known_solution
from pyomo_slpas._util.sparse import stable_order
from pyomo_slpas._util.triplets import FlatCsc, Triplets

# Residuals for a known solution, relative to each row's terms; empirical.
ACCURATE, UNREFINED, USABLE = 1e-8, 1e-7, 1e-3
MOST_UNTESTED, MOST_JUMP = 2, 10.0  # factors after a test that calls for no refinement, unless L grows so much
CONTRACTION, REFINED = 0.03, 1e-4  # what one refinement may leave of a larger residual, and in all
FAILURES_TO_REST, RETRY_EVERY = 2, 8  # in a row: they come with a small barrier, and then mostly go on
# Lasting zeros, as of open branches, can cause half of the work. A new analysis without them pays from here on.
LASTING, MANY_ZEROS, MUCH_FILL = 3, 0.02, 50  # factorisations; of the entries; multiplications an entry


class _Triangle:
    """The pattern of a lower triangle, with the whole diagonal, sorted by column."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self.rows, self.columns, self.size, self.by_row = rows, columns, size, stable_order(rows, size)

    def all_but(self, entries: Ints) -> Mask:
        is_kept = np.ones(len(self.rows), dtype=bool)
        is_kept[entries] = False
        return is_kept


class _Factors:
    """Of the matrix without its entries at `zeros`."""

    def __init__(self, lower: _Triangle, zeros: Ints) -> None:
        import qdldl

        self.zeros, self._places = zeros, lower.by_row[lower.all_but(zeros).take(lower.by_row)]
        rows, columns = lower.rows.take(self._places), lower.columns.take(self._places)
        self._upper = FlatCsc.pattern((lower.size, lower.size), columns, rows)
        # qdldl leaks its factors if the first matrix has a zero pivot, so that one is the identity.
        self._upper.data = 1.0 * (rows == columns)
        self._solver = qdldl.Solver(self._upper, upper=True)
        self.growth = 1.0  # L's largest entry
        self._starts: Ints = np.zeros(0, dtype=np.int32)  # of L's columns, from the first update on

    @property
    def has_much_fill(self) -> bool:
        heights = np.diff(self._starts).astype(float)
        return bool(heights @ heights > MUCH_FILL * len(self._places))

    def update(self, values: Floats) -> int | None:
        """The number of positive pivots, or None at a zero one."""
        self._upper.data = values.take(self._places)
        try:
            self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return None
        lower, pivots, _ = self._solver.factors()
        self._starts, self.growth = lower.indptr, max(largest(abs(lower.data)), 1.0)
        return int(np.count_nonzero(pivots > 0))

    def solve(self, right: Floats) -> Floats:
        return self._solver.solve(right)


class StaticLdl:
    """`rows` and `columns` are those of the lower triangle, with the whole diagonal, sorted by column."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._lower, is_off_diagonal = _Triangle(rows, columns, size), rows != columns
        self._off_diagonal = np.flatnonzero(is_off_diagonal)
        self._mirrored = self._lower.by_row[is_off_diagonal.take(self._lower.by_row)]
        both = np.append(rows, columns.take(self._mirrored)), np.append(columns, rows.take(self._mirrored))
        self._matrix = Triplets((size, size), *both, np.zeros(0))
        self._known = known_solution(size)
        self.reset()

    @cached_property
    def _plain(self) -> _Factors:
        return _Factors(self._lower, self._off_diagonal[:0])

    @property
    def _factors(self) -> _Factors:
        return self._special or self._plain

    def reset(self) -> None:
        """Forget all that earlier values have taught it."""
        self._special: _Factors | None = None  # without zeros
        self._error = 0.0  # of the last test
        self._failures = 0
        self._untested, self._most_growth = 0, 0.0  # allowed to the factorisations to come
        self._zeros, self._count = self._off_diagonal, 0  # the entries that have been 0 in all these matrices

    def factor(self, values: Floats, positive: int, *, is_in_doubt: bool = False) -> bool | None:
        """Whether exactly so many eigenvalues are positive, or None if the factors cannot be trusted.

        Rounding seldom gives the right count by chance, but often a wrong one. So one that is too high needs
        accurate factors. One that is too low needs a refinement that converges, as it can only with factors of the
        matrix's own inertia, unless earlier matrices have put the count in doubt.
        """
        before = self._factors
        self._leave_out_zeros(values)
        self._untested = self._untested if self._factors is before else 0
        is_due = self._failures < FAILURES_TO_REST or not self._failures % RETRY_EVERY
        verdict = self._tested(values, positive, is_in_doubt=is_in_doubt) if is_due else None
        self._failures = self._failures + 1 if verdict is None else 0
        return verdict

    def _leave_out_zeros(self, values: Floats) -> None:
        self._zeros, self._count = self._zeros[values.take(self._zeros) == 0], self._count + 1
        if len(self._zeros) < len(self._factors.zeros):
            self._special = None
        is_due = self._count == LASTING and not self._special
        if is_due and len(self._zeros) > MANY_ZEROS * len(values) and self._plain.has_much_fill:
            self._special = _Factors(self._lower, self._zeros)

    def _tested(self, values: Floats, positive: int, *, is_in_doubt: bool) -> bool | None:
        untested, self._untested = self._untested, 0
        if (count := self._factors.update(values)) is None:
            return None
        is_expected = count == positive or (count < positive and is_in_doubt)
        if is_expected and untested and self._factors.growth <= self._most_growth:
            self._untested = untested - 1
            return count == positive
        self._matrix.values = np.append(values, values.take(self._mirrored))
        right = self._matrix @ self._known
        sizes = self._matrix.times(abs(self._matrix.values), self._known)
        residual = right - self._matrix @ self._factors.solve(right)
        self._error = error = largest(abs(residual) / sizes)
        if error <= UNREFINED:
            self._untested, self._most_growth = MOST_UNTESTED, MOST_JUMP * self._factors.growth
        if error <= (USABLE if is_expected else ACCURATE):
            return count == positive
        if count > positive or not error <= USABLE:
            return None
        refined = residual - self._matrix @ self._factors.solve(residual)
        return count == positive if largest(abs(refined) / sizes) <= min(CONTRACTION * error, REFINED) else None

    def solve(self, right: Floats, *, is_rough: bool = False) -> Floats:
        solution = self._factors.solve(right)
        if self._error > (USABLE if is_rough else UNREFINED):
            solution += self._factors.solve(right - self._matrix @ solution)
        return solution
