"""LDLᵀ in a fixed order with no pivoting. All that touches `qdldl`.

It is several times as fast as a factorisation that pivots, and less stable, so each one is tested.
"""

from functools import cached_property

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, largest
from pyomo_slpas._util.sparse import stable_order
from pyomo_slpas._util.triplets import FlatCsc, Triplets
from pyomo_slpas.solver.linalg.lu import known_solution
from pyomo_slpas.solver.linalg.pairs import Pairs

# Residuals for a known solution, relative to each row's terms; empirical.
ACCURATE, UNREFINED, USABLE = 1e-8, 1e-7, 1e-3
LENIENTLY_UNREFINED = 1e-5
CONTRACTION, REFINED = 0.03, 1e-4  # what one refinement may leave of a larger residual, and in all
FAILURES_TO_REST, RETRY_EVERY = 2, 8  # in a row: they come with a small barrier, and then mostly go on
PAIRS_LAST = 4  # factorisations at least, since choosing them costs as much
# Lasting zeros, as of open branches, can cause half of the work. A new analysis without them pays from here on.
LASTING, MANY_ZEROS, MUCH_FILL = 3, 0.02, 50  # factorisations; of the entries; multiplications an entry


class _Factors:
    """Of the matrix without its entries at `zeros`. With `pairs`, of the matrix that those mix."""

    def __init__(self, rows: Ints, columns: Ints, size: int, zeros: Ints, pairs: Pairs | None = None) -> None:
        import qdldl

        self.zeros, self._pairs = zeros, pairs
        self._kept = np.delete(np.arange(len(rows)), zeros)
        rows, columns = (pairs.rows, pairs.columns) if pairs else (rows[self._kept], columns[self._kept])
        order = stable_order(rows, size)
        self._places = order if pairs else self._kept[order]
        self._upper = FlatCsc.pattern((size, size), columns[order], rows[order])
        # qdldl leaks its factors if the first matrix has a zero pivot, so that one is the identity.
        self._upper.data = 1.0 * (rows == columns)[order]
        self._solver = qdldl.Solver(self._upper, upper=True)
        self._starts: Ints = np.zeros(0, dtype=np.int32)  # of L's columns, from the first update on

    @property
    def has_much_fill(self) -> bool:
        heights = np.diff(self._starts).astype(float)
        return bool(heights @ heights > MUCH_FILL * len(self._places))

    def update(self, values: Floats) -> int | None:
        """The number of positive pivots, or None at a zero one."""
        self._upper.data = (self._pairs.mixed(values.take(self._kept)) if self._pairs else values).take(self._places)
        try:
            self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return None
        lower, pivots, _ = self._solver.factors()
        self._starts = lower.indptr
        return int(np.count_nonzero(pivots > 0))

    def solve(self, right: Floats) -> Floats:
        if self._pairs is None:
            return self._solver.solve(right)
        return self._pairs.times(self._solver.solve(self._pairs.transposed_times(right)))


class StaticLdl:
    """`rows` and `columns` are those of the lower triangle, with the whole diagonal, sorted by column."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._rows, self._columns, self._size = rows, columns, size
        self._off_diagonal = mirrored = np.flatnonzero(rows != columns)
        both = np.append(rows, columns[mirrored]), np.append(columns, rows[mirrored])
        order = stable_order(both[1], size)
        self._matrix = Triplets((size, size), both[0][order], both[1][order], np.zeros(0))
        self._places = np.append(np.arange(len(rows)), mirrored)[order]
        self._known = known_solution(size)
        self.reset()

    @cached_property
    def _plain(self) -> _Factors:
        return _Factors(self._rows, self._columns, self._size, self._off_diagonal[:0])

    @property
    def _factors(self) -> _Factors:
        return self._special or self._plain

    def reset(self) -> None:
        """Forget all that earlier values have taught it."""
        self._special: _Factors | None = None  # without zeros, or with pairs
        self._error, self._failures, self._age, self._is_lenient = 0.0, 0, PAIRS_LAST, False
        self._zeros, self._count = self._off_diagonal, 0  # the entries that have been 0 in all these matrices

    def foresee_zeros(self, values: Floats) -> None:
        """From a matrix whose zeros are no accident. If there are many, the whole pattern may never be analysed."""
        zeros = self._zeros[values.take(self._zeros) == 0]
        if len(zeros) > MANY_ZEROS * len(values):
            self._zeros, self._count = zeros, LASTING
            self._special = _Factors(self._rows, self._columns, self._size, zeros)

    def factor(
        self, values: Floats, positive: int, *, is_in_doubt: bool = False, is_lenient: bool = False
    ) -> bool | None:
        """Whether exactly so many eigenvalues are positive, or None if the factors cannot be trusted.

        Rounding seldom gives the right count by chance, but often a wrong one. So one that is too high needs
        accurate factors. One that is too low needs a refinement that converges, as it can only with factors of the
        matrix's own inertia, unless earlier matrices have put the count in doubt. Such a refinement also
        saves factors that are not usable as they are, for a caller who `is_lenient`.
        """
        verdict, self._age, self._is_lenient = None, self._age + 1, is_lenient
        self._leave_out_zeros(values)
        if self._failures < FAILURES_TO_REST or not self._failures % RETRY_EVERY:
            self._matrix.values = values[self._places]
            verdict = self._tested(values, positive, is_in_doubt=is_in_doubt)
            if verdict is None and self._age > PAIRS_LAST and np.isfinite(values).all():
                self._special, self._age = self._with_pairs(values, positive), 0
                verdict = self._tested(values, positive, is_in_doubt=is_in_doubt)
        self._failures = self._failures + 1 if verdict is None else 0
        return verdict

    def _leave_out_zeros(self, values: Floats) -> None:
        self._zeros, self._count = self._zeros[values.take(self._zeros) == 0], self._count + 1
        if len(self._zeros) < len(self._factors.zeros):
            self._special, self._age = None, PAIRS_LAST + 1
        is_due = self._count == LASTING and not self._special
        if is_due and len(self._zeros) > MANY_ZEROS * len(values) and self._plain.has_much_fill:
            self._special = _Factors(self._rows, self._columns, self._size, self._zeros)

    def _with_pairs(self, values: Floats, positive: int) -> _Factors:
        zeros = self._zeros if self._count >= LASTING else self._zeros[:0]
        kept = np.delete(np.arange(len(values)), zeros)
        pairs = Pairs(self._rows[kept], self._columns[kept], values[kept], positive)
        return _Factors(self._rows, self._columns, self._size, zeros, pairs)

    def _tested(self, values: Floats, positive: int, *, is_in_doubt: bool) -> bool | None:
        if (count := self._factors.update(values)) is None:
            return None
        right = self._matrix @ self._known
        sizes = self._matrix.times(abs(self._matrix.values), self._known)
        residual = right - self._matrix @ self._factors.solve(right)
        self._error = error = largest(abs(residual) / sizes)
        if error <= (ACCURATE if count > positive or (count < positive and not is_in_doubt) else USABLE):
            return count == positive
        if count > positive or not (error <= USABLE or self._is_lenient):
            return None
        refined = residual - self._matrix @ self._factors.solve(residual)
        return count == positive if largest(abs(refined) / sizes) <= min(CONTRACTION * error, REFINED) else None

    def solve(self, right: Floats, *, is_rough: bool = False) -> Floats:
        solution = self._factors.solve(right)
        if self._error > (USABLE if is_rough else LENIENTLY_UNREFINED if self._is_lenient else UNREFINED):
            solution += self._factors.solve(right - self._matrix @ solution)
        return solution
