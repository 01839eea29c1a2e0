"""Moves of whole islands. A lesser one is decided in a small model of its own, where no other can hide its verdict."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Var

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.plugin.outcome import Outcome, set_starts
from pyomo_slpas.shedding.conflict import violations_by_bus
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.candidate import Node, Step

# All empirical.
LARGE_ISLAND = 500  # buses: beside a smaller one, building more models costs more than it saves
GROUP = 60  # buses: so few that pivoting solves them, and one hopeless island holds up few others
CLEAR_FAILURE = 0.05  # of the worst island's violation; less may only mean that the solve stopped early

# Builds a model for a scenario, and searches it.
SolveApart = Callable[[Scenario], tuple[Blueprint, Outcome]]


class Islands:
    def __init__(self, blueprint: Blueprint, solve: SolveApart, *, holds_main_island: bool) -> None:
        self._blueprint, self._solve, self.holds_main_island = blueprint, solve, holds_main_island
        self._values: list[tuple[Any, float]] = []  # of the islands that live alone
        self._was_alone, self._was_split = np.zeros((2, blueprint.scenario.live.size), dtype=bool)

    @property
    def decided(self) -> Mask:
        """The buses whose choices were taken in another model."""
        return self._was_alone | self._was_split

    def essential(self, scenario: Scenario) -> Mask:
        """The island whose failure is a verdict, and no reason to switch it off."""
        live, asked = scenario.live, scenario.asked
        is_main = (live.island == live.main_island) & self.holds_main_island
        essential = live.island_sum(live.is_slack) > 0 if live.is_slack.any() else is_main
        if not self._blueprint.keeps("reactive"):
            return essential
        return is_main & (
            essential | (asked.island_sum(asked.is_slack) > 0)
        )  # though our cuts part it from the reference

    def failing(self, scenario: Scenario, by_bus: Floats) -> Mask:
        by_island = scenario.live.island_sum(by_bus)
        return by_island > CLEAR_FAILURE * by_island.max()

    def give_up(self, node: Node) -> Iterator[Step]:
        """The last resort for a lesser island, once the restoration phase has confirmed its conflict."""
        scenario, by_bus = node.scenario, violations_by_bus(self._blueprint, node.outcome)

        def reason(buses: Mask) -> str:
            worst = np.flatnonzero(by_bus * buses)
            where = listing("bus", scenario.case.bus[worst[np.argsort(-by_bus[worst])], Bus.NUMBER], most=3)
            return f"it cannot balance itself within its limits, at {where} (a local verdict)"

        if node.candidate.is_greedy and (lost := self.failing(scenario, by_bus) & ~self.essential(scenario)).any():
            yield node.follow(scenario.without_buses(lost, reason)) if node.is_confirmed else node.confirmation()

    def split(self, scenario: Scenario) -> Scenario:
        """With the lesser islands' choices taken first, and not at a large grid's price."""
        live = scenario.live
        if (
            not (self.holds_main_island and live.island.any())
            or (main := live.island == live.main_island).sum() < LARGE_ISLAND
        ):
            return scenario
        self._was_split = self._separable(scenario) & ~main
        for group in _in_groups(live.island, self._was_split):
            scenario = _with_choices_of(scenario, self._alone(scenario, group)[0].scenario)
        return scenario

    def apart(self, node: Node) -> Iterator[Step]:
        """A verdict on several islands needs only one to fail, and the solve may leave the others in traps."""
        scenario = decided = node.scenario
        live, failing = scenario.live, self.failing(scenario, violations_by_bus(self._blueprint, node.outcome))
        failing &= self._separable(scenario) & ~self.essential(scenario) & ~self._was_alone & node.candidate.is_greedy
        for label in np.unique(live.island[failing]):
            if (island := live.island == label).sum() < live.in_service.sum():
                small, outcome = self._alone(scenario, island)
                self._was_alone |= island
                if outcome.result.status == "optimal":
                    self._values += _values_for(self._blueprint, small)
                    decided = _with_choices_of(decided, small.scenario)
        if (failing & self._was_alone).any():
            start = partial(self._set_start, node.outcome) if (failing & ~decided.dead).any() else node.candidate.start
            yield node.follow(decided, start=start, variant=f"{self._was_alone.sum()} alone")

    def _set_start(self, failed: Outcome) -> None:
        set_starts(failed.variables, failed.result.x.tolist())
        set_starts((variable for variable, _ in self._values), (value for _, value in self._values))

    def _separable(self, scenario: Scenario) -> Mask:
        """A small model would lack a modeler's parts, and the other end of a DC line."""
        live, has_own_parts = scenario.live, bool(self._blueprint.injections.listed or self._blueprint.own_pieces)
        return live.in_service & ~np.isin(live.island, live.island[live.dc_ends[:, live.dc_on]]) & (not has_own_parts)

    def _alone(self, scenario: Scenario, buses: Mask) -> tuple[Blueprint, Outcome]:
        case = edited(scenario.live.case, "bus", ~buses, Bus.TYPE, BusType.ISOLATED)
        return self._solve(Scenario.of(case, scenario.policy, scenario.outset))


def _with_choices_of(scenario: Scenario, small: Scenario) -> Scenario:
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
