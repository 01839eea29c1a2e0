"""Moves that cut buses out. A line's charging alone can break a limit, whatever is shed, and only opening it helps."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask, smallest
from pyomo_slpas.shedding.conflict import violations_by_bus
from pyomo_slpas.shedding.formulation.loads import dark_load_cost, load_costs
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.limits import voltage_pressure
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.candidate import ALTERNATIVES, Node, Step
from pyomo_slpas.shedding.search.islands import Islands
from pyomo_slpas.shedding.search.relief import Relief

MAX_CUT_SHARE, MAX_CUT_BUSES = 0.1, 20  # of the main island, and of any; beyond, the trouble is not local
SMALL_ISLAND = 10  # buses: below this an island lives or dies whole
# All empirical.
WIDESPREAD = 50  # violated buses: cuts that relieve one place each have mended up to 34
ENOUGH = 0.5  # of an island's worst violation, of a bus's own, and of the most relief that any cut gives
BUS_COST = 0.01  # p.u.: of two cuts that lose the same power, the one with fewer buses is better
FREED_VOLTAGE = 0.05  # p.u.: how far a bus would go beyond its limit, if that were gone

CUT_OUT = "it cannot be kept within its limits, whatever is shed (a local verdict)"
CUT_FOR_OTHERS = "its branches keep other parts of the grid beyond their limits, whatever is shed (a local verdict)"
CUT_AS_DEAR = "keeping it within its limits would cost more than its loss"
CUTS = CUT_OUT, CUT_FOR_OTHERS, CUT_AS_DEAR

Cut = tuple[Mask, str]


def out_of_a_conflict(blueprint: Blueprint, node: Node, islands: Islands) -> Iterator[Step]:
    """The greedy choice takes each island's first cut. Where that costs load, the conflict is worth confirming."""
    scenario, live = node.scenario, node.scenario.live
    by_bus, essential = violations_by_bus(blueprint, node.outcome), islands.essential(scenario)
    by_bus *= islands.failing(scenario, by_bus)
    allowance = _allowance(scenario, essential) * blueprint.keeps("reactive")
    options: list[list[Cut]] = []
    if (labels := np.unique(live.island[(by_bus > 0) & (allowance >= 1)])).size:
        relief = Relief(blueprint, node.outcome, by_bus)
        options = [_cuts(blueprint, relief, by_bus * (live.island == label), allowance, essential) for label in labels]
    if not (options := list(filter(None, options))):
        return
    greedy = [each[0] for each in options]
    others = [
        [*greedy[:place], other, *greedy[place + 1 :]] for place, each in enumerate(options) for other in each[1:]
    ]
    uncut = node.candidate.uncut or (node if any((buses & essential).any() for buses, _ in greedy) else None)
    cut = _with_cuts(blueprint, scenario, greedy)
    bound = max(node.candidate.bound, dark_load_cost(scenario))
    yield node.follow(cut, bound=max(bound, dark_load_cost(cut)), uncut=uncut)
    if node.candidate.is_greedy and not node.is_confirmed and dark_load_cost(cut) > dark_load_cost(scenario):
        yield node.confirmation(bound=bound, is_greedy=False)
    for cut in (_with_cuts(blueprint, scenario, each) for each in others):
        yield node.offer(cut, max(bound, dark_load_cost(cut)))


def _cuts(blueprint: Blueprint, relief: Relief, by_bus: Floats, allowance: Floats, essential: Mask) -> list[Cut]:
    """For one island, the best first. Its worst buses come first unless their violation would only move on."""
    scenario, live, worst = blueprint.scenario, blueprint.scenario.live, by_bus > ENOUGH * by_bus.max()
    most, island = allowance[by_bus.argmax()], live.island == live.island[by_bus.argmax()]
    own = [(worst, CUT_OUT)] if worst.sum() <= most else []
    dark = _darkened(blueprint, worst & bool(own))
    own = own * (not _protected(scenario)[dark].any())
    if not relief.is_known or (own and relief.of(dark) >= ENOUGH * by_bus[worst].sum()):
        cuts = own
    else:
        causes = [(buses, CUT_FOR_OTHERS) for buses in _causes(blueprint, relief, island, dark, by_bus.sum(), most)]
        cuts = [
            (worst, CUT_OUT) if buses is dark else (buses, reason)
            for buses, reason in causes
            if buses is not dark or own
        ]
        cuts += own * all(buses is not worst for buses, _ in cuts)
    if not cuts:
        return []
    (first, reason), dark = cuts[0], _darkened(blueprint, cuts[0][0])
    if np.count_nonzero(by_bus * essential) > WIDESPREAD and relief.of(dark) < ENOUGH * by_bus.sum():
        return []
    behind = live.neighbours(first) & dark & ~first  # the cause may lie further out
    return cuts + [(behind, reason)] * bool(0 < behind.sum() <= most)


