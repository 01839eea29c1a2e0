"""Index arithmetic for compressed sparse storage."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse import coo_matrix, csc_matrix, csr_matrix

from pyomo_slpas._util.arrays import Ints, is_equal

Derived = TypeVar("Derived")
FEW_KEYS = 30_000  # up to here, NumPy's radix sort is quicker; empirical


class KeptByPattern(Generic[Derived]):
    """Calls `derive` again only for a matrix whose entries are in other places than the last one's."""

    def __init__(self, derive: Callable[[coo_matrix], Derived]) -> None:
        self._derive = derive
        self._kept: tuple[Ints, Ints, Derived] | None = None

    def __call__(self, matrix: coo_matrix) -> Derived:
        if self._kept is None or not (is_equal(self._kept[0], matrix.row) and is_equal(self._kept[1], matrix.col)):
            self._kept = matrix.row, matrix.col, self._derive(matrix)
        return self._kept[2]


def entry_columns(matrix: csc_matrix, count: int) -> Ints:
    """The column of each entry in the first `count` columns."""
    return np.repeat(np.arange(count, dtype=np.int64), np.diff(matrix.indptr[: count + 1]))


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `range(start, start + count)` over all pairs."""
    ends = counts.cumsum()
    return (starts - ends + counts).repeat(counts) + np.arange(ends[-1] if len(ends) else 0)


def is_sorted_by_row(rows: Ints, columns: Ints) -> bool:
    """And then by column, with no entry twice."""
    return bool(((rows[1:] > rows[:-1]) | ((rows[1:] == rows[:-1]) & (columns[1:] > columns[:-1]))).all())


def distinct_pairs(majors: Ints, minors: Ints, shape: tuple[int, int]) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs in sorted order, and each given pair's place among them."""
    order = stable_order(minors, shape[1])
    order = order.take(stable_order(majors.take(order), shape[0]))
    majors, minors, is_first = majors.take(order), minors.take(order), np.ones(len(order), dtype=bool)
    is_first[1:] = (majors[1:] != majors[:-1]) | (minors[1:] != minors[:-1])
    places = np.empty(len(order), dtype=np.intp)
    places[order] = is_first.astype(np.intp).cumsum() - 1
    return majors[is_first], minors[is_first], places


def stable_order(keys: Ints, size: int) -> Ints:
    """Of keys from 0 up to `size`, in linear time. Transposing a matrix of one entry a row is SciPy's counting sort."""
    count = len(keys)
    if size <= 2**16 and count <= FEW_KEYS:
        return keys.astype(np.uint16).argsort(kind="stable")
    rows = csr_matrix((np.ones(count, dtype=np.int8), keys, np.arange(count + 1, dtype=np.int32)), shape=(count, size))
    return rows.tocsc().indices.astype(np.intp)
