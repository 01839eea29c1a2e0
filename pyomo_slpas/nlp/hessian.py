"""The exact Hessian of a weighted sum of a tape's nodes.

Each nonlinear node with arguments a and b adds w (∇a ∇bᵀ + ∇b ∇aᵀ), where w is its adjoint times
its second derivative, halved if it has only one argument.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.sparse import distinct_pairs, ranges
from pyomo_slpas._util.triplets import Triplets
from pyomo_slpas.nlp.stages import ProductStage, strong_product
from pyomo_slpas.nlp.tape import Tape

# Listing every product of two gradient entries is fastest while they are few. Wide, overlapping
# gradients have far more products than the Hessian has entries: those get a sparse matrix product.
MAX_PRODUCTS_PER_ENTRY = 12


class Hessian:
    """`rows` and `columns` give the full symmetric pattern, sorted by row."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._stages = [stage for stage in tape.stages if stage.curved is not None]
        self._width = width = tape.variables.stop - tape.variables.start
        self._first, self._second = (
            np.concatenate([np.zeros(0, np.intp), *(stage.curved[side] for stage in self._stages if stage.curved)])
            for side in (0, 1)
        )
        sizes = np.array([stage.size for stage in self._stages], dtype=np.intp)
        self._curved = ranges(np.array([stage.nodes.start for stage in self._stages], dtype=np.intp), sizes)
        self._spans = list(map(slice, np.cumsum(sizes) - sizes, np.cumsum(sizes)))  # of each stage among those nodes
        self._shares = np.repeat([1 if isinstance(stage, ProductStage) else 0.5 for stage in self._stages], sizes)
        counts = np.diff(tape.starts)
        self._listed = counts[self._first] @ counts[self._second] <= MAX_PRODUCTS_PER_ENTRY * len(tape.gradients)
        if self._listed:
            self._left, self._nodes = tape.entries(self._first)
            self._right, repeats = tape.entries(self._second[self._nodes])
            rows, columns = tape.columns[self._left][repeats], tape.columns[self._right]
        else:
            half = self._product(np.ones(len(tape.gradients)), np.ones(len(self._first))).tocoo()
            rows, columns = half.row, half.col
        rows, columns, targets = distinct_pairs(rows, columns, (width, width))
        count = len(rows)
        rows, columns, both = distinct_pairs(np.append(rows, columns), np.append(columns, rows), (width, width))
        self.rows, self.columns = rows.astype(np.int32), columns.astype(np.int32)
        self._mirror = np.empty(len(rows), dtype=np.intp)
        self._mirror[both] = np.roll(both, count)
        if self._listed:
            # A column for each left entry, which holds the right ones at their places in the Hessian.
            self._sums = Triplets((len(rows), len(self._left)), both[targets], repeats, np.zeros(0))

    @np.errstate(all="ignore")
    def evaluate(self, roots: Ints, root_weights: Floats) -> Floats:
        """The tape must be evaluated and differentiated at the point."""
        if not self._stages:
            return np.zeros(0)
        tape = self._tape
        adjoints, curvatures = tape.adjoints(roots, root_weights).take(self._curved), np.empty(len(self._curved))
        for stage, span in zip(self._stages, self._spans, strict=True):
            curvatures[span] = stage.curvature(tape.values)
        weights = strong_product(adjoints * self._shares, curvatures)
        half = self._from_the_list(weights) if self._listed else self._from_a_product(weights)
        return half + half.take(self._mirror)

    def _from_the_list(self, weights: Floats) -> Floats:
        gradients, weights = self._tape.gradients, weights.take(self._nodes)
        left, right = strong_product(weights, gradients.take(self._left)), gradients.take(self._right)
        half = self._sums.times(right, left)
        if np.isfinite(half).all():
            return half
        return self._sums.times(np.where(weights[self._sums.columns] == 0, 0, right), left)

    def _from_a_product(self, weights: Floats) -> Floats:
        matrix = self._product(self._tape.gradients, weights).tocoo()
        places = np.searchsorted(self._keys, matrix.row.astype(np.intp) * self._width + matrix.col)
        return sum_by(places, matrix.data, len(self._keys))

    @cached_property
    def _keys(self) -> Ints:
        return self.rows.astype(np.intp) * self._width + self.columns

    def _product(self, gradients: Floats, weights: Floats) -> csr_matrix:
        tape = self._tape
        matrix = csr_matrix((gradients, tape.columns[: len(gradients)], tape.starts), (len(tape.values), self._width))
        counting = np.flatnonzero(weights)
        return matrix[self._first[counting]].T @ matrix[self._second[counting]].multiply(weights[counting, None])
