"""Newton's method on the power flow's equations. Each island converges, or fails, on its own."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, sum_by
from pyomo_slpas._util.lu import SingularError, SparseLU
from pyomo_slpas.grid.flow.equations import Equations
from pyomo_slpas.grid.network import Network

SOLVED = 1e-9  # p.u.
ROUNDING = 1e-14  # of the largest admittance: no mismatch can be told from 0 below this
MAX_ITERATIONS, PATIENCE = 30, 4  # the second counts iterations without a new least mismatch
LONGEST_STEP = 0.2, 0.7  # p.u. of voltage, and radians across a branch: beyond them the linear model says little


def tolerance_of(network: Network) -> float:
    return max(SOLVED, ROUNDING * abs(network.wiring.series_admittances).max(initial=0))


class Newton:
    def __init__(self, equations: Equations) -> None:
        network = equations.network
        self._equations, self._factors = equations, SparseLU()
        self._island, self._count = equations.by_equation(network.island), int(network.island.max()) + 1
        self._undetermined = equations.undetermined
        self._tolerance = tolerance_of(network)

    def solve(self, state: Floats, supply: Floats, held: Mask, shares: Floats, islands: Mask) -> tuple[Floats, Mask]:
        equations, outputs, is_open = self._equations, self._equations.outputs, islands.copy()
        changes, failed = np.zeros(len(shares)), np.zeros(self._count, dtype=bool)
        least, waited = np.full(self._count, np.inf), np.zeros(self._count)
        for iteration in range(MAX_ITERATIONS + 1):
            mismatch = equations.demands(state) - supply - sum_by(outputs.rows, changes, len(state))
            worst = self._largest(self._island, np.where(self._undetermined, 0, mismatch))
            least, waited = np.minimum(least, worst), np.where(worst < least, 0, waited + 1)
            is_open &= worst > self._tolerance
            failed |= is_open & ((waited >= PATIENCE) | (iteration == MAX_ITERATIONS))
            if not (is_open := is_open & ~failed).any():
                break
            idle = self._undetermined | ~is_open[self._island]
            if (step := self._step(state, held, shares, idle, np.where(idle, 0, mismatch))) is None:
                return changes, failed | is_open
            state -= step * ~held
            changes -= shares * step[outputs.columns]
        return changes, failed

    def _step(self, state: Floats, held: Mask, shares: Floats, idle: Mask, mismatch: Floats) -> Floats | None:
        try:
            self._factors.factor(self._equations.jacobian(state, held, shares, idle), check=False)
        except SingularError:
            return None
        if not np.isfinite(step := self._factors.solve(mismatch)).all():
            return None
        network, (vm, va, _) = self._equations.network, self._equations.parts(step * ~held)
        across = (va[network.from_bus] - va[network.to_bus]) * network.branch_on
        length = np.maximum(
            self._largest(network.island, vm) / LONGEST_STEP[0],
            self._largest(network.island[network.from_bus], across) / LONGEST_STEP[1],
        )
        return step / np.maximum(length, 1)[self._island]

    def _largest(self, islands: Ints, values: Floats) -> Floats:
        """By island."""
        largest = np.zeros(self._count)
        np.maximum.at(largest, islands, abs(values))
        return largest
