"""The yes-or-no choices between solves: which units to trip, and which islands to give up."""

import numpy as np

from pyomo_slpas._arrays import Floats, Mask
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.model import Blueprint
from pyomo_slpas.shedding.reading import NEGLIGIBLE, Reading
from pyomo_slpas.shedding.scenario import Scenario


def next_scenario(blueprint: Blueprint, outcome: Outcome) -> Scenario:
    """The scenario itself if there is nothing more to decide."""
    if outcome.result.status == "optimal" and "pg_short" in blueprint.families:
        return blueprint.scenario.without_units(_units_to_trip(blueprint))
    if outcome.result.status == "infeasible":
        return _without_failing_islands(blueprint, outcome)
    return blueprint.scenario


def _units_to_trip(blueprint: Blueprint) -> Mask:
    """Those below their minimum, but only the worst of an island that could not spare them all."""
    live, gen = blueprint.scenario.live, blueprint.scenario.case.gen
    reading = Reading(blueprint.scenario, blueprint.families)
    short, island = reading.values("pg_short"), live.island[live.gen_bus]
    below = short > NEGLIGIBLE
    left = live.island_sum(live.generator_sum(np.where(below, 0, gen[:, Gen.PMAX]) / reading.base))
    output = live.island_sum(live.generator_sum(reading.values("pg")))
    for label in np.unique(island[below & (left <= output)[live.gen_bus]]):
        worst = np.argmax(short * (island == label))
        below &= island != label
        below[worst] = True
    return below


def violations_by_bus(blueprint: Blueprint, outcome: Outcome) -> Floats:
    violated = {id(outcome.constraints[row]): outcome.result.violations[row] for row in outcome.violated_rows()}
    network = blueprint.scenario.live
    by_bus = np.zeros(network.size)
    for family in blueprint.families.values():
        buses = {"bus": np.arange(network.size), "branch": network.from_bus, "generator": network.gen_bus}[family.element]
        if len(family.rows) and hasattr(family.members[family.rows[0]], "body"):
            np.add.at(by_bus, buses, [violated.get(id(member), 0.0) for member in family.members])
    return by_bus


def _without_failing_islands(blueprint: Blueprint, outcome: Outcome) -> Scenario:
    scenario, live = blueprint.scenario, blueprint.scenario.live
    by_bus = violations_by_bus(blueprint, outcome)
    # A failure of the grid proper is a verdict, not a reason to switch it off.
    is_main = live.island == live.main_island
    essential = live.island_sum(live.is_slack) > 0 if live.is_slack.any() else is_main
    if "generator_limits" in blueprint.names:
        essential &= is_main

    def reason(buses: Mask) -> str:
        worst = np.flatnonzero(by_bus * buses)
        where = listing("bus", scenario.case.bus[worst[np.argsort(-by_bus[worst])], Bus.NUMBER], most=3)
        return f"it cannot balance itself within its limits, at {where} (a local verdict)"

    return scenario.without_buses((live.island_sum(by_bus) > 0) & ~essential, reason)
