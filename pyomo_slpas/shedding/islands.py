"""Lesser islands in small models of their own: to spare a large grid's solves, and before one is given up."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.plugin.outcome import Outcome, set_starts
from pyomo_slpas.shedding.cuts import CUTS
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.scenario import Scenario

LARGE_ISLAND = 500  # buses
GROUP = 60  # buses: so few that pivoting solves them, and one hopeless island holds up few others

# Builds a model for a scenario, and solves it with all of its decisions.
SolveApart = Callable[[Scenario], tuple[Blueprint, Outcome]]


class IslandTrials:
    """`outcomes` count as work."""

    def __init__(self, blueprint: Blueprint, solve: SolveApart) -> None:
        self._blueprint, self._solve = blueprint, solve
        self.outcomes: list[Outcome] = []
        self._values: list[tuple[Any, float]] = []  # of the islands that were spared
        self._is_spared = np.zeros(blueprint.scenario.live.size, dtype=bool)

    def beside_a_large_one(self, scenario: Scenario) -> Scenario:
        """Find the islands that cannot live, not at a large grid's price."""
        live = scenario.live
        if not live.island.any():  # all in one
            return scenario
        main = live.island == live.main_island
        if main.sum() < LARGE_ISLAND or not (live.in_service & ~main).any():
            return scenario
        for group in _in_groups(live.island, self._separable(scenario) & ~main):
            scenario = _with_decisions_of(scenario, self._apart(scenario, group)[0].scenario)
        return scenario

    def spared(self, proposed: Scenario) -> Scenario | None:
        """In place of a decision to give up islands, if any of them lives alone. Each is spared once.

        A verdict on several islands needs only one to fail, and the search may leave the others in traps.
        """
        scenario = decided = self._blueprint.scenario
        added = proposed.blackouts[len(scenario.blackouts) :]
        if any(reason in CUTS for _, reason in added):
            return None
        live, separable, was_spared = scenario.live, self._separable(scenario), self._is_spared.sum()
        for rows, reason in added:
            island = np.isin(np.arange(live.size), rows)
            if len(rows) < live.in_service.sum() and (separable & ~self._is_spared)[rows].all():
                small, outcome = self._apart(scenario, island)
                if outcome.result.status == "optimal" and small.scenario.live.in_service.any():
                    self._is_spared |= island
                    self._values += _values_for(self._blueprint, small)
                    decided = _with_decisions_of(decided, small.scenario)
                    continue
            decided = decided.without_buses(island, reason)
        return decided if self._is_spared.sum() > was_spared else None

    def set_start(self, failed: Outcome) -> None:
        """The spared islands' own solutions, and elsewhere the modeler's start."""
        set_starts(failed.variables, failed.start.tolist())
        set_starts((variable for variable, _ in self._values), (value for _, value in self._values))

    def _separable(self, scenario: Scenario) -> Mask:
        """A small model would lack a modeler's parts, and the other end of a DC line."""
        live, has_own_parts = scenario.live, bool(self._blueprint.injections.listed or self._blueprint.own_pieces)
        return live.in_service & ~np.isin(live.island, live.island[live.dc_ends[:, live.dc_on]]) & (not has_own_parts)

    def _apart(self, scenario: Scenario, buses: Mask) -> tuple[Blueprint, Outcome]:
        case = edited(scenario.live.case, "bus", ~buses, Bus.TYPE, BusType.ISOLATED)
        small, outcome = self._solve(Scenario.of(case, scenario.policy, scenario.outset))
        self.outcomes.append(outcome)
        return small, outcome


def _with_decisions_of(scenario: Scenario, small: Scenario) -> Scenario:
    for rows, reason in small.blackouts:
        scenario = scenario.without_buses(np.isin(np.arange(scenario.live.size), rows), reason)
    return scenario.without_units(small.tripped)


def _values_for(blueprint: Blueprint, small: Blueprint) -> Iterator[tuple[Any, float]]:
    for name, family in small.families.items():
        if family.component.ctype is Var and name in blueprint.families:
            pairs = zip(blueprint.families[name].members, family.members, strict=True)
            yield from ((ours, theirs.value) for ours, theirs in pairs if ours is not None and theirs is not None)


def _in_groups(island: Ints, buses: Mask) -> Iterator[Mask]:
    """Whole islands, the smallest first, in groups of up to `GROUP` buses. A larger island stands alone."""
    labels, sizes = np.unique(island[buses], return_counts=True)
    group: list[int] = []
    total = 0
    for size, label in sorted(zip(sizes.tolist(), labels.tolist(), strict=True)):
        if group and total + size > GROUP:
            yield buses & np.isin(island, group)
            group, total = [], 0
        group.append(label)
        total += size
    if group:
        yield buses & np.isin(island, group)
