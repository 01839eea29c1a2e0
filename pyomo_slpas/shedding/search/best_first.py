"""The search: down the first choices to a plan, and then on from the most promising candidate that is left.

A local optimum is no true bound and a local verdict no proof, so neither is the search's result.
"""

import math
from collections.abc import Callable, Hashable
from typing import Protocol

from pyomo_slpas.shedding.search.candidate import Candidate, Node, Step

OVERHEAD = 3  # iterations that a solve costs beyond its own; empirical


class Moves(Protocol):
    """Each is asked while the model holds the node."""

    budget: int  # in iterations and not in seconds, so that an answer does not depend on the machine

    def worth_trying(self, best: Node) -> float:
        """The bound under which a candidate promises enough."""

    def unfinished(self, node: Node, best: Node | None) -> list[Step] | None:
        """The ways on from a node that is no plan yet, the greedy one first. None for a plan."""

    def passes_the_audit(self, best: Node | None) -> bool: ...

    def improving(self, best: Node) -> list[Step]: ...


class Search:
    def __init__(self, solve: Callable[[Candidate], Node], moves: Moves) -> None:
        self._solve, self._moves = solve, moves
        self.best: Node | None = None
        self.is_complete = True  # no candidate was left out, or left without a verdict
        self._spent, self._seen, self._waiting = 0, set[Hashable](), list[Step]()

    def run(self, first: Candidate, *, needs_a_verdict: bool = True) -> Node:
        """The best plan, or else the node whose verdict stands. If none is needed, the last of the first choices."""
        self._explore((first,))
        if not needs_a_verdict:
            return self.best or self._last
        if not self.best and (verdict := self._verdict).outcome.result.has_conflict and not verdict.is_confirmed:
            self._explore(verdict.confirmation(is_greedy=True, uncut=None))
        return self.best or self._verdict

    def _explore(self, step: Step | None) -> None:
        while step:
            visits = sorted(map(self._visit, step), key=lambda visit: visit[0].cost)
            if any(node.outcome.result.status == "time_limit" for node, _ in visits):
                self.is_complete = False
                return
            children = visits[0][1]
            plunge = next((each for each in children if self._is_due(each)), None)
            self._waiting += [each for _, steps in visits[::-1] for each in steps[::-1] if each is not plunge]
            step = plunge or self._most_promising()

    def _visit(self, candidate: Candidate) -> tuple[Node, list[Step]]:
        node, moves = self._solve(candidate), self._moves
        self._seen.add(candidate.key)
        self._spent += 0 if candidate.is_greedy else OVERHEAD + node.outcome.result.effort
        self.is_complete &= node.is_optimal or node.outcome.result.has_conflict or bool(candidate.trial_steps)
        if candidate.is_greedy:
            self._last, self._verdict = node, (node.outcome.result.has_conflict and candidate.uncut) or node
        if (steps := moves.unfinished(node, self.best)) is not None:
            return node, steps
        if (self.best is None or node.beats(self.best)) and moves.passes_the_audit(self.best):
            self.best = node
            return node, moves.improving(node)
        return node, []

    def _most_promising(self) -> Step | None:
        """Until there is a plan, the latest."""
        due = [each for each in self._waiting if self._is_due(each)]
        return min(reversed(due), key=lambda step: step[0].bound if self.best else 0, default=None)

    def _is_due(self, step: Step) -> bool:
        first = step[0]
        if first.bound >= (self._moves.worth_trying(self.best) if self.best else math.inf) or first.key in self._seen:
            return False
        if first.confirms and not (self.best or first.is_greedy):
            return False
        is_affordable = first.is_greedy or self._spent < self._moves.budget
        self.is_complete &= is_affordable
        return is_affordable
