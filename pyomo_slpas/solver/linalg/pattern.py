"""Turns an NLP's triplets into compressed columns, sorting them once."""

from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, is_equal, sum_by
from pyomo_slpas._util.sparse import distinct_pairs, with_data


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
        counts = np.concatenate([np.bincount(columns, minlength=self._width), np.ones_like(slacks)])
        indices, starts = np.concatenate([rows, slacks]), np.concatenate([[0], np.cumsum(counts)])
        structure = np.zeros(len(indices)), indices.astype(np.int32), starts.astype(np.int32)
        self._matrix = csc_matrix(structure, shape=(self._height, self._width + self._slacks))
        self.transposed = self._matrix.T  # the pattern alone
