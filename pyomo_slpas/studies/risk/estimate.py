"""Monte Carlo in rounds: the rough model's exact mean, plus the weighted mean of what the AC plans lose beyond it."""

import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.studies.detail import CAUSES
from pyomo_slpas.studies.risk.adequacy import Adequacy, Space
from pyomo_slpas.studies.risk.sampling import Mixture
from pyomo_slpas.studies.risk.states import Losses, State

FIRST_ROUND, LONGEST_ROUND, MOST_CELLS = 200, 2000, 5_000_000  # draws, and draws times elements
LEAST_DRAWS = 2000  # with fewer, a standard error is no guide
DRAWS_A_STATE = 10  # the most, where few states are distinct or none loses load
MW, LOSS, UNSOLVED, LOWER, UPPER, CAUSE = range(6)


class Tally(NamedTuple):
    """Sums over all draws so far."""

    draws: int
    sums: Floats  # by `MW`, `LOSS` and so on, and then by cause
    squares: Floats
    by_element: Floats
    by_bus: Counter[int]
    weights: Counter[State]

    def mean(self, column: int) -> float:
        return float(self.sums[column] / self.draws)

    def error(self, column: int) -> float:
        return math.sqrt(max(self.squares[column] / self.draws - self.mean(column) ** 2, 0) / (self.draws - 1))


class Estimate:
    """In MW. An interruption leaves it at its last whole round, since a part of one would favour the quick states."""

    def __init__(self, space: Space, adequacy: Adequacy, losses: Losses, load_mw: float, seed: int) -> None:
        self.space, self._adequacy, self.losses, self._load_mw = space, adequacy, losses, load_mw
        self._mixture, (short, cut_off, self._exact_lolp) = Mixture(space, adequacy, seed), adequacy.means()
        self._exact, none = np.array([short, cut_off, 0, 0]), np.zeros(CAUSE + len(CAUSES))
        self.tally = Tally(0, none, none, np.zeros(len(space.elements)), Counter(), Counter())
        self.history: list[tuple[int, float, float]] = []  # the draws, the mean and its error

    @property
    def mean(self) -> float:
        return max(float(self._exact.sum()) + self.tally.mean(MW), 0.0)

    @property
    def lolp(self) -> float:
        return min(max(self._exact_lolp + self.tally.mean(LOSS), 0.0), 1.0)

    @property
    def by_cause(self) -> Floats:
        return np.maximum(self._exact + self.tally.sums[CAUSE:] / self.tally.draws, 0)

    def has_reached(self, accuracy: float) -> bool:
        return self.tally.draws >= LEAST_DRAWS and self.mean > 0 and self.tally.error(MW) <= accuracy * self.mean

    def run(self, accuracy: float, max_states: int, progress: Callable[[int, int], object] | None) -> None:
        longest = min(LONGEST_ROUND, max(FIRST_ROUND, MOST_CELLS // max(len(self.space.elements), 1)))
        while not self.has_reached(accuracy) and len(self.tally.weights) < max_states:
            draws = self.tally.draws
            if draws >= DRAWS_A_STATE * (max_states if self.history and self.mean else LEAST_DRAWS):
                return
            self.tally = self._after_a_round(min(max(FIRST_ROUND, draws // 8), longest))
            self.history.append((draws := self.tally.draws, self.mean, error := self.tally.error(MW)))
            if progress:
                needed = draws * (error / (accuracy * self.mean)) ** 2 if self.mean else DRAWS_A_STATE * LEAST_DRAWS
                progress(draws, max(draws, LEAST_DRAWS, int(min(needed, DRAWS_A_STATE * max_states))))

    def _after_a_round(self, count: int) -> Tally:
        space, adequacy, draws = self.space, self._adequacy, self._mixture.draw(count)
        levels = space.levels[draws.levels]
        states = [
            State(tuple(space.elements[each] for each in failed.nonzero()[0].tolist()), level)
            for failed, level in zip(draws.failed, levels.tolist(), strict=True)
        ]
        self.losses.solve(states)
        losses, rough = [self.losses[state] for state in states], adequacy.losses(draws.failed, draws.levels)
        is_solved, guess = np.array([each.mw is not None for each in losses]), rough[0] + rough[1]
        mw = np.where(is_solved, [each.mw or 0.0 for each in losses], guess)
        causes = np.transpose([each.by_cause or (0.0,) * len(CAUSES) for each in losses]) - [*rough, 0 * mw, 0 * mw]
        has_loss = 1.0 * (mw > adequacy.least_loss) - adequacy.has_loss(draws.failed, draws.levels)
        unknown = np.array([np.ones(count), guess, np.maximum(self._load_mw * levels - guess, 0)]) * ~is_solved
        terms = np.vstack([mw - guess, has_loss * is_solved, unknown, causes * is_solved]) * draws.weights
        self._mixture.adapt(draws, mw - guess)
        old, by_bus, weights = self.tally, Counter[int](), Counter[State]()
        for state, loss, weight in zip(states, losses, draws.weights.tolist(), strict=True):
            weights.update({state: weight})
            by_bus.update({bus: weight * each for bus, each in zip(loss.buses, loss.by_bus, strict=True)})
        weights.update(old.weights)
        # What would be saved if it never failed: E[X] - E[X | in service] = E[X (out - p)] / (1 - p).
        share = space.unavailability
        by_element = np.einsum("d,de->e", draws.weights * mw, draws.failed - share) / (1 - share)
        sums = old.sums + terms.sum(axis=1), old.squares + (terms**2).sum(axis=1), old.by_element + by_element
        return Tally(old.draws + count, *sums, old.by_bus + by_bus, weights)
