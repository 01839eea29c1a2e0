"""Second thoughts on the greedy choices: another bus to cut in the place of one, or a unit that need not trip."""

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.decisions import CUT_OUT
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.tree import OVERHEAD

WORK = 1000  # trials times buses; empirical
TIE = 1e-6  # of the cost

# Solves a scenario as a trial, with the choices that pieces then take.
Trial = Callable[[Scenario], Outcome]


def exchanged(blueprint: Blueprint, base: Scenario, best: Outcome, attempt: Trial) -> tuple[Scenario, list[Outcome]]:
    """`base` is the scenario before any choice. Returns the best one, and all outcomes with the best first."""
    chosen, others, tried = blueprint.scenario, list[Outcome](), set[bytes]()
    candidates = _neighbours(base, chosen)
    while len(others) < WORK // (base.asked.in_service.sum() + OVERHEAD) and (candidate := next(candidates, None)):
        candidate = blueprint.prepared(candidate)
        key = candidate.dead.tobytes() + candidate.tripped.tobytes()
        if key in tried or _count(candidate) >= _count(chosen):
            continue
        tried.add(key)
        outcome = attempt(candidate)
        gain = (best.result.objective - outcome.result.objective) / max(1, abs(best.result.objective))
        is_better = gain > TIE or (gain >= -TIE and _count(blueprint.scenario) < _count(chosen))
        if outcome.result.status == "optimal" and is_better and not read_point(blueprint)[0].faults:
            best, outcome, chosen = outcome, best, blueprint.scenario
            candidates = _neighbours(base, chosen)
        others.append(outcome)
    return chosen, [best, *others]


def _count(scenario: Scenario) -> tuple[int, int]:
    return int(scenario.dead.sum()), int(scenario.tripped.sum())


def _neighbours(base: Scenario, chosen: Scenario) -> Iterator[Scenario]:
    """Units get a second thought only in a search that was asked for, since a screen may trip some in every outage."""
    live, buses = base.live, np.arange(base.live.size)
    cuts = [row for rows, reason in chosen.blackouts[len(base.blackouts) :] if reason == CUT_OUT for row in rows]
    follows = chosen.dead & ~base.dead & ~np.isin(buses, cuts)
    regions = []
    for cut in cuts:
        dark = follows | (buses == cut)
        labels = live.components(live.branch_on & dark[live.from_bus] & dark[live.to_bus])
        regions.append(labels == labels[cut])
    for region in regions:
        for other in np.flatnonzero(region & follows):
            yield _replayed(base, chosen, region, region[live.gen_bus]).without_buses(buses == other, CUT_OUT)
    for region in regions[:-1]:  # a later cut may have made it needless
        yield _replayed(base, chosen, region, region[live.gen_bus])
    tripped = np.flatnonzero(chosen.tripped & ~base.tripped & ~chosen.dead[live.gen_bus])
    if base.policy.needs_a_search and len(tripped) > 1:
        for unit in tripped:
            yield _replayed(base, chosen, buses < 0, np.arange(len(live.gen_bus)) == unit)


def _replayed(base: Scenario, chosen: Scenario, spared_buses: Mask, spared_units: Mask) -> Scenario:
    scenario = base.without_units(chosen.tripped & ~spared_units)
    for rows, reason in chosen.blackouts[len(base.blackouts) :]:
        scenario = scenario.without_buses(np.isin(np.arange(base.live.size), rows) & ~spared_buses, reason)
    return scenario
