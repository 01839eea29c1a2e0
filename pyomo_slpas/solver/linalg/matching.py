"""A maximum matching of rows to columns that keeps to the preferred entries where it can.

SciPy's `maximum_bipartite_matching` takes no preferences, and its search takes exponential time
on some grids. So a greedy pass goes first, and a maximum flow completes it.
"""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from pyomo_slpas._util.arrays import Floats, Ints

_GREEDY_ROUNDS = 6


def match_by_size(rows: Ints, columns: Ints, sizes: Floats, shape: tuple[int, int], negligible: float) -> Ints:
    """Prefers entries that are large for their row and their column, and leaves out those `negligible` in both."""
    row_largest, column_largest = np.zeros(shape[0]), np.zeros(shape[1])
    np.maximum.at(row_largest, rows, sizes)
    np.maximum.at(column_largest, columns, sizes)
    in_row, in_column = sizes / row_largest[rows], sizes / column_largest[columns]
    usable = np.flatnonzero(np.maximum(in_row, in_column) > negligible)
    return match(rows[usable], columns[usable], (in_row * in_column)[usable], shape)


def match(rows: Ints, columns: Ints, preference: Floats, shape: tuple[int, int]) -> Ints:
    """Each row's column, or -1."""
    column_of, row_of = np.full(shape[0], -1), np.full(shape[1], -1)
    row, column, worth = rows, columns, preference
    for _ in range(_GREEDY_ROUNDS):
        best_in_row, best_in_column = np.zeros(shape[0]), np.zeros(shape[1])
        np.maximum.at(best_in_row, row, worth)
        np.maximum.at(best_in_column, column, worth)
        mutual = np.flatnonzero((worth == best_in_row[row]) & (worth == best_in_column[column]))
        row_of[column[mutual]] = row[mutual]  # of ties, the last one stays
        mutual = mutual[row_of[column[mutual]] == row[mutual]]
        column_of[row[mutual]] = column[mutual]
        row_of[:] = -1
        row_of[column_of[column_of >= 0]] = np.flatnonzero(column_of >= 0)
        still_open = np.flatnonzero((column_of < 0)[row] & (row_of < 0)[column])
        if not len(still_open):
            break
        row, column, worth = row[still_open], column[still_open], worth[still_open]
    free_rows, free_columns = np.unique(rows[(column_of < 0)[rows]]), np.unique(columns[(row_of < 0)[columns]])
    if len(free_rows) and len(free_columns):
        _augment(column_of, rows, columns, free_rows, free_columns, shape[1])
    return column_of


def _augment(column_of: Ints, rows: Ints, columns: Ints, free_rows: Ints, free_columns: Ints, width: int) -> None:
    height = len(column_of)
    source, sink = height + width, height + width + 1
    matched = column_of[rows] == columns
    tails = [np.where(matched, height + columns, rows), np.full(len(free_rows), source), height + free_columns]
    heads = [np.where(matched, rows, height + columns), free_rows, np.full(len(free_columns), sink)]
    ends = np.concatenate(tails).astype(np.int32), np.concatenate(heads).astype(np.int32)
    flow = maximum_flow(
        csr_matrix((np.ones(len(ends[0]), np.int32), ends), shape=(sink + 1,) * 2), source, sink
    ).flow.tocoo()
    taken = (flow.data > 0) & (flow.row < height)
    column_of[flow.row[taken]] = flow.col[taken] - height
