"""Sparse matrices whose product with a vector is one flat loop over their entries.

A loop over compressed rows of uneven length mispredicts the end of each, and takes twice as long on a grid.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.scipy_internals import accumulate, with_data


def _product(shape: tuple[int, int], rows: Ints, columns: Ints, values: Floats, vector: Floats) -> Floats:
    if vector.shape != shape[1:] or len(values) != len(rows):  # the compiled loop checks nothing
        raise ValueError(f"a {shape} matrix of {len(values)} values cannot multiply a {vector.shape} array")
    accumulate(rows, columns, values, vector, product := np.zeros(shape[0]))
    return product


class Triplets:
    """Entries may repeat. The product is quickest if neighbours are in different rows."""

    __slots__ = ("columns", "rows", "shape", "values")

    def __init__(self, shape: tuple[int, int], rows: Ints, columns: Ints, values: Floats) -> None:
        self.shape, self.values = shape, values
        self.rows, self.columns = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)

    def __matmul__(self, vector: Floats) -> Floats:
        return _product(self.shape, self.rows, self.columns, self.values, vector)

    def times(self, values: Floats, vector: Floats) -> Floats:
        """With other values in the same places."""
        return _product(self.shape, self.rows, self.columns, values, vector)

    def transposed_times(self, vector: Floats) -> Floats:
        return _product(self.shape[::-1], self.columns, self.rows, self.values, vector)


class FlatCsc(csc_matrix):
    """Compressed columns that also list each entry's column. What SciPy derives from one does not."""

    entry_columns: Ints | None = None

    @staticmethod
    def pattern(shape: tuple[int, int], rows: Ints, columns: Ints) -> "FlatCsc":
        """Of zeros, at entries that are sorted by column."""
        matrix = with_data(_empty(shape), np.zeros(len(rows)))
        matrix.indices, matrix.indptr = rows.astype(np.int32, copy=False), np.zeros(shape[1] + 1, dtype=np.int32)
        np.cumsum(np.bincount(columns, minlength=shape[1]), out=matrix.indptr[1:])
        matrix.entry_columns = columns.astype(np.int32, copy=False)
        return matrix

    def __matmul__(self, other: Any) -> Any:
        if self.entry_columns is None or other.ndim != 1:
            return super().__matmul__(other)
        return _product(self.shape, self.indices, self.entry_columns, self.data, other)


@lru_cache(maxsize=8)
def _empty(shape: tuple[int, int]) -> FlatCsc:
    return FlatCsc(shape)
