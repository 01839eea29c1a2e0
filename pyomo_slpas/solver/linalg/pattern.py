"""Turns an NLP's triplets into compressed columns, sorting them once."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, is_equal, sum_by
from pyomo_slpas._util.sparse import distinct_pairs, with_data
from pyomo_slpas._util.triplets import FlatCsc, Triplets


class Pattern:
    """A Jacobian, with minus the identity as further columns for its `slacks`.

    Or else a symmetric matrix, whose diagonal is always stored.
    """

    def __init__(self, shape: tuple[int, int], *, slacks: bool = False) -> None:
        self._height, self._width = shape
        self._has_slacks = slacks
        self._rows = self._columns = np.full(1, -1)
        self._diagonal: Ints | slice = slice(0)
        self._scaling: tuple[tuple[Floats, Floats], Floats] | None = None  # the last scales, and those by entry

    def assemble(
        self, triplets: Any, scales: tuple[Floats, Floats] | None, diagonal: Floats | float = 0.0
    ) -> csc_matrix:
        triplets = triplets.tocoo()
        rows, columns, values = triplets.row, triplets.col, triplets.data
        if not (is_equal(rows, self._rows) and is_equal(columns, self._columns)):
            self._learn(rows, columns)
        if scales is not None:
            values = values * self._factors(scales)
        if self._has_repeats:
            data = sum_by(self._targets, values, len(self._matrix.data))
        else:
            data = np.zeros(len(self._matrix.data))
            data[self._targets] = values
        data[self._diagonal] += -1.0 if self._has_slacks else diagonal
        return with_data(self._matrix, data)

    def transposed(self, jacobian: csc_matrix) -> Triplets:
        """Of the one that was assembled last."""
        pattern = self._transposed
        return Triplets(pattern.shape, pattern.rows, pattern.columns, jacobian.data[self._by_row])

    def _factors(self, scales: tuple[Floats, Floats]) -> Floats:
        if self._scaling is None or self._scaling[0] is not scales:
            self._scaling = scales, scales[0][self._rows] * scales[1][self._columns]
        return self._scaling[1]

    def _learn(self, rows: Any, columns: Any) -> None:
        self._rows, self._columns, self._scaling = rows, columns, None
        (self._learn_a_jacobian if self._has_slacks else self._learn_a_symmetric_matrix)(rows, columns)

    def _learn_a_jacobian(self, rows: Ints, columns: Ints) -> None:
        columns, rows, self._targets = distinct_pairs(columns, rows, (self._width, self._height))
        count, slacks = len(rows), np.arange(self._height, dtype=np.int32)
        self._has_repeats, self._diagonal = count < len(self._targets), slice(count, None)
        rows, columns = np.append(rows, slacks), np.append(columns, self._width + slacks)
        self._matrix = FlatCsc.pattern((self._height, self._width + self._height), rows, columns)
        # Triplets mostly come row by row, which is the quick order for a product with the transpose.
        self._by_row = np.arange(len(rows)) if self._has_repeats else np.append(self._targets, count + slacks)
        self._transposed = Triplets(self._matrix.shape[::-1], columns[self._by_row], rows[self._by_row], np.zeros(0))

    def _learn_a_symmetric_matrix(self, rows: Ints, columns: Ints) -> None:
        """Rows are taken for columns, so that triplets which come row by row need no sorting."""
        every, shape = np.arange(self._width, dtype=np.int32), (self._height, self._width)
        columns, rows, places = distinct_pairs(np.append(rows, every), np.append(columns, every), shape)
        self._targets, self._diagonal = np.split(places, [len(self._rows)])
        self._has_repeats = bool(np.bincount(self._targets).max(initial=0) > 1)
        self._matrix = FlatCsc.pattern(shape, rows, columns)
