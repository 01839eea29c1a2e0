"""The yes-or-no choices between solves: the pieces' own, and which buses to give up."""

import numpy as np
from pyomo.core import Constraint

from pyomo_slpas._util.arrays import Floats, Mask, sum_by
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.cuts import with_buses_cut
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Choices
from pyomo_slpas.shedding.scenario import Scenario

CLEAR_FAILURE = 0.05  # of the worst island's violation


def next_scenario(blueprint: Blueprint, outcome: Outcome, *, holds_main_island: bool) -> Scenario:
    """The scenario itself if there is nothing more to decide."""
    if outcome.result.status == "optimal":
        choices = Choices(blueprint)
        for piece in blueprint.pieces:
            piece.decide(choices)
        return choices.chosen if choices.need_a_solve else blueprint.scenario
    if outcome.result.status == "infeasible":
        return _without_conflicts(blueprint, outcome, holds_main_island=holds_main_island)
    return blueprint.scenario


def violations_by_bus(blueprint: Blueprint, outcome: Outcome) -> Floats:
    """A branch's violation counts at its end with fewer branches."""
    live, places, rows = blueprint.scenario.live, blueprint.places_in(outcome.nlp), outcome.violated_rows()
    violations = sum_by(np.array(rows, dtype=np.intp), outcome.result.violations[rows], len(outcome.constraints))
    degree = np.bincount(live.from_bus, live.branch_on, live.size) + np.bincount(live.to_bus, live.branch_on, live.size)
    lesser_end = np.where(degree[live.from_bus] < degree[live.to_bus], live.from_bus, live.to_bus)
    by_bus = np.zeros(live.size)
    for name, family in blueprint.families.items():
        if family.component.ctype is Constraint:
            buses = lesser_end if family.element == "branch" else blueprint.scenario.bus_of(family.element)
            np.add.at(by_bus, buses, places.picked(name, violations))
    return by_bus


def _without_conflicts(blueprint: Blueprint, outcome: Outcome, *, holds_main_island: bool) -> Scenario:
    """Cut the buses in conflict out of a large island, in `operational`; give up a lesser island whole."""
    scenario, live = blueprint.scenario, blueprint.scenario.live
    by_bus = violations_by_bus(blueprint, outcome)
    by_island = live.island_sum(by_bus)
    # Beside a far worse island, a small violation may only mean that the solve stopped early.
    failing = by_island > CLEAR_FAILURE * by_island.max()
    # A failure of the main island is a verdict, not a reason to switch it off.
    is_main = (live.island == live.main_island) & holds_main_island
    essential = live.island_sum(live.is_slack) > 0 if live.is_slack.any() else is_main
    if blueprint.keeps("reactive"):
        # It stays so if our own cuts part it from the reference bus.
        essential = is_main & (essential | (scenario.asked.island_sum(scenario.asked.is_slack) > 0))
        if (cut := with_buses_cut(blueprint, outcome, by_bus * failing, essential)) is not scenario:
            return cut

    def reason(buses: Mask) -> str:
        worst = np.flatnonzero(by_bus * buses)
        where = listing("bus", scenario.case.bus[worst[np.argsort(-by_bus[worst])], Bus.NUMBER], most=3)
        return f"it cannot balance itself within its limits, at {where} (a local verdict)"

    return scenario.without_buses(failing & ~essential, reason)
