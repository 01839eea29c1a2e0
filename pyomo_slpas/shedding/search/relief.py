"""How much of a conflict's violation, or of an optimum's cost, would go with some buses, to first order.

A balance's multiplier is what that grows by if one more unit of power leaves its bus.
"""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, complexes, smallest, sum_by
from pyomo_slpas.grid.audit import branch_flows
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.limits import balance_prices

MOST_SUSPECTS, FEW_SUSPECTS, LEAST_PRICE = 40, 3, 0.1  # empirical


class Relief:
    """The model must hold the outcome. `by_bus` are its violations."""

    def __init__(self, blueprint: Blueprint, outcome: Outcome, by_bus: Floats) -> None:
        live, result, rows = blueprint.scenario.live, outcome.result, outcome.violated_rows()
        penalty = float(np.average(abs(result.multipliers[rows]), weights=result.violations[rows])) if rows else 0.0
        self.is_known, self._by_bus = penalty > 0, by_bus
        active, reactive = (prices / (penalty or 1) for prices in balance_prices(blueprint, outcome))
        self._prices, self._ends = complexes(active, reactive), np.array([live.from_bus, live.to_bus])
        reading = Reading(blueprint)
        for piece in blueprint.built_in:
            piece.report(reading)
        flows = np.array(branch_flows(Network(reading.point), reading.currents))
        self._worths = (flows * self._prices[self._ends].conj()).real  # of what enters each branch, by end

    def of(self, dark: Mask) -> float:
        is_dark = dark[self._ends]
        return float(self._by_bus[dark].sum() + self._worths[~is_dark & is_dark[::-1]].sum())

    def suspects(self, among: Mask) -> Ints:
        """The buses whose power matters most to the violation and, since prices can tie, the few that relieve most."""
        sizes = np.where(among, abs(self._prices), 0.0)
        alone = sum_by(self._ends[::-1].ravel(), self._worths.ravel(), len(sizes)) * (sizes >= LEAST_PRICE)
        dearest, strongest = smallest(-sizes, MOST_SUSPECTS), smallest(-alone, FEW_SUSPECTS)
        buses = np.append(dearest, np.setdiff1d(strongest, dearest))
        return buses[sizes[buses] >= LEAST_PRICE]
