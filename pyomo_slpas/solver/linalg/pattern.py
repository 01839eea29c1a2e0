"""Turns an NLP's triplets into compressed columns, sorting them once."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.sparse import distinct_pairs


class Pattern:
    """With `slacks`, minus the identity follows as further columns. Without, the diagonal is always stored."""

    def __init__(self, shape: tuple[int, int], *, slacks: bool = False) -> None:
        self._height, self._width = shape
        self._slacks, self._diagonal = self._height * slacks, np.arange(0 if slacks else self._width, dtype=np.int32)
        self._rows = self._columns = np.full(1, -1)

    def assemble(
        self, triplets: Any, scales: tuple[Floats, Floats] | None, diagonal: Floats | float = 0.0
    ) -> csc_matrix:
        triplets = triplets.tocoo()
        rows, columns, values = triplets.row, triplets.col, triplets.data
        if not (np.array_equal(rows, self._rows) and np.array_equal(columns, self._columns)):
            self._learn(rows.copy(), columns.copy())
        if scales is not None:
            values = values * scales[0][rows] * scales[1][columns]
        data = np.bincount(self._targets[: len(values)], values, len(self._indices)).astype(float, copy=False)
        data[self._targets[len(values) :]] += diagonal
        data[len(data) - self._slacks :] = -1
        return csc_matrix((data, self._indices, self._starts), shape=(self._height, self._width + self._slacks))

    def _learn(self, rows: Any, columns: Any) -> None:
        self._rows, self._columns = rows, columns
        rows, columns = np.concatenate([rows, self._diagonal]), np.concatenate([columns, self._diagonal])
        columns, rows, self._targets = distinct_pairs(columns, rows, (self._width, self._height))
        slacks = np.arange(self._slacks)
        counts = np.concatenate([np.bincount(columns, minlength=self._width), np.ones_like(slacks)])
        self._indices = np.concatenate([rows, slacks]).astype(np.int32)
        self._starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
