"""Raises a lower bound step by step: the cone, the semidefinite relaxation, and then tighter bounds."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.shedding.proof.checker import Program, less_a_sum_of_squares, proven_bound, without_cost
from pyomo_slpas.shedding.proof.clarabel_run import primal_and_dual
from pyomo_slpas.shedding.proof.conic import Known, Relaxation
from pyomo_slpas.shedding.proof.lifting import Lifted
from pyomo_slpas.shedding.proof.low_rank import LowRank
from pyomo_slpas.solver.interior.central_path import central_path

FINE, COARSE = 1e-7, 1e-3  # the solver's gap: for the bound, and for a column's range
# The rest are empirical.
LARGEST_CLIQUE, MOST_ENTRIES = 14, 1e6  # of the cliques' dense blocks; beyond, a low rank is faster
RANKS, FIRST_BARRIER, MOST_STEPS, CHECK_EVERY = (2, 3), 1e-3, 600, 10
SETTLED = 1e-2  # of a bound: what a higher rank may still gain
LINKS_A_ROUND, CANDIDATES = 6, 24
LEAST_GAIN, PATIENCE = 0.02, 3  # a share of the gap, in so many rounds


class Step(NamedTuple):
    name: str
    bound: float  # p.u.; ∞ is a proof of infeasibility
    relaxation: Relaxation
    x: Floats
    is_new: bool = True  # the first point of its relaxation


class Prover:
    """`most_cost` is a little above the best plan's cost. The caller may lower it between steps."""

    def __init__(self, lifted: Lifted, most_cost: float, seconds_left: Callable[[], float]) -> None:
        self.most_cost, self._lifted, self._seconds_left = most_cost, lifted, seconds_left
        self._known: Known = {}
        self._tried = Counter[tuple[int, int]]()

    def steps(self) -> Iterator[Step]:
        yield (step := self._solved("second-order cone", Relaxation(self._lifted, 2)))
        chordal = Relaxation(self._lifted, LARGEST_CLIQUE)
        if not chordal.is_whole or chordal.size > MOST_ENTRIES:
            for rank in RANKS:
                yield (low := self._in_low_rank(step, rank))
                program = step.relaxation.program
                if abs(program.cost @ low.x + program.constant - low.bound) <= SETTLED * abs(low.bound):
                    break
            if low.bound > step.bound + SETTLED * abs(step.bound):
                return  # tightening would take hundreds of such solves
        elif chordal.size:
            yield (step := self._solved("semidefinite cliques", chordal))
        bounds = [step.bound]
        while self._tighten(step):
            yield (step := self._solved("tighter bounds", step.relaxation)._replace(is_new=False))
            bounds.append(max(bounds[-1], step.bound))
            gap = self.most_cost - bounds[-1] if math.isfinite(self.most_cost) else abs(bounds[-1])
            if len(bounds) > PATIENCE and not bounds[-1] - bounds[-1 - PATIENCE] > LEAST_GAIN * gap:
                return

    def _in_low_rank(self, cone: Step, rank: int) -> Step:
        relaxation, program = cone.relaxation, cone.relaxation.program
        nlp = LowRank(relaxation, rank, self._lifted.start)
        x, bound, unchecked = cone.x, -math.inf, None

        def check(point: Floats, multipliers: Floats) -> None:
            nonlocal x, bound
            x = nlp.columns_at(point)
            dual, diagonal = nlp.dual_point(x, multipliers)

            def proven(asked: Program) -> float:
                return proven_bound(less_a_sum_of_squares(asked, dual, relaxation.forms, diagonal), dual)

            is_empty = self.most_cost == math.inf and proven(without_cost(program)) > 0
            bound = math.inf if is_empty else max(bound, proven(program))

        for steps, unchecked in enumerate(central_path(nlp, FIRST_BARRIER, MOST_STEPS, self._seconds_left()), 1):
            if not steps % CHECK_EVERY:
                check(*unchecked)
            if bound == math.inf or self._seconds_left() <= 0:
                break
        if unchecked:
            check(*unchecked)
        return Step(f"semidefinite, in rank {rank}", bound, relaxation, x)

    def _tighten(self, step: Step) -> bool:
        """Find the range of the flows on the slackest branches, those tried least often first."""
        relaxation = step.relaxation
        pairs = sorted(relaxation.slackest(step.x)[:CANDIDATES], key=self._tried.__getitem__)[:LINKS_A_ROUND]
        relaxation.assemble(self.most_cost, self._known, is_cut_off=True)
        self._tried.update(pairs)
        for link in map(relaxation.links.__getitem__, pairs):
            if self._seconds_left() > 0:
                for column in (link.along, link.across):
                    self._known[column] = self._least(relaxation, column, 1), -self._least(relaxation, column, -1)
        return bool(pairs) and self._seconds_left() > 0

    def _least(self, relaxation: Relaxation, column: int, sign: int) -> float:
        program, cost = relaxation.program, np.zeros(len(relaxation.program.cost))
        cost[column] = sign
        asked = program._replace(cost=cost, constant=0.0)
        return _bound(relaxation, asked, self._solve(relaxation, asked, COARSE)[1])

    def _solved(self, name: str, relaxation: Relaxation) -> Step:
        relaxation.assemble(self.most_cost, self._known)
        program = relaxation.program
        x, dual = self._solve(relaxation, program, FINE)
        # No point can cost more than 0 where nothing costs anything.
        is_empty = _bound(relaxation, without_cost(program), dual) > 0
        return Step(name, math.inf if is_empty else _bound(relaxation, program, dual), relaxation, np.nan_to_num(x))

    def _solve(self, relaxation: Relaxation, program: Program, gap: float) -> tuple[Floats, Floats]:
        return primal_and_dual(program, relaxation.box, gap, lambda: self._seconds_left() <= 0)


def _bound(relaxation: Relaxation, program: Program, dual: Floats) -> float:
    return max(proven_bound(program, each) for each in (dual, relaxation.repaired(program, dual), np.zeros(len(dual))))
