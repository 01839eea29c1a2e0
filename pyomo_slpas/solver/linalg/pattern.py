"""Turns an NLP's triplets into compressed columns, sorting them once."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, is_equal, sum_by
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas._util.sparse import distinct_pairs, is_sorted_by_row, stable_order
from pyomo_slpas._util.triplets import FlatCsc, Triplets

Scales = tuple[Floats, Floats]  # by row and by column


class _Pattern:
    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._rows = self._columns = np.full(1, -1)
        self._scaling: tuple[Scales, Floats] | None = None  # the last scales, and those by entry

    def _scaled_values(self, triplets: Any, scales: Scales | None) -> Floats:
        triplets = triplets.tocoo()
        if not (is_equal(triplets.row, self._rows) and is_equal(triplets.col, self._columns)):
            self._rows, self._columns, self._scaling = triplets.row, triplets.col, None
            self._learn(self._rows, self._columns)
        if scales is None:
            return triplets.data
        if self._scaling is None or self._scaling[0] is not scales:
            self._scaling = scales, scales[0][self._rows] * scales[1][self._columns]
        return triplets.data * self._scaling[1]

    def _learn(self, rows: Ints, columns: Ints) -> None:
        raise NotImplementedError


class JacobianPattern(_Pattern):
    """With minus the identity as further columns, for the slacks."""

    def assemble(self, triplets: Any, scales: Scales | None) -> tuple[csc_matrix, Triplets]:
        """The matrix and its transpose."""
        values = self._scaled_values(triplets, scales)
        if self._targets is not None:
            values = sum_by(self._targets, values, len(self._by_column) - len(self._slacks))
        values, transpose = np.concatenate([values, self._slacks]), self._transpose
        return (
            with_data(self._matrix, values.take(self._by_column)),
            Triplets(transpose.shape, transpose.rows, transpose.columns, values),
        )

    def _learn(self, rows: Ints, columns: Ints) -> None:
        """The entries are kept row by row, as most come, which is the quick order for a product with the transpose."""
        (height, width), self._targets = self._shape, None
        if not is_sorted_by_row(rows, columns):
            rows, columns, self._targets = distinct_pairs(rows, columns, self._shape)
        self._slacks, each_row = np.full(height, -1.0), np.arange(height, dtype=np.int32)
        rows, columns = np.append(rows, each_row), np.append(columns, width + each_row)
        self._transpose = Triplets((width + height, height), columns, rows, np.zeros(0))
        self._by_column = order = stable_order(columns, width + height)
        self._matrix = FlatCsc.pattern((height, width + height), rows.take(order), columns.take(order))


class SymmetricPattern(_Pattern):
    """Its diagonal is always stored."""

    def assemble(self, triplets: Any, scales: Scales | None, diagonal: Floats | float) -> csc_matrix:
        values = self._scaled_values(triplets, scales)
        if self._may_repeat:
            data = sum_by(self._targets, values, len(self._matrix.data))
        else:
            data = np.zeros(len(self._matrix.data))
            data[self._targets] = values
        data[self._diagonal] += diagonal
        return with_data(self._matrix, data)

    def _learn(self, rows: Ints, columns: Ints) -> None:
        """Rows are taken for columns, so that triplets which come row by row need no sorting."""
        every, self._may_repeat = np.arange(self._shape[1], dtype=np.int32), not is_sorted_by_row(rows, columns)
        columns, rows, places = distinct_pairs(np.append(rows, every), np.append(columns, every), self._shape)
        self._targets, self._diagonal = np.split(places, [len(self._rows)])
        self._matrix = FlatCsc.pattern(self._shape, rows, columns)
