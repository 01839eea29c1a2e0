"""A dive for a first plan, and then a bounded branch and bound, on warm starts.

A local optimum is no true bound and a local verdict no proof, so neither is the search's result.
"""

import dataclasses
import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.switching import Effort
from pyomo_slpas.shedding.decisions import next_scenario
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.scenario import Scenario, Searched
from pyomo_slpas.shedding.search.dials import Box, Dials
from pyomo_slpas.shedding.search.moves import Standing

GAP = 2e-3  # a box that cannot be better by this share is left
# Solves, so that an answer does not depend on the machine: this over the number of buses, plus a small grid's overhead.
WORK, OVERHEAD = 60_000, 40
# The rest are empirical.
LEAST_WITHOUT_A_PLAN, MOST_ROUNDS, MOST_WEIGHED = 60, 40, 10
FAILURE_COST = 4  # solves
WEIGHTY, SURPRISE = 0.02, 0.2  # of the cost
# For one box. It takes many steps to tell that one has no solution, and few to solve one.
BRIEF_STEPS, THOROUGH = 6, Effort(40, is_trial=False)
SOLVES_A_STEP = 50  # of the budget, for each further step of a brief solve, since a small grid's steps are cheap

# From the variables with new bounds, a scenario, an outcome to start from and the effort.
Solve = Callable[[list[Any], Scenario, Outcome, Effort], Outcome]


class Node(NamedTuple):
    standing: Standing
    scenario: Scenario
    outcome: Outcome

    @property
    def cost(self) -> float:
        return self.outcome.result.objective


