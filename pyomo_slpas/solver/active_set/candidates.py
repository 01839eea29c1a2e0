"""Multiple pricing: a few attractive columns, solved together and then priced among themselves.

Several right-hand sides cost little more than one, and with its response a column's reduced cost needs no solve.
"""

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver.active_set.subproblem import Subproblem


class Candidates:
    """The `columns` rest on bounds. Each of the `responses` is how one of them moves the basic ones."""

    def __init__(self, sub: Subproblem, columns: Ints, reduced: Floats, tolerance: Floats) -> None:
        self._sub, self.columns, self.slopes = sub, columns, reduced[columns]
        self.responses = -sub.basis.solve_columns(columns)
        edges = np.sqrt(1 + np.square(self.responses) @ (1.0 * (sub.basis.basic < sub.n)))  # the steepest goes first
        self._weights = np.sign(self.slopes) / edges
        self._least = tolerance[columns] / edges

    def take(self) -> int | None:
        """The place of the best one that is still attractive."""
        scores = self._weights * self.slopes
        scores[scores <= self._least] = 0
        best = int(scores.argmax())
        if not scores[best]:
            return None
        self._weights[best] = 0
        return best

    def reprice(self, hessian: csc_matrix | None) -> None:
        if self._weights.any():
            gradient = self._sub.gradient(hessian)
            self.slopes = gradient[self.columns] + self.responses @ gradient[self._sub.basis.basic]

    def note_exchange(self, position: int, response: Floats) -> None:
        """A column with this response has entered the basis."""
        if self._weights.any():
            exchange(self.responses, position, response)


def exchange(responses: Floats, position: int, entering: Floats) -> Floats:
    """Update in place for a column, whose response is `entering`, that becomes basic. Returns how each moves it."""
    shifts = -responses[:, position] / entering[position]
    blas.dger(1.0, entering, shifts, a=responses.T, overwrite_a=True)
    responses[:, position] = shifts
    return shifts
