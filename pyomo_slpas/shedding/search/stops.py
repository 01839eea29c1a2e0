"""Turns off a unit or a DC line whose reactive range excludes 0, where the prices say that this would help."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped
from pyomo_slpas.grid.audit import terminal_limits
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.cuts import ENOUGH
from pyomo_slpas.shedding.formulation.loads import shedding_cost
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.exchanges import WarmTrial, is_a_plan, is_better
from pyomo_slpas.shedding.search.trips import LEAST_TRIALS


def with_sources_stopped(blueprint: Blueprint, best: Outcome, attempt: WarmTrial) -> tuple[Scenario, list[Outcome]]:
    """The best scenario, and the outcomes with the best first. Without a plan, the stops add up."""
    chosen, latest, others = blueprint.scenario, best, list[Outcome]()
    while len(others) < LEAST_TRIALS and (candidate := _most_promising(blueprint, latest)):
        had_a_plan = best.result.status == "optimal"
        latest = attempt(best if had_a_plan else None, candidate)
        if is_better(blueprint, latest, best, wins_a_tie=False) if had_a_plan else is_a_plan(blueprint, latest):
            others.append(best)
            chosen, best = blueprint.scenario, latest
            continue
        others.append(latest)
        if had_a_plan:
            break
    return chosen, [best, *others]


def _most_promising(blueprint: Blueprint, outcome: Outcome) -> Scenario | None:
    """Only where load is shed, or nothing else helps."""
    scenario, live, solution = blueprint.scenario, blueprint.scenario.live, Solution(blueprint)
    gen = scenario.case.gen / scenario.case.base_mva
    is_last = live.energizes & (live.island_sum(live.generator_sum(live.energizes.astype(float))) == 1)[live.gen_bus]
    forced = _nearest_zero(gen[:, Gen.QMIN], gen[:, Gen.QMAX]) * (live.gen_on & ~is_last)
    at_terminals = _nearest_zero(*terminal_limits(scenario.case)) * live.dc_regulates / scenario.case.base_mva
    if not (forced.any() or at_terminals.any()) or outcome.result.status not in ("optimal", "infeasible"):
        return None
    if outcome.result.status == "optimal" and shedding_cost(solution) <= NEGLIGIBLE:
        return None
    places = blueprint.places_in(outcome.nlp)
    p_price, q_price = (
        np.nan_to_num(places.picked(name, outcome.result.multipliers)) for name in ("p_balance", "q_balance")
    )
    lost = (np.maximum(p_price[live.gen_bus], 0) + scenario.policy.weights.redispatch) * abs(solution.values("pg"))
    gains = np.append(
        (-q_price[live.gen_bus] * forced - lost) * (forced != 0), -(q_price[live.dc_ends] * at_terminals).sum(axis=0)
    )
    conflict = (
        outcome.result.violations @ abs(outcome.result.multipliers) if outcome.result.status == "infeasible" else 0
    )
    if LEAST_TRIALS * gains.max() <= max(ENOUGH * conflict, NEGLIGIBLE):
        return None
    is_best = np.arange(len(gains)) == gains.argmax()
    return scenario.without_units(is_best[: len(gen)]).without_dc_lines(is_best[len(gen) :])


def _nearest_zero(low: Floats, high: Floats) -> Floats:
    return clipped(np.zeros(low.shape), low, high)
