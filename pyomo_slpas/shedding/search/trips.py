"""Second thoughts on trips that cost load: a tripped unit is held to its minimum, so that others give way instead."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.decisions import violations_by_bus
from pyomo_slpas.shedding.formulation.dispatch import most_taken
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.exchanges import Move, Trial, is_a_plan, is_better, replayed, trials_for

# All empirical.
LEAST_TRIALS = 3
LEAST_LOSS, LOSS_SHARE = 1e-4, 0.01  # p.u. of load, and of what an island loses anyway

Units = frozenset[int]


class Untripped(NamedTuple):
    """A solution in which units run below their minimum. No choice of trips is likely to lose less load."""

    scenario: Scenario
    outcome: Outcome
    losses: Floats  # by bus, those of its island

    @classmethod
    def of(cls, blueprint: Blueprint, outcome: Outcome) -> "Untripped | None":
        if "pg_short" not in blueprint.families or not (Solution(blueprint).values("pg_short") > NEGLIGIBLE).any():
            return None
        return cls(blueprint.scenario, outcome, _losses(blueprint, blueprint.scenario))


class TripSearch:
    """Breadth first over the sets of held units, one island at a time.

    The best plan runs some unit that a worse one trips, so each set grows by the units that its own trial tripped.
    """

    def __init__(self, blueprint: Blueprint, untripped: Untripped, greedy: Outcome, attempt: Trial) -> None:
        self._blueprint, self._untripped, self._attempt = blueprint, untripped, attempt
        self._chosen, self._best, self._others = blueprint.scenario, greedy, list[Outcome]()
        self._budget = max(trials_for(untripped.scenario), LEAST_TRIALS)
        self._held: Units = frozenset()

    def run(self) -> tuple[Scenario, list[Outcome]]:
        """The best scenario, and all outcomes with the best first."""
        live, harm = self._untripped.scenario.live, self._harm(self._best)
        for label in dict.fromkeys(live.island[np.argsort(-harm, kind="stable")[: np.count_nonzero(harm)]].tolist()):
            self._search(live.island == label)
        return self._chosen, [self._best, *self._others]

    def _harm(self, outcome: Outcome) -> Floats:
        """By bus, what its island has lost through the trips, in the scenario that the model holds."""
        scenario, _, before = self._untripped
        if outcome.result.status == "infeasible":
            return scenario.live.island_sum(violations_by_bus(self._blueprint, outcome))
        more = _losses(self._blueprint, scenario) - before
        return more * (more > LEAST_LOSS + LOSS_SHARE * before)

    def _search(self, island: Mask) -> None:
        elsewhere, tripped = self._held, self._tripped(self._chosen, island)
        waiting, seen = deque([tripped, *(frozenset([unit]) for unit in sorted(tripped))]), {frozenset[int]()}
        while waiting and len(self._others) < self._budget:
            if (units := waiting.popleft()) in seen or not self._may_all_run(units, island):
                continue
            seen.add(units)
            outcome = self._attempt(self._reopened(island, elsewhere | units))
            waiting += (units | {unit} for unit in sorted(self._tripped(self._blueprint.scenario, island)))
            if not self._is_better(outcome):
                self._others.append(outcome)
                continue
            self._others.append(self._best)
            self._chosen, self._best, self._held = self._blueprint.scenario, outcome, elsewhere | units
            if not self._harm(outcome)[island].any():
                return

    def _tripped(self, scenario: Scenario, island: Mask) -> Units:
        """Without any that has no minimum, which only a modeler's piece trips."""
        before = self._untripped.scenario
        units = scenario.tripped & ~before.tripped & island[before.live.gen_bus] & (before.case.gen[:, Gen.PMIN] > 0)
        return frozenset(np.flatnonzero(units).tolist())

    def _may_all_run(self, units: Units, island: Mask) -> bool:
        """A unit that is alone in its island has already found no way to reach its minimum."""
        live = self._untripped.scenario.live
        has_others = np.count_nonzero(live.gen_on & island[live.gen_bus]) > 1 or self._best.result.status != "optimal"
        return has_others and live.case.gen[list(units), Gen.PMIN].sum() <= most_taken(live)[island].max()

    def _reopened(self, island: Mask, units: Units) -> Scenario:
        scenario, shorts = self._untripped.scenario, self._blueprint.families["pg_short"].members
        held = (*scenario.held, *((shorts[unit], 0.0) for unit in sorted(units)))
        return replace(replayed(scenario, self._chosen, island, Move()), held=held)

    def _is_better(self, outcome: Outcome) -> bool:
        if self._best.result.status == "optimal":
            return is_better(self._blueprint, outcome, self._best, wins_a_tie=False)
        return is_a_plan(self._blueprint, outcome)


def _losses(blueprint: Blueprint, islands: Scenario) -> Floats:
    """By bus, the load that its island has shed or lost."""
    scenario = blueprint.scenario
    shares = np.where(scenario.dead, 1.0, Solution(blueprint).values("shed"))
    return islands.live.island_sum(shares * abs(scenario.asked.demand) * islands.live.in_service)