def _causes(
    blueprint: Blueprint, relief: Relief, island: Mask, dark: Mask, violation: float, most: float
) -> list[Mask]:
    """By their relief for the power lost, with `dark` as it is given among them.

    Darkening an island always ends its violation, so no cut may darken more than `most` buses, or than `dark` has.
    """
    scenario, live = blueprint.scenario, blueprint.scenario.live
    cuts = [dark, *(np.arange(live.size) == bus for bus in relief.suspects(island))]
    losses = np.array([dark, *(_darkened(blueprint, buses) for buses in cuts[1:])])
    is_fit = (losses.sum(axis=1) <= max(most, dark.sum())) & ~(losses & _protected(scenario)).any(axis=1)
    gains = np.minimum([relief.of(each) for each in losses], violation) * is_fit
    costs = losses @ (scenario.policy.priority * abs(live.demand) + abs(live.generation.real) + BUS_COST)
    order = np.argsort(-gains / np.maximum(costs, BUS_COST), kind="stable")
    return [cuts[place] for place in order[(gains[order] >= ENOUGH * gains.max()) & (gains[order] > 0)][:ALTERNATIVES]]


def of_dear_buses(blueprint: Blueprint, best: Node, islands: Islands) -> Iterator[Step]:
    """A plan may shed much to hold up one bus that has little load, or none."""
    scenario, live = best.scenario, best.scenario.live
    shed = load_costs(scenario) * Solution(blueprint).values("shed") * live.in_service * (live.demand.real > 0)
    if not blueprint.keeps("reactive") or shed.sum() <= NEGLIGIBLE:
        return
    prices = abs(voltage_pressure(blueprint, best.outcome)) * (_allowance(scenario, islands.essential(scenario)) >= 1)
    gains = np.minimum(FREED_VOLTAGE * prices, live.island_sum(shed))
    promises = gains - (load_costs(scenario) * (live.demand.real > 0) - shed)
    if not (buses := [bus for bus in smallest(-promises, ALTERNATIVES) if promises[bus] > NEGLIGIBLE]):
        return
    relief = Relief(blueprint, best.outcome, np.zeros(live.size))
    for bus in buses:
        cut = _with_cuts(blueprint, scenario, [(np.arange(live.size) == bus, CUT_AS_DEAR)])
        if not ((dark := cut.dead & ~scenario.dead) & _protected(scenario)).any():
            lost = dark_load_cost(cut) - dark_load_cost(scenario) - shed[dark].sum()
            yield best.offer(cut, best.cost - gains[bus] - relief.of(dark) + lost)


def spared(blueprint: Blueprint, best: Node, islands: Islands) -> Iterator[Step]:
    """A later cut may have made an earlier one needless. The choices of a modeler's pieces are final."""
    scenario, live = best.scenario, best.scenario.asked
    cuts = [rows for rows, reason in scenario.blackouts if reason in CUTS and not islands.decided[rows].any()]
    chosen = scenario.dead & ~scenario.disconnected
    if blueprint.own_pieces or sum(map(len, cuts)) < 2:
        return
    is_cut = np.isin(np.arange(live.size), np.concatenate(cuts))
    for bus in np.concatenate(cuts)[:-1]:
        dark = (chosen & ~is_cut) | (np.arange(live.size) == bus)
        labels = live.components(live.branch_on & dark[live.from_bus] & dark[live.to_bus])
        region = labels == labels[bus]
        again = replace(scenario, live=scenario.asked, blackouts=()).without_units(
            scenario.tripped & ~region[live.gen_bus]
        )
        again = again.without_dc_lines(scenario.stopped_dc_lines)
        for rows, reason in scenario.blackouts:
            again = again.without_buses(np.isin(np.arange(live.size), rows) & ~region, reason)
        if (again := blueprint.prepared(again)).dead.sum() < scenario.dead.sum():
            yield best.offer(again, -math.inf, start=None)  # cold, since a dark bus has no voltage


def _with_cuts(blueprint: Blueprint, scenario: Scenario, cuts: list[Cut]) -> Scenario:
    for buses, reason in cuts:
        scenario = scenario.without_buses(buses, reason)
    return blueprint.prepared(scenario)


def _darkened(blueprint: Blueprint, buses: Mask) -> Mask:
    return _with_cuts(blueprint, blueprint.scenario, [(buses, CUT_OUT)]).dead & ~blueprint.scenario.dead


def _allowance(scenario: Scenario, essential: Mask) -> Floats:
    """By bus, how many more cuts its island may have."""
    asked, earlier = scenario.asked, np.zeros(scenario.asked.size, dtype=bool)
    for rows, reason in scenario.blackouts:
        earlier[rows] = reason in CUTS
    size = asked.island_sum(asked.in_service)
    # An island that would otherwise go dark whole has nothing to lose by further cuts.
    share = np.select([essential, size >= SMALL_ISLAND], [MAX_CUT_SHARE, 1.0], 0.0)
    return np.minimum(share * size, MAX_CUT_BUSES) - asked.island_sum(earlier)


def _protected(scenario: Scenario) -> Mask:
    return (scenario.policy.cap < 1) & (scenario.asked.demand != 0)
