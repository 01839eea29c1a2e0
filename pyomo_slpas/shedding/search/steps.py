"""The moves of dials: round them toward a first plan, and branch on one."""

import numpy as np

from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.search.candidate import Node, Step
from pyomo_slpas.shedding.search.dials import Box, Dials
from pyomo_slpas.shedding.search.moves import OVERHEAD
from pyomo_slpas.shedding.search.standing import Standing
from pyomo_slpas.shedding.search.units import pieces_choices

GAP = 2e-3  # a box that cannot be better by this share is left
# All empirical.
WORK, LEAST_ITERATIONS = 400_000, 150  # iterations times buses
MOST_ROUNDS, WEIGHTY = 40, 0.02  # of a dive; a share of the cost from which a block is tried both ways
BRIEF_STEPS, BUDGET_A_STEP = 6, 300  # a box without a solution takes many steps to tell, so only a small grid gets more


class Stepping:
    """A candidate's `rounds` count its dive, and are None once it has left the dive by a branch."""

    def __init__(self, blueprint: Blueprint, dials: Dials) -> None:
        self._blueprint, self._dials, self._has_trimmed = blueprint, dials, False
        self.budget = max(WORK // (blueprint.scenario.live.size + OVERHEAD), LEAST_ITERATIONS)
        self._brief = BRIEF_STEPS + self.budget // BUDGET_A_STEP

    def worth_trying(self, best: Node) -> float:
        return best.cost - GAP * abs(best.cost)

    def unfinished(self, node: Node, best: Node | None) -> list[Step] | None:
        if not node.is_optimal:
            return []
        standing, rounds = self._standing(node), node.candidate.rounds
        if standing.is_whole:
            return [*pieces_choices(self._blueprint, node)] or None
        is_weighty = rounds is not None and standing.dearest_rounding() > WEIGHTY * abs(node.cost)
        branches = self._steps(
            node, best, standing.branches(), rounds if is_weighty else None, self._brief if best else None
        )
        both = [sum(branches, ())] if branches else []
        if rounds is None or rounds >= MOST_ROUNDS or is_weighty:
            return both
        return [*self._steps(node, best, [*standing.roundings(rounds)], rounds + 1, self._brief), *both]

    def passes_the_audit(self, best: Node | None) -> bool:
        return not read_point(self._blueprint)[0].faults

    def improving(self, best: Node) -> list[Step]:
        """Once: the loads of the first plan may shed less, now that the others have their blocks."""
        if self._has_trimmed:
            return []
        self._has_trimmed, box = True, self._standing(best).trimmed(self._dials.whole_box())
        return [best.offer(best.scenario, -np.inf, box=box, rounds=0, trial_steps=self._brief)]

    def _steps(
        self, node: Node, best: Node | None, boxes: list[Box], rounds: int | None, steps: int | None
    ) -> list[Step]:
        is_greedy = best is None and rounds is not None
        return [
            node.offer(
                node.scenario, node.cost, box=box, rounds=rounds, trial_steps=steps, is_greedy=is_greedy and not place
            )
            for place, box in enumerate(boxes)
            if (box.low <= box.high).all()
        ]

    def _standing(self, node: Node) -> Standing:
        box, dials = node.candidate.box, self._dials
        assert box is not None
        is_dark = [each.fixed and each.value > high for each, high in zip(dials.variables, box.high, strict=True)]
        return Standing(dials, box, np.where(is_dark, box.low, dials.values()))
