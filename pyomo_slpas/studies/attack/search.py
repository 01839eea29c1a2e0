"""Grows sets of outages one element at a time from the worst smaller sets.

It is guided by the multipliers, the flows and the network's cuts. Every candidate gets a full solve.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.studies.attack.candidates import conflict_of, interleaved, relieving, signs_of_harm
from pyomo_slpas.studies.attack.cuts import small_cuts
from pyomo_slpas.studies.attack.dead_ends import DeadEnds
from pyomo_slpas.studies.contingencies import BRANCH, Contingency, Element, Outages, labelled
from pyomo_slpas.studies.engine import Engine
from pyomo_slpas.studies.results import Row, row_of

LEAST_CUT = 0.5  # of the worst severity so far: a cut that promises less is not tried
WAVE = 12  # solves between two rankings of the parents


class Budget(NamedTuple):
    solves: int
    unsolved: float  # sets without a plan, each of which takes the time of dozens of others


class Search:
    def __init__(
        self,
        solver: Engine,
        pool: list[Element],
        k: int,
        budget: Budget,
        progress: Callable[[int, int], object] | None,
    ) -> None:
        self._solver, self._pool, self._k, self._budget, self._progress = solver, pool, k, budget, progress
        self._allowed = set(pool)
        self.rows: dict[Outages, Row] = {}
        self._signs: dict[Outages, list[list[Element]]] = {}
        self._shifts: dict[Element, Floats] = {}  # the change of each voltage under a single outage
        self._conflicts: dict[Outages, tuple[float, tuple[int, float] | None]] = {}  # how far from feasible, and where
        self._leads: dict[Outages, list[Element]] = {}
        self._dead_ends, self._unsolved = DeadEnds(), 0

    def run(self, count: int) -> None:
        self._solve(frozenset())
        if count < self._budget.solves:
            for chosen in itertools.combinations(self._pool, self._k):
                self._solve(frozenset(chosen))
            return
        has_branches = any(kind == BRANCH for kind, _ in self._pool)
        cuts = small_cuts(Network(self._solver.case), self._k + 1) if has_branches else {}
        for size in range(1, self._k + 1):
            # The last size gets as much as all others together.
            shares = 1 if size == self._k else 2 * (self._k - size) + 1
            stop = self._spent + max(1, (self._budget.solves - self._spent) // shares)
            self._solve_new(self._seeds(cuts, size), self._spent + (stop - self._spent) // 4)
            while self._spent < stop and self._solve_new(self._candidates(size), min(stop, self._spent + WAVE)):
                pass

    @property
    def _spent(self) -> int:
        """In solves, by whichever part of the budget is nearer its end."""
        return max(len(self.rows), int(self._budget.solves * self._unsolved / self._budget.unsolved))

    def _seeds(self, cuts: dict[int, Any], size: int) -> Iterator[Outages]:
        """Whole cuts, and in turn with them, cuts that leave one branch to carry everything."""
        least = LEAST_CUT * max(map(self._severity, self.rows)) / self._solver.case.base_mva
        whole = (cut.branches for cut in cuts.get(size, ()) if cut.loss >= least)
        nearly = (
            cut.branches - {row}
            for cut in cuts.get(size + 1, ())
            if cut.loss >= 2 * least
            for row in sorted(cut.branches)
        )
        for rows in filter(None, itertools.chain.from_iterable(itertools.zip_longest(whole, nearly))):
            yield frozenset((BRANCH, row) for row in rows)

    def _solve_new(self, candidates: Iterator[Outages], stop: int) -> bool:
        before = len(self.rows)
        for outages in candidates:
            if self._spent >= stop:
                break
            may_gamble = len(outages) == self._k and 2 * self._unsolved < self._budget.unsolved
            if (
                outages not in self.rows
                and outages <= self._allowed
                and self._dead_ends.allows(outages, may_gamble=may_gamble)
            ):
                self._solve(outages)
        return len(self.rows) > before

    def _solve(self, outages: Outages) -> None:
        contingency = labelled(self._solver.case, Contingency.of(sorted(outages)))
        row = (
            self._grown_from(outages, contingency)
            if len(outages) < self._k
            else next(self._solver.rows([contingency]))[0]
        )
        self.rows[outages] = row
        self._dead_ends.note(outages, has_plan=row.severity is not None)
        self._unsolved += row.severity is None
        if self._progress:
            self._progress(min(self._spent, self._budget.solves), self._budget.solves)

    def _grown_from(self, outages: Outages, contingency: Contingency) -> Row:
        """Solve a set that larger ones may be grown from, and keep what guides that."""
        plan, outcome = self._solver.plan(contingency)
        point, blueprint = plan.operating_point, self._solver.session.blueprint
        if point is not None:
            before = self._solver.undamaged.operating_point or point
            self._signs[outages] = signs_of_harm(blueprint, outcome, point, before)
            if len(outages) == 1:
                self._shifts[min(outages)] = point.bus[:, Bus.VM] - before.bus[:, Bus.VM]
        elif plan.status == "infeasible" and outcome:
            self._conflicts[outages] = plan.max_mismatch_pu or 0.0, conflict_of(blueprint, outcome)
        return row_of(contingency, plan)

    def _severity(self, outages: Outages) -> float:
        severity = self.rows[outages].severity
        return -math.inf if severity is None else round(severity, 6)

    def _worst(self, size: int) -> list[Outages]:
        return sorted((outages for outages in self.rows if len(outages) == size), key=self._severity, reverse=True)

    def _candidates(self, size: int) -> Iterator[Outages]:
        """Parents with their leads, in the order of the product of the two ranks.

        Parents are, in turn: smaller sets that are only just infeasible, the worst smaller sets, and the worst
        sets of this size less one element.
        """
        reduced = [outages - {element} for outages in self._worst(size)[:5] for element in sorted(outages)]
        nearly = sorted(
            (each for each in self._conflicts if len(each) == size - 1), key=lambda each: self._conflicts[each][0]
        )
        pairs = itertools.zip_longest(nearly[:10] * (size == self._k), self._worst(size - 1)[:60], reduced)
        parents = list(dict.fromkeys(parent for pair in pairs for parent in pair if parent is not None))
        harmful = [element for single in self._worst(1) for element in single]
        families = (self._children(rank, parent, harmful if parent else []) for rank, parent in enumerate(parents, 1))
        for _, parent, lead in heapq.merge(*families, key=lambda child: child[0]):
            yield parent if lead is None else parent | {lead}

    def _children(
        self, rank: int, parent: Outages, harmful: list[Element]
    ) -> Iterator[tuple[int, Outages, Element | None]]:
        yield rank, parent, None  # a parent that has not been solved has no leads yet
        if parent not in self._leads and parent in self.rows:
            conflict = self._conflicts.get(parent, (0, None))[1]
            signs = [relieving(conflict, self._shifts)] if conflict else [harmful, *self._signs.pop(parent, [])]
            leads = interleaved(signs) + self._pool[: self._budget.solves]
            self._leads[parent] = [
                lead for lead in dict.fromkeys(leads) if lead in self._allowed and lead not in parent
            ]
        for place, lead in enumerate(self._leads.get(parent, ()), 1):
            yield rank * place, parent, lead
