"""Inertia correction: the shift δW that makes Newton's step a descent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.linalg.ldl import KktMatrix

MOST_SHIFT = 1e20  # δ_w^max
# All empirical.
ELSEWHERE, FADING = 3e-3, 0.8  # W's share away from the negative curvature, and its memory of that
INVERSE_ITERATIONS, CORE = 3, 0.3  # to find a direction of negative curvature; of its largest entry


class Schedule(NamedTuple):
    """Of Algorithm IC."""

    first: float  # δ_w^0
    decay: float  # 1 / κ_w^-
    growth: float  # κ_w^+
    first_growth: float


class Inertia:
    """`weights` is W, for all unknowns."""

    def __init__(self, kkt: KktMatrix, weights: Floats, schedule: Schedule) -> None:
        self._kkt, self.schedule = kkt, schedule
        self.weights = self._even_weights = weights
        self._concave: Floats | float = 0.0
        self.shift = 0.0

    def correct(self, factor: Callable[[Floats], bool], shift: float, least: float = 0.0) -> bool:
        """Factor with this shift, or with the first larger one that serves. False if none does."""
        last, schedule = self._kkt.last_shift, self.schedule
        while not factor(shift * self.weights):
            growth = schedule.growth if last else schedule.first_growth
            shift = shift * growth or max(least, last / schedule.decay) or schedule.first
            if shift > MOST_SHIFT:
                return False
        self.shift, self._kkt.last_shift = shift, shift or last
        return True

    def localize(self, free: Floats, rows: int, seed: int) -> None:
        """Negative curvature is mostly in a few variables, and an even shift would hold back all the others too.

        The shifted matrix is nearest to singular along it, so inverse iteration finds it.
        """
        n = len(free)
        mode = np.random.default_rng(seed).standard_normal(n) / np.sqrt(self.weights[:n])
        for _ in range(INVERSE_ITERATIONS):
            mode = self._kkt.solve(np.append(self.weights[:n] * free * mode, np.zeros(rows)))[:n]
            mode /= abs(mode).max()
        sizes = self._even_weights[:n] * mode**2
        self._concave = np.fmax(FADING * self._concave, np.minimum(sizes / (CORE**2 * sizes.max()), 1))
        self.weights = np.append(self._even_weights[:n] * (ELSEWHERE + self._concave), self._even_weights[n:])
