"""Second thoughts on the greedy choices: another bus to cut in the place of one, or a unit that need not trip."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.cuts import CUT_OUT, CUTS, protected
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.tree import OVERHEAD

WORK = 4000  # trials times buses; empirical
ROUNDS = 10  # trials that a second run of cuts is worth; empirical too
TIE = 1e-6  # of the cost

# Solves a scenario as a trial, with the choices that pieces then take.
Trial = Callable[[Scenario], Outcome]
WarmTrial = Callable[[Outcome | None, Scenario], Outcome]  # from an earlier outcome, if one is given


class Move(NamedTuple):
    """The table rows of what is spared, -1 for none, and of the buses that are cut instead, with the reason."""

    bus: int = -1
    instead: tuple[int, ...] = ()
    reason: str = CUT_OUT
    unit: int = -1


def exchanged(
    blueprint: Blueprint, base: Scenario, greedy: Outcome, attempt: Trial, solve: Trial
) -> tuple[Scenario, list[Outcome]]:
    """`base` is the scenario before any choice. Returns the best one, and all outcomes with the best first.

    `solve` goes through all the rounds of cuts. No exchange of one cut leads from one rule's set to the other's.
    """
    tries_both_rules = _deserves_a_second_run(base, blueprint.scenario)
    chosen, outcomes = _improved(blueprint, base, greedy, attempt)
    if not tries_both_rules:
        return chosen, outcomes
    other = solve(base := replace(base, cuts_only_the_worst=True))
    if not is_a_plan(blueprint, other):
        return chosen, [*outcomes, other]
    other_chosen, others = _improved(blueprint, base, other, attempt)
    return (other_chosen, others + outcomes) if _gain(others[0], outcomes[0]) > TIE else (chosen, outcomes + others)


def _deserves_a_second_run(base: Scenario, chosen: Scenario) -> bool:
    """Where a cause was cut out in place of the worst buses. On a large grid, only if load went with it."""
    if not chosen.rivals or trials_for(base) >= ROUNDS:
        return bool(chosen.rivals)
    regions = _regions(base, chosen)
    return any((base.live.demand.real[regions[rival.cut]] > 0).any() for rival in chosen.rivals if rival.cut in regions)


def _improved(blueprint: Blueprint, base: Scenario, best: Outcome, attempt: Trial) -> tuple[Scenario, list[Outcome]]:
    tried: set[bytes] = set()

    def noted_attempt(candidate: Scenario) -> Outcome:
        tried.add(_key(candidate))
        return attempt(candidate)

    chosen, (best, *others) = _with_rivals_tried(blueprint, base, best, noted_attempt)
    budget, made = len(others) + trials_for(base), Counter[Move]()
    while True:
        # Most moves fail, and would again after an exchange elsewhere, so new ones go first.
        for move, build in sorted(_neighbours(base, chosen), key=lambda entry: made[entry[0]]):
            if len(others) >= budget:
                return chosen, [best, *others]
            candidate = blueprint.prepared(build())
            if _key(candidate) in tried or _count(candidate) >= _count(chosen):
                continue
            made[move] += 1
            outcome = noted_attempt(candidate)
            if is_better(blueprint, outcome, best, wins_a_tie=_count(blueprint.scenario) < _count(chosen)):
                others.append(best)
                best, chosen = outcome, blueprint.scenario
                break
            others.append(outcome)
        else:
            return chosen, [best, *others]


def _with_rivals_tried(
    blueprint: Blueprint, base: Scenario, best: Outcome, attempt: Trial
) -> tuple[Scenario, list[Outcome]]:
    chosen, others, standing = blueprint.scenario, list[Outcome](), dict[int, tuple[int, ...]]()
    for first, rival, reason in chosen.rivals:
        regions = _regions(base, chosen)
        if not (spared := [regions[cut] for cut in standing.get(first, (first,)) if cut in regions]):
            continue
        candidate = blueprint.prepared(replayed(base, chosen, np.any(spared, axis=0), Move(first, rival, reason)))
        if (candidate.dead & ~chosen.dead & protected(base)).any():
            continue
        outcome = attempt(candidate)
        if is_better(blueprint, outcome, best, wins_a_tie=False):
            best, outcome, chosen, standing[first] = outcome, best, blueprint.scenario, rival
        others.append(outcome)
    return chosen, [best, *others]


def _regions(base: Scenario, chosen: Scenario) -> dict[int, Mask]:
    """By the row of each bus that was cut out, in turn, that bus with those that went dark behind it."""
    live, buses, regions = base.live, np.arange(base.live.size), {}
    cuts = list(_reasons_of_cuts(base, chosen))
    follows = _dark_behind(base, chosen, cuts)
    for cut in cuts:
        dark = follows | (buses == cut)
        labels = live.components(live.branch_on & dark[live.from_bus] & dark[live.to_bus])
        regions[cut] = labels == labels[cut]
    return regions


def _reasons_of_cuts(base: Scenario, chosen: Scenario) -> dict[int, str]:
    return {row: reason for rows, reason in chosen.blackouts[len(base.blackouts) :] if reason in CUTS for row in rows}


def _dark_behind(base: Scenario, chosen: Scenario, cuts: list[int]) -> Mask:
    return chosen.dead & ~base.dead & ~np.isin(np.arange(base.live.size), cuts)


def trials_for(scenario: Scenario) -> int:
    return int(WORK // (scenario.asked.in_service.sum() + OVERHEAD))


def is_better(blueprint: Blueprint, outcome: Outcome, best: Outcome, *, wins_a_tie: bool) -> bool:
    """Of the plan that the model holds, which must pass the audit."""
    gain = _gain(outcome, best)
    is_cheaper = gain > TIE or (gain >= -TIE and wins_a_tie)
    return is_cheaper and is_a_plan(blueprint, outcome)


def _gain(outcome: Outcome, best: Outcome) -> float:
    return (best.result.objective - outcome.result.objective) / max(1, abs(best.result.objective))


def is_a_plan(blueprint: Blueprint, outcome: Outcome) -> bool:
    """Whether the outcome that the model holds is optimal, and passes the audit."""
    return outcome.result.status == "optimal" and not read_point(blueprint)[0].faults


def _key(scenario: Scenario) -> bytes:
    return scenario.dead.tobytes() + scenario.tripped.tobytes()


def _count(scenario: Scenario) -> tuple[int, int]:
    return int(scenario.dead.sum()), int(scenario.tripped.sum())


def _neighbours(base: Scenario, chosen: Scenario) -> Iterator[tuple[Move, Callable[[], Scenario]]]:
    """Units get a second thought only in a search that was asked for, since a screen may trip some in every outage."""
    live, buses = base.live, np.arange(base.live.size)
    if chosen is base:
        return
    regions = _regions(base, chosen)
    cuts, reasons = list(regions), _reasons_of_cuts(base, chosen)
    follows = _dark_behind(base, chosen, cuts)
    for cut in cuts[:-1]:  # a later cut may have made it needless
        yield Move(bus=cut), partial(replayed, base, chosen, regions[cut], Move())
    for cut, region in regions.items():
        for other in np.flatnonzero(region & follows).tolist():
            yield (move := Move(cut, (other,), reasons[cut])), partial(replayed, base, chosen, region, move)
    for cut, region in regions.items():  # at a fork, the cut moves out along all of its branches
        joined = live.branch_on & ((live.from_bus == cut) | (live.to_bus == cut))
        beyond = region & follows & np.isin(buses, [live.from_bus[joined], live.to_bus[joined]])
        if beyond.sum() > 1:
            move = Move(cut, tuple(buses[beyond].tolist()), reasons[cut])
            yield move, partial(replayed, base, chosen, region, move)
    tripped = np.flatnonzero(chosen.tripped & ~base.tripped & ~chosen.dead[live.gen_bus])
    if base.policy.needs_a_search and len(tripped) > 1:
        for unit in tripped.tolist():
            yield (move := Move(unit=unit)), partial(replayed, base, chosen, buses < 0, move)


def replayed(base: Scenario, chosen: Scenario, spared: Mask, move: Move) -> Scenario:
    """The trips and blackouts of `chosen`, without those at the `spared` buses, and with the move."""
    buses, units = np.arange(base.live.size), np.arange(len(base.live.gen_bus))
    scenario = base.without_units(chosen.tripped & ~spared[base.live.gen_bus] & (units != move.unit))
    for rows, reason in chosen.blackouts[len(base.blackouts) :]:
        scenario = scenario.without_buses(np.isin(buses, rows) & ~spared, reason)
    return scenario.without_buses(np.isin(buses, move.instead), move.reason)
