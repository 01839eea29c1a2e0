"""A rough model of lost load whose mean is known exactly, so that samples need only estimate what it misses.

It loses the load that the units cannot supply, with the losses but without a network, and that behind each bridge.
"""

import math
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.flow.schedule import alive
from pyomo_slpas.grid.loops import bridges
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element

CAPACITY_DIGITS = 4  # of the total, that the convolution keeps at least


class Space(NamedTuple):
    """Elements fail independently, and of the load."""

    elements: list[Element]
    unavailability: Floats
    levels: Floats  # the distinct factors on the load
    shares: Floats  # of the hours, at each


class Adequacy:
    """In MW. `capacities` are by element, and `margins` by level with all in service."""

    def __init__(self, base: Scenario, space: Space, *, units_have_limits: bool) -> None:
        case, network, self._space = base.case, base.before.network, space
        self.least_loss, load = TOLERANCE * case.base_mva, base.asked.demand.real * network.in_service * case.base_mva
        most = np.clip(case.gen[:, Gen.PMAX], 0, 2 * abs(load).sum() * space.levels.max() + 1) * network.gen_on
        self._step = 10.0 ** (math.floor(math.log10(most.sum() or 1)) - CAPACITY_DIGITS)
        most = np.rint(most / self._step)
        self._sizes = np.array(
            [most[row - 1] * units_have_limits if kind == GENERATOR else 0 for kind, row in space.elements], dtype=int
        )
        losses = (network.case.gen[network.gen_on, Gen.PG].sum() - load.sum()) * base.before.converged
        needed = load.sum() * space.levels + round(max(losses, 0), 6) * space.levels**2
        self.capacities = self._sizes * self._step
        self.margins = most.sum() * self._step - needed if units_have_limits else np.full(len(needed), np.inf)
        is_bridge, self._behind = bridges(network, network.branch_on | base.ties), np.zeros(len(space.elements))
        for place, (kind, row) in enumerate(space.elements):
            if kind == BRANCH and is_bridge[row - 1]:
                self._behind[place] = np.maximum(load, 0)[~alive(case.without([row])).in_service].sum()

    def losses(self, failed: Mask, levels: Ints) -> tuple[Floats, Floats]:
        """By state, for lack of generation and by disconnection."""
        short = (failed @ self._sizes) * self._step - self.margins[levels]
        return np.maximum(short, 0), (failed * self._behind).sum(axis=1) * self._space.levels[levels]

    def has_loss(self, failed: Mask, levels: Ints) -> Mask:
        return (self.losses(failed, levels)[0] > self.least_loss) | (failed & (self._behind > 0)).any(axis=1)

    def means(self) -> tuple[float, float, float]:
        """Of the two `losses`, and of `has_loss`."""
        space, table = self._space, np.ones(1)
        for size, share in zip(self._sizes.tolist(), space.unavailability.tolist(), strict=True):
            if size:
                table = np.pad(table * (1 - share), (0, size)) + np.pad(table * share, (size, 0))
        lost = np.arange(len(table)) * self._step
        tail, moment = (np.append(np.cumsum(each[::-1])[::-1], 0) for each in (table, table * lost))
        margins = np.minimum(self.margins, lost[-1] + 1)
        first, noticed = (np.searchsorted(lost, margins + least, side="right") for least in (0, self.least_loss))
        is_whole = (1 - space.shares @ tail[noticed]) * np.prod(1 - space.unavailability[self._behind > 0])
        cut_off = (space.unavailability @ self._behind) * (space.shares @ space.levels)
        return float(space.shares @ (moment[first] - margins * tail[first])), float(cut_off), float(1 - is_whole)