class Search:
    """From a relaxed optimum that the blueprint's model holds."""

    def __init__(self, blueprint: Blueprint, root: Outcome, solve: Solve) -> None:
        self._blueprint, self._solve, self._root, self._scenario = blueprint, solve, root, blueprint.scenario
        solution = Solution(blueprint)
        self._dials = Dials(
            [dial for piece in blueprint.built_in for dial in piece.dials(solution)],
            self._scenario.policy.max_shed_buses,
        )
        self._relaxed = solution.cost()
        self._budget = WORK // (len(solution.case.bus) + OVERHEAD)
        self._brief = Effort(BRIEF_STEPS + self._budget // SOLVES_A_STEP, is_trial=True)
        self._work: list[Any] = []
        self._known: dict[tuple[int, Scenario], Node | None] = {}
        self._best: Node | None = None
        self._is_complete = self._has_time = True

    def run(self) -> tuple[Outcome, list[Any]]:
        """The model is left at the best plan, with its own bounds. Returns also what the solver has not seen change."""
        whole = self._dials.whole_box()
        root: Node | None = self._node(whole, self._scenario, self._root)
        try:
            values = self._dials.values()
            if not np.allclose(np.clip(values, whole.low, whole.high), values, rtol=0, atol=1e-9) or (
                root and root.standing.is_crowded
            ):
                root = root and self._child(root, whole, THOROUGH)
            if root:
                self._dive(root)
                if self._best and self._best.outcome is not root.outcome:
                    self._dive(self._child(self._best, self._best.standing.trimmed(whole), self._brief))
                self._branch_and_bound(root)
        finally:
            changed = self._dials.narrow(None)
        return self._conclusion(changed)

    def _conclusion(self, changed: list[Any]) -> tuple[Outcome, list[Any]]:
        scenario, outcome = self._best[1:] if self._best else (self._scenario, self._root)
        searched = Searched(self._relaxed, found=bool(self._best), is_complete=self._is_complete and self._has_time)
        changed += self._blueprint.apply(dataclasses.replace(scenario, searched=searched))
        for variable, value in zip(outcome.variables, outcome.result.x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        outcome = dataclasses.replace(
            outcome, result=dataclasses.replace(outcome.result, history=list(outcome.result.history))
        )
        for each in reversed([self._root.result, *self._work]):
            if each.x is not outcome.result.x:
                outcome.result.include(each)
        return outcome, changed

    def _dive(self, node: Node | None) -> None:
        """Blocks that weigh much are tried both ways, and the rest are rounded together."""
        rounds = 0
        for depth in range(MOST_ROUNDS):
            if node is None or not self._is_worthwhile(node) or not self._may_go_on():
                return
            if node.standing.is_whole:
                node = self._accepted(node)
            elif depth < MOST_WEIGHED and node.standing.dearest_rounding() > WEIGHTY * abs(node.cost):
                node = next(iter(self._children(node, self._brief)), None)
            else:
                node, rounds = self._rounded(node, rounds), rounds + 1

    def _rounded(self, parent: Node, number: int) -> Node | None:
        """The boldest rounding that costs little more, or else the best one."""
        children = []
        for box in parent.standing.roundings(number):
            if child := self._child(parent, box, self._brief):
                children.append(child)
                if child.cost - parent.cost <= SURPRISE * abs(parent.cost) or number >= MOST_WEIGHED:
                    break
        return min(children, key=lambda child: child.cost, default=None)

    def _children(self, parent: Node, effort: Effort) -> list[Node]:
        """The better first."""
        children = (self._child(parent, box, effort) for box in parent.standing.branches())
        return sorted(filter(None, children), key=lambda child: child.cost)

    def _branch_and_bound(self, root: Node) -> None:
        """Down the better branch, and then on from the best box that is left."""
        order, waiting = itertools.count(), list[tuple[float, int, Node]]()
        node: Node | None = root
        while node or waiting:
            node = node or heapq.heappop(waiting)[2]
            if not self._is_worthwhile(node):
                node = None
            elif not self._may_go_on():
                self._is_complete = False
                return
            elif node.standing.is_whole:
                node = self._accepted(node)
            else:
                children = self._children(node, self._brief if self._best else THOROUGH)
                node = children[0] if children else None
                for child in children[1:]:
                    heapq.heappush(waiting, (child.cost, next(order), child))

    def _is_worthwhile(self, node: Node | None) -> bool:
        best = self._best.cost - GAP * abs(self._best.cost) if self._best else math.inf
        return node is not None and node.cost < best

    def _may_go_on(self) -> bool:
        if self._best:
            spent = sum(1 if each.status == "optimal" else FAILURE_COST for each in self._work)
            return self._has_time and spent < self._budget
        return self._has_time and len(self._work) < max(self._budget, LEAST_WITHOUT_A_PLAN)

    def _accepted(self, node: Node) -> Node | None:
        """Keep a whole plan that passes the audit, or else return it with the choices that pieces still take."""
        if self._blueprint.scenario is not node.scenario or not node.outcome.is_loaded():
            reloaded = self._solved(node.standing.box, node.scenario, node.outcome)
            if reloaded is None or not reloaded.standing.is_whole:
                return reloaded
            node = reloaded
        scenario = next_scenario(self._blueprint, node.outcome, holds_main_island=True)
        if scenario is not self._blueprint.scenario:
            return self._solved(node.standing.box, scenario, node.outcome)
        if not read_point(self._blueprint)[0].faults:
            self._best = node
        return None

    def _child(self, parent: Node, box: Box, effort: Effort) -> Node | None:
        if (box.low > box.high).any() or not self._has_time:
            return None
        key = (hash(b"".join(part.tobytes() for part in box)), parent.scenario)
        if key not in self._known or (self._known[key] is None and not effort.is_trial):
            self._known[key] = self._solved(box, parent.scenario, parent.outcome, effort)
        return self._known[key]

    def _solved(self, box: Box, scenario: Scenario, start: Outcome, effort: Effort = THOROUGH) -> Node | None:
        outcome = self._solve(self._dials.narrow(box), scenario, start, effort)
        self._work.append(dataclasses.replace(outcome.result, warm=None))
        self._has_time = outcome.result.status != "time_limit"
        self._is_complete &= effort.is_trial or outcome.result.status in ("optimal", "infeasible")
        return self._node(box, self._blueprint.scenario, outcome) if outcome.result.status == "optimal" else None

    def _node(self, box: Box, scenario: Scenario, outcome: Outcome) -> Node:
        values = self._dials.values()
        is_dark = [
            variable.fixed and variable.value > high
            for variable, high in zip(self._dials.variables, box.high, strict=True)
        ]
        standing = Standing(self._dials, box, np.where(is_dark, box.low, values))
        return Node(standing, scenario, outcome)
