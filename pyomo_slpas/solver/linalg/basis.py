"""The working set, and the factorisation of its basis that every kind of step shares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.lu import SingularError, SparseLU, known_solution
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas._util.sparse import ranges
from pyomo_slpas._util.triplets import FlatCsc

MAX_UPDATES = 48  # beyond about this many, applying them costs more than a new factorisation
MAX_DIFFERING, FEW_NEW = 12, 8  # columns, from lent factors and from the last pivots; empirical too


class WorkingSet:
    """What one subproblem hands to the next. Columns are the variables and then the slacks.

    `basic` may be a way to find them, since a run that ends on the interior path needs none.
    """

    def __init__(self, basic: Ints | Callable[[], Ints], side: Ints, segment: Ints) -> None:
        self._basic = basic
        self.side = side  # by column: -1 on the lower bound, +1 on the upper, else 0
        self.segment = segment  # by row: -1 below the constraint's bounds, +1 above, else 0

    @property
    def basic(self) -> Ints:
        """m columns."""
        if callable(self._basic):
            self._basic = self._basic()
        return self._basic

    @basic.setter
    def basic(self, columns: Ints) -> None:
        self._basic = columns

    def copy(self) -> "WorkingSet":
        return WorkingSet(self.basic.copy(), self.side.copy(), self.segment.copy())


class _Columns:
    """Where some columns' entries are in a matrix, and in all that share its pattern."""

    def __init__(self, matrix: csc_matrix, basic: Ints) -> None:
        self.source, self.basic = matrix.indices, basic.copy()
        starts = matrix.indptr[basic]
        counts = matrix.indptr[basic + 1] - starts
        self.entries = ranges(starts, counts)
        rows, columns = matrix.indices.take(self.entries), np.repeat(np.arange(len(basic), dtype=np.int32), counts)
        self.diagonal = self.entries[rows == columns]
        self._pattern = FlatCsc.pattern((len(basic),) * 2, rows, columns)

    def of(self, matrix: csc_matrix) -> csc_matrix:
        return with_data(self._pattern, matrix.data.take(self.entries))


class Analysis(NamedTuple):
    """What a basis lends to a later one: its ordering and pivots, and where its entries are.

    With the `matrix` whose columns it has factored, it lends the factors themselves, and nobody may change them.
    """

    lu: SparseLU
    columns: _Columns | None
    matrix: csc_matrix | None = None


