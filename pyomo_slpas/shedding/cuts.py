"""Which buses to cut out. A line's charging alone can break a limit, whatever is shed, and only opening it helps."""

from dataclasses import replace

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.builder import rows_of
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.relief import Relief
from pyomo_slpas.shedding.scenario import Rival, Scenario

MAX_CUT_SHARE, MAX_CUT_BUSES = 0.1, 20  # of the main island, and of any; beyond, the trouble is not local
WIDESPREAD = 50  # violated buses; empirical: cuts that relieve one place each have mended up to 34
NEAR_THE_WORST = 0.5  # of an island's worst violation
SMALL_ISLAND = 10  # buses: below this an island lives or dies whole
ENOUGH = 0.5  # of a bus's own violation, and of the most relief that any cut gives; empirical
RIVALS = 2  # since the power that a cut loses is no measure of the paths that it takes from others
BUS_COST = 0.01  # p.u.: of two cuts that lose the same power, the one with fewer buses is better
CUT_OUT = "it cannot be kept within its limits, whatever is shed (a local verdict)"
CUT_FOR_OTHERS = "its branches keep other parts of the grid beyond their limits, whatever is shed (a local verdict)"
CUTS = CUT_OUT, CUT_FOR_OTHERS


def with_buses_cut(blueprint: Blueprint, outcome: Outcome, by_bus: Floats, essential: Mask) -> Scenario:
    """`by_bus` are the violations. Each island loses its worst buses, unless the violation would only move on."""
    scenario, live = blueprint.scenario, blueprint.scenario.live
    worst = np.zeros(live.size)
    np.maximum.at(worst, live.island, by_bus)
    allowance = _allowance(scenario, essential)
    chosen, instead = (by_bus > NEAR_THE_WORST * worst[live.island]) & (allowance >= 1), np.zeros(live.size, dtype=bool)
    if not chosen.any():
        return scenario
    rivals, relief = scenario.rivals, Relief(blueprint, outcome, by_bus)
    if not scenario.cuts_only_the_worst:
        for label in np.unique(live.island[chosen]):
            island = live.island == label
            own, most = chosen & island, allowance[island][0]
            if better := _better_cuts(blueprint, relief, own, by_bus * island, most):
                if own.sum() <= most:  # the estimate misses that their own limits go with them
                    rivals += (Rival(better[0], tuple(rows_of(own)), CUT_OUT),)
                rivals += tuple(Rival(better[0], (other,), CUT_FOR_OTHERS) for other in better[1:])
                chosen[island], instead[better[0]] = False, True
    is_allowed = scenario.asked.island_sum(chosen | instead) <= allowance
    cut = scenario.without_buses(chosen & is_allowed, CUT_OUT).without_buses(instead & is_allowed, CUT_FOR_OTHERS)
    cut = blueprint.prepared(cut if cut is scenario else replace(cut, rivals=rivals))
    dark, in_main = cut.dead & ~scenario.dead, by_bus[essential]
    is_hopeless = np.count_nonzero(in_main) > WIDESPREAD and relief.of(dark & essential) < ENOUGH * in_main.sum()
    return scenario if is_hopeless or (dark & protected(scenario)).any() else cut


def _allowance(scenario: Scenario, essential: Mask) -> Floats:
    """By bus, how many more cuts its island may have."""
    asked, earlier = scenario.asked, np.zeros(scenario.asked.size, dtype=bool)
    for rows, reason in scenario.blackouts:
        earlier[rows] = reason in CUTS
    size = asked.island_sum(asked.in_service)
    # An island that would otherwise go dark whole has nothing to lose by further cuts.
    share = np.select([essential, size >= SMALL_ISLAND], [MAX_CUT_SHARE, 1.0], 0.0)
    return np.minimum(share * size, MAX_CUT_BUSES) - asked.island_sum(earlier)


def protected(scenario: Scenario) -> Mask:
    return (scenario.policy.cap < 1) & (scenario.asked.demand != 0)


def _better_cuts(blueprint: Blueprint, relief: Relief, worst: Mask, by_bus: Floats, most: float) -> list[int]:
    """The best first, or none if `worst` will do. A violation often settles at a load whose loss makes it worse.

    Darkening an island always ends its violation, so no cut may darken more than `most` buses, or than `worst` would.
    """
    scenario, live = blueprint.scenario, blueprint.scenario.live

    def lost_with(buses: Mask) -> Mask:
        return blueprint.prepared(scenario.without_buses(buses, CUT_OUT)).dead & ~scenario.dead

    dark = lost_with(worst & (worst.sum() <= most))
    if not relief.is_known or (relief.of(dark) >= ENOUGH * by_bus[worst].sum() and not protected(scenario)[dark].any()):
        return []
    suspects = relief.suspects(live.island == live.island[worst.argmax()])
    losses = np.array([dark, *(lost_with(np.arange(live.size) == bus) for bus in suspects)])
    is_fit = (losses.sum(axis=1) <= max(most, dark.sum())) & ~(losses & protected(scenario)).any(axis=1)
    gains = np.minimum([relief.of(each) for each in losses], by_bus.sum()) * is_fit
    costs = losses @ (scenario.policy.priority * abs(live.demand) + abs(live.generation.real) + BUS_COST)
    order = np.argsort(-gains / np.maximum(costs, BUS_COST), kind="stable")
    order = order[(gains[order] >= ENOUGH * gains.max()) & (gains[order] > 0)]
    return suspects[order[order > 0][: 1 + RIVALS] - 1].tolist() if order[:1].any() else []
