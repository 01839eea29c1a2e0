"""Importance sampling from a mixture, in which shortages and branch outages are common.

One component is the true distribution, which bounds every weight (Hesterberg 1995).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_softmax, logit, logsumexp, rel_entr

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.studies.contingencies import BRANCH
from pyomo_slpas.studies.risk.adequacy import Adequacy, Space

# Each component's share of the tilt toward a shortage, and the least number of branches that it expects to be out.
COMPONENTS = ((0.0, 0), (1.0, 0), (0.5, 1), (0.0, 1), (0.0, 2))
LEAST_SHARE = 0.05
MOST_DIVERGENCE = 15.0  # a shortage that is rarer than about e⁻¹⁵ is not sought


class Draws(NamedTuple):
    failed: Mask  # by draw and element
    levels: Ints
    weights: Floats  # the true probability over the sampled one
    origins: Floats  # by draw and component, the chance that it came from there


class Mixture:
    def __init__(self, space: Space, adequacy: Adequacy, seed: int) -> None:
        self._space, self._adequacy, self._random = space, adequacy, np.random.default_rng(seed)
        self._is_branch = np.array([kind == BRANCH for kind, _ in space.elements], dtype=bool)
        tilt = self._tilt()
        odds, self._log_shares = map(
            np.array, zip(*(self._tilted(share * tilt) for share, _ in COMPONENTS), strict=True)
        )
        self._first_odds = odds + np.outer([self._boost(count) for _, count in COMPONENTS], self._is_branch)
        self._odds, self._blame = self._first_odds, np.zeros(len(space.elements))
        self._shares, self._credits = np.full(len(COMPONENTS), 1 / len(COMPONENTS)), np.zeros(len(COMPONENTS))

    def _tilted(self, theta: float) -> tuple[Floats, Floats]:
        """The log odds of each outage, and each level's log probability, under a weight of exp(θ shortage)."""
        space, adequacy = self._space, self._adequacy
        log_shares = np.log(space.shares) - (theta * adequacy.margins if theta else 0)
        return logit(space.unavailability) + theta * adequacy.capacities, log_softmax(log_shares)

    def _tilt(self) -> float:
        """The θ under which the expected margin is nil."""
        space, adequacy = self._space, self._adequacy
        if not np.isfinite(adequacy.margins).all() or not (
            scale := adequacy.capacities.max(initial=0) + np.ptp(adequacy.margins)
        ):
            return 0.0

        def is_enough(theta: float) -> bool:
            odds, log_shares = self._tilted(theta)
            out, shares = expit(odds), np.exp(log_shares)
            pairs = (out, space.unavailability), (1 - out, 1 - space.unavailability), (shares, space.shares)
            divergence = sum(rel_entr(*pair).sum() for pair in pairs)
            return bool(out @ adequacy.capacities >= shares @ adequacy.margins or divergence >= MOST_DIVERGENCE)

        return _least(is_enough, 2 * MOST_DIVERGENCE / scale)

    def _boost(self, count: int) -> float:
        """What to add to the log odds of all branches. No more than half of them are expected out."""
        odds = logit(self._space.unavailability[self._is_branch])
        return _least(lambda boost: bool(expit(odds + boost).sum() >= min(count, len(odds) / 2)), 2 * MOST_DIVERGENCE)

    def draw(self, count: int) -> Draws:
        random, odds = self._random, self._odds
        components = random.choice(len(odds), count, p=self._shares)
        failed, levels = random.random((count, odds.shape[1])) < expit(odds)[components], np.zeros(count, dtype=np.intp)
        for component, log_shares in enumerate(self._log_shares):
            chosen = components == component
            levels[chosen] = random.choice(len(log_shares), chosen.sum(), p=np.exp(log_shares))
        logs = np.einsum("de,ce->dc", failed, odds) - np.logaddexp(0, odds).sum(axis=1) + self._log_shares.T[levels]
        mixed = logsumexp(logs, axis=1, b=self._shares)
        return Draws(failed, levels, np.exp(logs[:, 0] - mixed), self._shares * np.exp(logs - mixed[:, None]))

    def adapt(self, draws: Draws, errors: Floats) -> None:
        """Later draws come more from the components and the branches that the variance does. All stay unbiased."""
        self._credits += (sizes := abs(draws.weights * errors)) @ draws.origins
        self._blame += np.einsum("d,de->e", sizes, draws.failed) * self._is_branch
        if self._blame.any():
            is_boosted = np.array([count > 0 for _, count in COMPONENTS])[:, None] & self._is_branch
            blamed = logit(
                np.maximum((expit(self._first_odds) + self._blame / self._blame.sum()) / 2, self._space.unavailability)
            )
            self._odds = np.where(is_boosted, blamed, self._first_odds)
        if self._credits.any():
            self._shares = LEAST_SHARE + (1 - LEAST_SHARE * len(self._shares)) * self._credits / self._credits.sum()


def _least(is_enough: Callable[[float], bool], most: float) -> float:
    """From 0 up to `most`, by bisection."""
    low, high = 0.0, 0.0 if is_enough(0.0) else most
    while high - low > 1e-6 * most:
        low, high = (low, middle) if is_enough(middle := (low + high) / 2) else (middle, high)
    return high
