"""Moves to another start, and so to another local optimum."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_slpas._util.arrays import complexes
from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.spans import is_wide, spans_at
from pyomo_slpas.plugin.outcome import Outcome, set_starts
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.limits import balance_prices
from pyomo_slpas.shedding.search.candidate import Node, Step
from pyomo_slpas.shedding.upper_branch import NOSE_MARGINS, above_the_nose, highest_floors, set_flat_voltages

STARTS, CONCAVE, LEAST_MW = 4, 0.1, 1.0  # the last two are a share of the cost, and a severity; all empirical


def off_the_lower_branch(blueprint: Blueprint, node: Node) -> Iterator[Step]:
    """Rising floors stay near the collapsed solution, whose cost may mislead, so the file's start gets a turn too."""
    scenario, rounds = node.scenario, node.candidate.lifts
    if (
        rounds < len(NOSE_MARGINS)
        and (floors := above_the_nose(blueprint, scenario.floors, NOSE_MARGINS[rounds])) is not None
    ):
        flat = partial(set_flat_voltages, blueprint)
        step = node.follow(replace(scenario, floors=floors), start=flat, lifts=rounds + 1)
        yield step if rounds else step + node.follow(replace(scenario, floors=highest_floors(scenario)), start=None)


def off_the_far_side(blueprint: Blueprint, best: Node) -> Iterator[Step]:
    """Where no row limits angles, one long step can leave a branch past the top of its power-angle curve."""
    scenario, degrees = best.scenario, np.degrees(Solution(blueprint).values("va"))
    if (is_wide(spans_at(scenario.case, degrees)) & scenario.live.branch_on).any():
        yield best.offer(scenario, 0.0, start=partial(set_flat_voltages, blueprint), variant="flat", trial_steps=None)


def elsewhere(blueprint: Blueprint, best: Node) -> Iterator[Step]:
    """Multistart, where a plan gains from losses: that part of the problem is concave, and has many local optima."""
    if (gain := _gain_from_losses(blueprint, best)) > max(
        CONCAVE * abs(best.cost), LEAST_MW / best.scenario.case.base_mva
    ):
        for seed in range(STARTS):
            start = partial(_set_at_random, best.outcome, seed)
            yield best.offer(best.scenario, best.cost - gain, start=start, variant=f"start {seed}")


def _gain_from_losses(blueprint: Blueprint, best: Node) -> float:
    """Where power has a negative price, as under a light load, it pays to drive it around."""
    live, branch = best.scenario.live, best.scenario.case.branch
    prices = complexes(*balance_prices(blueprint, best.outcome))
    angles, impedances = Solution(blueprint).values("va"), complexes(branch[:, Branch.R], branch[:, Branch.X])
    spans = angles[live.from_bus] - angles[live.to_bus] - np.radians(branch[:, Branch.SHIFT])
    on = live.branch_on & ~live.is_short
    costs = ((prices[live.from_bus] + prices[live.to_bus])[on] / 2 / impedances[on]).real * spans[on] ** 2
    return -float(costs[costs < 0].sum())


def _set_at_random(outcome: Outcome, seed: int) -> None:
    """Each variable that has two bounds starts between them."""
    lower, upper = (np.asarray(each.flatten()) for each in (outcome.nlp.primals_lb(), outcome.nlp.primals_ub()))
    is_bounded, shares = np.isfinite(lower) & np.isfinite(upper), np.random.default_rng(seed).random(len(lower))
    start = outcome.start.copy()
    start[is_bounded] = lower[is_bounded] + (upper - lower)[is_bounded] * shares[is_bounded]
    set_starts(outcome.variables, start.tolist())
