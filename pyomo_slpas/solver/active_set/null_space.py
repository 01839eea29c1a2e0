"""The directions that keep the working set's equations, and the Hessian reduced to them."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver.active_set.candidates import Candidates, exchange
from pyomo_slpas.solver.active_set.subproblem import Subproblem

MAX_DEGREES = 400  # beyond, each tweak's dense algebra costs more than a sparse factorisation
MAX_CELLS = 60_000_000
_RIDGE = 1e-12  # covers the rounding in the reduced Hessian
_CHUNK = 32
LOPSIDED = 3.0  # empirical


class NullSpace:
    """Moving the free nonbasic `columns` by u moves the basic ones by `u @ responses`."""

    def __init__(self, sub: Subproblem, hessian: csc_matrix | None) -> None:
        self._sub, self._hessian = sub, hessian
        self.capacity = min(MAX_DEGREES, MAX_CELLS // max(len(sub.segment), 1))
        self.columns: list[int] = []
        self._storage = np.empty((8, len(sub.segment)))
        self.curvature = np.zeros((0, 0))
        self.slopes = np.zeros(0)
        self.waiting: Candidates | None = None

    @property
    def responses(self) -> Floats:
        return self._storage[: len(self.columns)]

    def add(self, columns: Ints, responses: Floats | None = None) -> None:
        sub = self._sub
        if len(self.columns) + len(columns) > len(self._storage):
            storage = np.empty((len(self.columns) + len(columns) + 16, len(sub.segment)))
            storage[: len(self.columns)] = self.responses
            self._storage = storage
        for start in range(0, len(columns), _CHUNK):
            chunk = columns[start : start + _CHUNK]
            old, new = len(self.columns), len(self.columns) + len(chunk)
            self.columns += chunk.tolist()
            self._storage[old:new] = -sub.basis.solve_columns(chunk) if responses is None else responses
            curvature = np.zeros((new, new))
            curvature[:old, :old] = self.curvature
            if self._hessian is not None:
                moves = np.zeros((len(chunk), len(sub.values)))
                moves[:, sub.basis.basic], moves[np.arange(len(chunk)), chunk] = self._storage[old:new], 1
                for move in moves:
                    move[: sub.n], move[sub.n :] = self._hessian @ move[: sub.n], 0
                curvature[:, old:] = (
                    self.responses @ moves.take(sub.basis.basic, axis=1).T + moves.take(self.columns, axis=1).T
                )
                curvature[old:] = curvature[:, old:].T
            self.curvature = curvature

    def direction(self) -> tuple[Floats, float]:
        """A direction of descent, and how far along it the model keeps falling."""
        if self._hessian is None:
            return -self.slopes, np.inf
        curvature = self.curvature.copy(order="F")
        curvature.flat[:: len(curvature) + 1] += _RIDGE * abs(curvature).max(axis=0)
        factor, failed = lapack.dpotrf(curvature)
        if not failed:
            return -lapack.dpotrs(factor, self.slopes)[0], 1.0
        # The first leading block that is not definite holds a direction of negative curvature.
        last = failed - 1
        direction = np.zeros(len(curvature))
        direction[last] = 1
        if last:
            direction[:last] = -lapack.dpotrs(factor[:last, :last], curvature[:last, last])[0]
        return self._oriented(direction), np.inf

    def _oriented(self, direction: Floats) -> Floats:
        """Downhill; on a level, to the side where the leading variable has more room."""
        slope = direction @ self.slopes
        if slope == 0:
            sub, leading = self._sub, abs(direction).argmax()
            column = self.columns[leading]
            slope = (
                np.copysign(1, 2 * sub.values[column] - sub.lower[column] - sub.upper[column] - 1e-300)
                * direction[leading]
            )
        return -direction if slope > 0 else direction

    def balance(self) -> None:
        """Trade each free column for a basic variable that moves far more than it does.

        Corrections, and the next step's first guess, hold the free columns still, and would move that variable far.
        """
        sub, responses = self._sub, self.responses
        if not responses.size:
            return
        sizes = np.maximum(1, abs(sub.at.values))
        weights = (sub.basis.basic < sub.n) / sizes[sub.basis.basic]
        for _ in range(len(self.columns)):
            moves = abs(responses) * weights * sizes[self.columns, None]
            free, position = divmod(int(moves.argmax()), len(weights))
            if not moves[free, position] > LOPSIDED:
                break
            entering, leaving, response = self.columns[free], int(sub.basis.basic[position]), responses[free].copy()
            responses[free], responses[free, position] = 0, -1
            trade = np.eye(len(self.columns))
            trade[free] = exchange(responses, position, response)
            self.curvature = trade.T @ self.curvature @ trade
            sub.nonbasic[entering], sub.nonbasic[leaving], self.columns[free] = False, True, leaving
            weights[position] = (entering < sub.n) / sizes[entering]
            sub.basis.replace(position, entering, -response)

    def restrict(self, index: int) -> None:
        """Hold one more column: a basic one by its position, or after those, a free one."""
        sub, responses = self._sub, self.responses
        leaving = index - len(sub.segment)
        if leaving < 0:
            pivots = responses[:, index]
            leaving = int((abs(pivots) / sub.at.column_norms[self.columns]).argmax())
            response = responses[leaving].copy()
            if len(pivots) > 1:
                shifts = exchange(responses, index, response)
                mixed = np.outer(self.curvature[leaving] + 0.5 * self.curvature[leaving, leaving] * shifts, shifts)
                self.curvature += mixed + mixed.T
                self.slopes += self.slopes[leaving] * shifts
            sub.nonbasic[self.columns[leaving]] = False
            if self.waiting:
                self.waiting.note_exchange(index, response)
            sub.basis.replace(index, self.columns[leaving], -response)
        kept = np.arange(len(self.columns) - 1)
        kept[leaving : leaving + 1] = len(kept)
        responses[leaving] = responses[-1]
        self.columns[leaving] = self.columns[-1]
        self.columns.pop()
        self.curvature, self.slopes = self.curvature[kept][:, kept], self.slopes[kept]
