"""Pivots of order two for a factorisation that has only those of order one.

As a barrier falls, a variable and a row that it enters may both be left with a diagonal near 0. The congruence
TᵀKT mixes the two, so that either makes a firm pivot, and it keeps the inertia. T is the identity, with one more entry
in the row of each paired index, in its partner's column.
"""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.sparse import distinct_pairs
from pyomo_slpas.solver.linalg.matching import match_by_size

# Both empirical.
DOMINANT = 100.0  # an entry's square over the product of its two diagonals, from which it needs a pair
NEGLIGIBLE = 1e-3  # of both its row's and its column's best
TINY = 1e-300


class Pairs:
    """For a lower triangle with its whole diagonal, sorted by column. The first `count` indices are the variables'.

    `rows` and `columns` are then those of TᵀKT.
    """

    def __init__(self, rows: Ints, columns: Ints, values: Floats, count: int) -> None:
        self._diagonal = np.flatnonzero(rows == columns)
        size = len(self._diagonal)
        self._links = self._chosen(rows, columns, abs(values), count)
        self._ends = rows[self._links], columns[self._links]
        self._partners, self._shares = np.arange(size), np.zeros(size)
        self._partners[self._ends[0]], self._partners[self._ends[1]] = self._ends[1], self._ends[0]
        # Each entry stays, and moves to its row's partner, its column's, and both.
        is_paired = self._partners != np.arange(size)
        self._moved = [np.flatnonzero(is_paired[rows]), np.flatnonzero(is_paired[columns])]
        self._moved.append(np.flatnonzero(is_paired[rows] & is_paired[columns]))
        down, across, both = self._moved
        self._from = rows[down], columns[across], rows[both], columns[both]
        firsts = np.concatenate([rows, self._partners[rows[down]], rows[across], self._partners[rows[both]]])
        seconds = np.concatenate(
            [columns, columns[down], self._partners[columns[across]], self._partners[columns[both]]]
        )
        self.columns, self.rows, self._targets = distinct_pairs(
            np.minimum(firsts, seconds), np.maximum(firsts, seconds), (size, size)
        )
        self._new_diagonal = np.flatnonzero(self.rows == self.columns)

    def _chosen(self, rows: Ints, columns: Ints, sizes: Floats, count: int) -> Ints:
        """The entries that link the pairs: each makes the firmest pivot that its row and its column can have."""
        diagonal = sizes[self._diagonal]
        is_dominant = sizes**2 > DOMINANT * diagonal[rows] * diagonal[columns] + TINY
        entries = np.flatnonzero(is_dominant & (rows >= count) & (columns < count))
        row, column, size = rows[entries], columns[entries], sizes[entries]
        firmness = size**2 / np.sqrt((diagonal[row] + size) * (diagonal[column] + size))
        return entries[match_by_size(row, column, firmness, (len(diagonal), count), NEGLIGIBLE)[row] == column]

    def mixed(self, values: Floats) -> Floats:
        """The values of TᵀKT. Each share shrinks as its own diagonal grows, so that nothing large cancels."""
        links, diagonal, shares = values[self._links], abs(values[self._diagonal]), self._shares
        for ends, sign in zip(self._ends, (1, -1), strict=True):
            shares[ends] = sign * links / (diagonal[ends] + abs(links) + TINY)
        half = values.copy()  # K is this triangle plus its transpose
        half[self._diagonal] /= 2
        (down, across, both), factors = self._moved, [shares[each] for each in self._from]
        parts = half, half[down] * factors[0], half[across] * factors[1], half[both] * factors[2] * factors[3]
        mixed = sum_by(self._targets, np.concatenate(parts), len(self.rows))
        mixed[self._new_diagonal] *= 2
        return mixed

    def times(self, vector: Floats) -> Floats:
        return vector + self._shares * vector[self._partners]

    def transposed_times(self, vector: Floats) -> Floats:
        return vector + (self._shares * vector)[self._partners]
