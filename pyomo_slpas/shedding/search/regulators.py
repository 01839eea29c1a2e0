"""Moves of regulators: which rest on a reactive limit in the plan, and which set points need not move."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.loads import shedding_cost
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.formulation.voltage_control import VoltageControl
from pyomo_slpas.shedding.search.candidate import LESS_LOSS, Node, Step

# Empirical; benchmarks.actions shows what they earn.
MOST_ROUNDS, LEAST_SAVING = 8, 1e-2
SURCHARGE = 100.0


def switched(blueprint: Blueprint, best: Node) -> Iterator[Step]:
    """No switch raises the cost of the point at hand, so each round is greedy. They end when one gains little.

    A first plan whose regulators were settled for a like scenario switches them only for a sure saving.
    """
    last, rounds = best.candidate, best.candidate.rounds or 0
    sides, corners, saving = _control(blueprint).cheapest_sides(Solution(blueprint))
    if rounds and isinstance(last.start, Outcome):
        pays = best.cost < (1 - LESS_LOSS) * last.start.result.objective
    else:
        pays = not last.is_greedy or best.scenario.switched_sides is None or saving > LEAST_SAVING * best.cost
    sides = np.where(corners & last.turned, best.scenario.sides, sides)
    if pays and rounds < MOST_ROUNDS and not np.array_equal(sides, best.scenario.sides):
        chain = {"rounds": rounds + 1, "turned": corners | last.turned, "variant": sides.tobytes().hex()}
        yield best.offer(replace(best.scenario, switched_sides=sides), -math.inf, is_greedy=True, **chain)


def with_dear_set_points(blueprint: Blueprint, best: Node) -> Iterator[Step]:
    """The least cost may swing set points far to spare some redispatch, and shed more for it."""
    solution = Solution(blueprint)
    redispatch = solution.values("pg_up").sum() + solution.values("pg_down").sum()
    has_all_three = min(shedding_cost(solution), redispatch, _control(blueprint).set_point_cost(solution)) > NEGLIGIBLE
    if has_all_three and not best.scenario.policy.needs_a_search:
        dear = replace(best.scenario, set_point_surcharge=SURCHARGE)
        yield best.offer(dear, -math.inf, start=None)  # cold, or it would stay near the swing


def _control(blueprint: Blueprint) -> VoltageControl:
    return next(piece for piece in blueprint.built_in if isinstance(piece, VoltageControl))
