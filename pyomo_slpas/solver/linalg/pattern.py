"""Turns an NLP's triplets into compressed columns, sorting them once."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, is_equal, sum_by
from pyomo_slpas._util.sparse import distinct_pairs, stable_order, with_data
from pyomo_slpas._util.triplets import FlatCsc, Triplets


class Pattern:
    """With `slacks`, minus the identity follows as further columns. Without, the diagonal is always stored."""

    def __init__(self, shape: tuple[int, int], *, slacks: bool = False) -> None:
        self._height, self._width = shape
        self._slacks, self._diagonal = self._height * slacks, np.arange(0 if slacks else self._width, dtype=np.int32)
        self._rows = self._columns = np.full(1, -1)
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
            data = sum_by(self._targets[: len(values)], values, len(self._matrix.data))
        else:
            data = np.zeros(len(self._matrix.data))
            data[self._targets[: len(values)]] = values
        data[self._targets[len(values) :]] += diagonal
        data[len(data) - self._slacks :] = -1
        return with_data(self._matrix, data)

    def _factors(self, scales: tuple[Floats, Floats]) -> Floats:
        if self._scaling is None or self._scaling[0] is not scales:
            self._scaling = scales, scales[0][self._rows] * scales[1][self._columns]
        return self._scaling[1]

    def _learn(self, rows: Any, columns: Any) -> None:
        self._rows, self._columns, self._scaling = rows, columns, None
        rows, columns = np.concatenate([rows, self._diagonal]), np.concatenate([columns, self._diagonal])
        columns, rows, self._targets = distinct_pairs(columns, rows, (self._width, self._height))
        self._has_repeats = np.bincount(self._targets[: len(self._rows)]).max(initial=0) > 1
        slacks = np.arange(self._slacks)
        rows, columns = np.append(rows, slacks), np.append(columns, self._width + slacks)
        self._matrix = FlatCsc.pattern((self._height, self._width + self._slacks), rows, columns)
        if self._slacks or not self._height:
            self._by_row = stable_order(rows, self._height)
            self._transposed = Triplets(self._matrix.shape[::-1], columns[self._by_row], rows[self._by_row], np.zeros(0))

    def transposed(self, matrix: csc_matrix) -> Triplets:
        """Of the matrix with slacks that was assembled last."""
        pattern = self._transposed
        return Triplets(pattern.shape, pattern.rows, pattern.columns, matrix.data[self._by_row])
