"""The exact Hessian of a weighted sum of a tape's nodes.

Each nonlinear node with arguments a and b adds w (∇a ∇bᵀ + ∇b ∇aᵀ), where w is its adjoint times
its second derivative, halved if it has only one argument.
"""

import numpy as np
from scipy.sparse import csr_matrix

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas.nlp.stages import ProductStage
from pyomo_slpas.nlp.tape import Tape, strong_product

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
        counts = np.diff(tape.starts)
        self._listed = counts[self._first] @ counts[self._second] <= MAX_PRODUCTS_PER_ENTRY * len(tape.gradients)
        if self._listed:
            left, self._nodes = tape.entries(self._first)
            self._right, repeats = tape.entries(self._second[self._nodes])
            self._left, self._nodes = left[repeats], self._nodes[repeats]
            keys = tape.columns[self._left] * width + tape.columns[self._right]
        else:
            half = self._product(np.ones(len(tape.gradients)), np.ones(len(self._first))).tocoo()
            keys = half.row.astype(np.intp) * width + half.col
        distinct, targets = np.unique(keys, return_inverse=True)
        self._keys, both = np.unique(np.concatenate([distinct, self._transposed(distinct)]), return_inverse=True)
        self._targets = both[targets]
        self._mirror = np.searchsorted(self._keys, self._transposed(self._keys))
        self.rows, self.columns = (index.astype(np.int32) for index in np.divmod(self._keys, max(width, 1)))

    def _transposed(self, keys: Ints) -> Ints:
        rows, columns = np.divmod(keys, max(self._width, 1))
        return columns * self._width + rows

    def evaluate(self, roots: Ints, root_weights: Floats) -> Floats:
        """The tape must be evaluated and differentiated at the point."""
        if not self._stages:
            return np.zeros(0)
        tape = self._tape
        adjoints = tape.adjoints(roots, root_weights)
        weights = np.concatenate(
            [
                strong_product(
                    adjoints[stage.nodes],
                    stage.curvature(tape.values) * (1 if isinstance(stage, ProductStage) else 0.5),
                )
                for stage in self._stages
            ]
        )
        if self._listed:
            targets = self._targets
            products = strong_product(weights[self._nodes], tape.gradients[self._left] * tape.gradients[self._right])
        else:
            matrix = self._product(tape.gradients, weights).tocoo()
            targets = np.searchsorted(self._keys, matrix.row.astype(np.intp) * self._width + matrix.col)
            products = matrix.data
        half = sum_by(targets, products, len(self._keys))
        return half + half[self._mirror]

    def _product(self, gradients: Floats, weights: Floats) -> csr_matrix:
        tape = self._tape
        matrix = csr_matrix((gradients, tape.columns[: len(gradients)], tape.starts), (len(tape.values), self._width))
        counting = np.flatnonzero(weights)
        return matrix[self._first[counting]].T @ matrix[self._second[counting]].multiply(weights[counting, None])
