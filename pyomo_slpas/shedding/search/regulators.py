"""Second thoughts on regulators: which rest on a reactive limit in the plan, and which set points need not move."""

from dataclasses import replace

import numpy as np

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.loads import shedding_cost
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.formulation.voltage_control import VoltageControl
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.exchanges import WarmTrial, is_a_plan, is_better, trials_for
from pyomo_slpas.shedding.search.trips import LEAST_TRIALS

# Empirical; benchmarks.actions shows what they earn.
MOST_ROUNDS = 8
SURCHARGE = 100.0
LEAST_GAIN = 1e-3  # of a cost


def with_regulators_switched(blueprint: Blueprint, best: Outcome, attempt: WarmTrial) -> tuple[Scenario, list[Outcome]]:
    """The best scenario, and the outcomes with the best first. No switch raises the cost of the point at hand."""
    chosen, others, has_turned = blueprint.scenario, list[Outcome](), np.zeros(blueprint.scenario.live.size, dtype=bool)
    for _ in range(MOST_ROUNDS):
        sides, corners = _control(blueprint).cheapest_sides(Solution(blueprint))
        sides, has_turned = np.where(corners & has_turned, chosen.sides, sides), has_turned | corners
        if np.array_equal(sides, chosen.sides):
            break
        trial = attempt(best, replace(chosen, switched_sides=sides))
        if not is_better(blueprint, trial, best, wins_a_tie=True):
            others.append(trial)
            break
        others.append(best)
        best, chosen = trial, blueprint.scenario
        if best.result.objective >= (1 - LEAST_GAIN) * others[-1].result.objective:
            break
    return chosen, [best, *others]


def with_set_points_spared(blueprint: Blueprint, best: Outcome, attempt: WarmTrial) -> tuple[Scenario, list[Outcome]]:
    """The least cost may swing set points far to spare some redispatch, and shed more for it.

    So a plan with all three is solved again with dear set points, and that stands if it sheds less.
    """
    chosen, solution = blueprint.scenario, Solution(blueprint)
    shed, redispatch = shedding_cost(solution), solution.values("pg_up").sum() + solution.values("pg_down").sum()
    has_all_three = min(shed, redispatch, _control(blueprint).set_point_cost(solution)) > NEGLIGIBLE
    if not has_all_three or chosen.policy.needs_a_search or trials_for(chosen) < LEAST_TRIALS:
        return chosen, [best]
    dear = attempt(None, replace(chosen, set_point_surcharge=SURCHARGE))  # cold, or it would stay near the swing
    if shedding_cost(Solution(blueprint)) < (1 - LEAST_GAIN) * shed and is_a_plan(blueprint, dear):
        return blueprint.scenario, [dear, best]
    return chosen, [best, dear]


def _control(blueprint: Blueprint) -> VoltageControl:
    return next(piece for piece in blueprint.built_in if isinstance(piece, VoltageControl))
