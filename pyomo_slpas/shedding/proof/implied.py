"""Finite bounds for the columns that have none, from the rows that hold them."""

import numpy as np
from scipy.sparse import csr_matrix

from pyomo_slpas._util.arrays import Floats

ROUNDS, SLACK = 20, 1e-9


def implied_bounds(matrix: csr_matrix, offsets: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """From matrix x + offsets ≥ 0. They are widened by far more than their rounding."""
    entries, low, high = matrix.tocoo(), low.copy(), high.copy()
    rows, columns, parts = entries.row, entries.col, entries.data
    for _ in range(ROUNDS):
        most = parts * np.where(parts > 0, high[columns], low[columns])
        is_open = np.isinf(most)
        most[is_open] = 0
        total, size, openings = (np.bincount(rows, each, len(offsets))[rows] for each in (most, abs(most), is_open))
        edge = -(total - most + offsets[rows] + SLACK * (size + abs(offsets[rows]))) / parts
        is_usable = openings == is_open
        below = is_usable & (parts > 0) & np.isinf(low[columns])
        above = is_usable & (parts < 0) & np.isinf(high[columns])
        if not (below.any() or above.any()):
            break
        np.maximum.at(low, columns[below], edge[below])
        np.minimum.at(high, columns[above], edge[above])
    return low, high