class Basis:
    """B, the basic columns of a matrix: one sparse LU, and the later pivots in product form."""

    def __init__(self, size: int, earlier: Analysis | None = None) -> None:
        """What made `earlier` must be out of use."""
        self.lu = earlier.lu.successor(may_overwrite=earlier.matrix is None) if earlier else SparseLU()
        self._columns: _Columns | None = earlier.columns if earlier else None
        self._lent = earlier
        self._matrix: csc_matrix | None = None
        self.basic = np.zeros(0, dtype=np.intp)
        self._updates = 0
        self._etas = np.empty((MAX_UPDATES, size))
        self._positions = np.empty(MAX_UPDATES, dtype=np.intp)
        self._coupling = np.zeros((MAX_UPDATES, MAX_UPDATES))  # lets all etas act in one product

    @property
    def analysis(self) -> Analysis:
        return Analysis(self.lu, self._columns)

    def holds(self, matrix: csc_matrix, basic: Ints) -> bool:
        return matrix is self._matrix and np.array_equal(basic, self.basic)

    def use(self, matrix: csc_matrix, basic: Ints) -> None:
        """Factor, unless this is what is held already. Raises `SingularError`."""
        if not self.holds(matrix, basic):
            self.basic = basic.copy()
            if not (self._adapt_the_lent_factors(matrix) or self._adapt_the_last_pivots(matrix)):
                self._factor(matrix)

    def _adapt_the_lent_factors(self, matrix: csc_matrix) -> bool:
        """If few columns differ, as after an outage. It gets one try."""
        lent, self._lent = self._lent, None
        if lent is None or lent.matrix is None or lent.columns is None or lent.matrix.indices is not matrix.indices:
            return False
        entries, differs = np.flatnonzero(matrix.data != lent.matrix.data), np.zeros(matrix.shape[1], dtype=bool)
        differs[np.searchsorted(matrix.indptr, entries, side="right") - 1] = True
        positions = np.flatnonzero(differs[self.basic] | (self.basic != lent.columns.basic))
        return len(positions) <= MAX_DIFFERING and self._exchange(matrix, positions)

    def _adapt_the_last_pivots(self, matrix: csc_matrix) -> bool:
        """New numbers on the old pattern take a quarter of a new factorisation's time."""
        if self._columns is None or (positions := self._few_new_columns(matrix, self.basic)) is None:
            return False
        self._matrix = None
        return bool(len(positions)) and self.lu.refactor(self._columns.of(matrix)) and self._exchange(matrix, positions)

    def _few_new_columns(self, matrix: csc_matrix, basic: Ints) -> Ints | None:
        """The positions that differ from those of the last factorisation."""
        if self._columns is None or self._columns.source is not matrix.indices:
            return None
        positions = np.flatnonzero(basic != self._columns.basic)
        return positions if len(positions) <= FEW_NEW else None

    def _exchange(self, matrix: csc_matrix, positions: Ints) -> bool:
        """Put the matrix's basic columns at these positions, by the Woodbury formula. False if inaccurate."""
        self._matrix, self._updates, count = matrix, 0, len(positions)
        self._coupling[:MAX_DIFFERING] = 0
        etas = self.solve_columns(self.basic[positions])
        if count:
            *_, self._coupling[:count, :count], is_singular = lapack.dgesv(etas[:, positions].T, np.eye(count))
            if is_singular:
                return False
        etas[np.arange(count), positions] -= 1
        self._etas[:count], self._positions[:count], self._updates = etas, positions, count
        known, spread = known_solution(len(self.basic)), np.zeros(matrix.shape[1])
        spread[self.basic] = known
        return self.lu.is_accurate(self.solve(matrix @ spread), known)

    def diagonal_gaps(self, matrix: csc_matrix, basic: Ints) -> int:
        """The zeros on the diagonal that these columns would have, if they need an ordering of their own."""
        if (self._lent and self._lent.matrix is not None) or self._few_new_columns(matrix, basic) is not None:
            return 0
        return len(basic) - int(np.count_nonzero(matrix.data[self._gathered(matrix, basic).diagonal]))

    def _gathered(self, matrix: csc_matrix, basic: Ints) -> _Columns:
        known = self._columns
        if known is None or known.source is not matrix.indices or not np.array_equal(known.basic, basic):
            known = self._columns = _Columns(matrix, basic)
        return known

    def _factor(self, matrix: csc_matrix) -> None:
        self._matrix, self._updates = None, 0
        self._coupling[:MAX_DIFFERING] = 0
        self.lu.factor(self._gathered(matrix, self.basic).of(matrix))
        self._matrix = matrix

    def solve(self, right: Floats) -> Floats:
        """B⁻¹ times a vector, or times each row of a matrix."""
        solution = self.lu.solve(right)
        if count := self._updates:
            solution -= (solution[..., self._positions[:count]] @ self._coupling[:count, :count].T) @ self._etas[:count]
        return solution

    def solve_transposed(self, right: Floats) -> Floats:
        if not right.any():  # as where nothing that is basic has a cost
            return np.zeros(len(right))
        return self._finish_transposed(right.copy(), self._etas[: self._updates] @ right)

    def inverse_row(self, position: int) -> Floats:
        unit = np.zeros(len(self.basic))
        unit[position] = 1
        return self._finish_transposed(unit, self._etas[: self._updates, position])

    def _finish_transposed(self, right: Floats, products: Floats) -> Floats:
        if count := self._updates:
            np.subtract.at(right, self._positions[:count], products @ self._coupling[:count, :count])
        return self.lu.solve(right, transposed=True)

    def solve_columns(self, columns: Ints | list[int]) -> Floats:
        """B⁻¹ times these columns of the matrix, one in each row."""
        matrix = self._matrix
        assert matrix is not None
        dense = np.zeros((len(columns), len(self.basic)))
        for row, column in zip(dense, columns, strict=True):
            entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
            row[matrix.indices[entries]] = matrix.data[entries]
        return self.solve(dense)

    def replace(self, position: int, column: int, solved: Floats) -> None:
        """Pivot a column in; `solved` is B⁻¹ times it. Raises `SingularError`."""
        if not 0 < abs(solved[position]) < np.inf:  # in a nearly singular basis, the row can promise what is not there
            raise SingularError
        self.basic[position] = column
        count = self._updates
        if count == MAX_UPDATES:
            assert self._matrix is not None
            self._factor(self._matrix)
            return
        eta = np.divide(solved, solved[position], out=self._etas[count])
        eta[position] -= 1 / solved[position]
        self._coupling[count, :count] = -self._etas[:count, position] @ self._coupling[:count, :count]
        self._coupling[count, count] = 1
        self._positions[count] = position
        self._updates += 1
