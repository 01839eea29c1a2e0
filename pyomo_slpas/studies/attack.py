"""Searches for the few outages that together force the most shedding.

Sets grow one element at a time from the worst smaller sets, guided by the multipliers, the flows
and the network's cuts. Every candidate gets a full solve.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_slpas._arrays import Floats
from pyomo_slpas._presentable import Presentable
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.restoration import model_of
from pyomo_slpas.studies.contingencies import BRANCH, Contingency, Element, check_whole, elements_in_service
from pyomo_slpas.studies.cuts import small_cuts
from pyomo_slpas.studies.leads import conflict_of, interleaved, relieving, signs_of_harm
from pyomo_slpas.studies.results import Row, row_of
from pyomo_slpas.studies.worker import Job, OutageSolver, check_time_limit

DEFAULT_SOLVES, FEWEST_SOLVES = 1000, 60
LEAST_CUT = 0.5  # of the worst severity so far: a cut that promises less is not tried
DEFAULT_WORK = 750_000  # solves times buses: a few minutes, since an infeasible set costs many solves' time
WAVE = 12  # solves between two rankings of the parents
Outages = frozenset[Element]


@dataclass(frozen=True, kw_only=True, repr=False)
class Attack(Presentable):
    """The outcome of a search, which is not a proof that no worse set exists.

    `sets` are the worst that were found, by severity. `unsolved` are the sets met on the way, of k
    elements or fewer, that ended infeasible or failed; they may be worse still.
    """

    k: int
    sets: tuple[Row, ...]
    unsolved: tuple[Row, ...]
    solves: int
    combinations: int
    undamaged: Plan

    def __repr__(self) -> str:
        return f"<Attack on {self.undamaged.case.name}: k = {self.k}, {self.solves} solves>"


def attack(
    case: Any,
    k: int,
    formulation: str | Sequence[str] = "basic",
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    elements: str = "branches",
    top: int = 5,
    max_solves: int | None = None,
    time_limit: float | None = 300.0,
    progress: Callable[[int, int], object] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Attack:
    """Search for the `top` worst sets of `k` outages. The other arguments are those of `screen`.

    By default it spends a tenth of what trying all sets would, and at most 1,000 solves, or fewer on a large grid.
    """
    check_whole("top", top)
    check_time_limit(time_limit)
    model = model_of(case, formulation, vmin, vmax, settings)
    if model is case:  # the modeler's own stays as it is
        model = Job.of(model, True, {}, None).model()
    solver = OutageSolver(model, dict(options or {}), time_limit)
    pool = elements_in_service(solver.case, elements)
    check_whole("k", k, 1, len(pool))
    count = math.comb(len(pool), k)
    if max_solves is None:
        affordable = min(DEFAULT_SOLVES, DEFAULT_WORK // len(solver.case.bus))
        max_solves = max(min(count if k == 1 else count // 10 - 1, affordable), FEWEST_SOLVES, 4 * k) + (k == 1)
    check_whole("max_solves", max_solves, k + 1)
    search = _Search(solver, pool, k, max_solves, progress)
    search.run(count)
    solved = (row for outages, row in search.rows.items() if len(outages) == k and row.severity is not None)
    return Attack(
        k=k,
        sets=tuple(heapq.nlargest(top, solved, key=lambda row: row.severity or 0)),
        unsolved=tuple(row for outages, row in search.rows.items() if outages and row.severity is None),
        solves=len(search.rows),
        combinations=count,
        undamaged=solver.undamaged,
    )


class _Search:
    def __init__(self, solver: OutageSolver, pool: list[Element], k: int, budget: int, progress: Any) -> None:
        self._solver, self._pool, self._k, self._budget, self._progress = solver, pool, k, budget, progress
        self._allowed = set(pool)
        self.rows: dict[Outages, Row] = {}
        self._signs: dict[Outages, list[list[Element]]] = {}
        self._shifts: dict[Element, Floats] = {}  # the change of each voltage under a single outage
        self._conflicts: dict[Outages, tuple[float, tuple[int, float] | None]] = {}  # how far from feasible, and where
        self._leads: dict[Outages, list[Element]] = {}

    def run(self, count: int) -> None:
        self._solve(frozenset())
        if count < self._budget:
            for chosen in itertools.combinations(self._pool, self._k):
                self._solve(frozenset(chosen))
            return
        has_branches = any(kind == BRANCH for kind, _ in self._pool)
        cuts = small_cuts(Network(self._solver.case), self._k + 1) if has_branches else {}
        for size in range(1, self._k + 1):
            # The last size gets as much as all others together.
            stop = len(self.rows) + max(
                1, (self._budget - len(self.rows)) // (1 if size == self._k else 2 * (self._k - size) + 1)
            )
            self._solve_new(self._seeds(cuts, size), len(self.rows) + (stop - len(self.rows)) // 4)
            while len(self.rows) < stop and self._solve_new(self._candidates(size), min(stop, len(self.rows) + WAVE)):
                pass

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
            if len(self.rows) >= stop:
                break
            if outages not in self.rows:
                self._solve(outages)
        return len(self.rows) > before

    def _solve(self, outages: Outages) -> None:
        contingency = Contingency.of(outages)
        plan, outcome = self._solver.plan(contingency)
        self.rows[outages] = row_of(contingency, plan)
        point, blueprint = plan.operating_point, self._solver.session.blueprint
        if len(outages) < self._k and point is not None:
            before = self._solver.undamaged.operating_point or point
            self._signs[outages] = signs_of_harm(blueprint, outcome, point, before)
            if len(outages) == 1:
                self._shifts[min(outages)] = point.bus[:, Bus.VM] - before.bus[:, Bus.VM]
        elif len(outages) < self._k and plan.status == "infeasible":
            self._conflicts[outages] = plan.max_mismatch_pu or 0.0, conflict_of(blueprint, outcome)
        if self._progress:
            self._progress(len(self.rows), self._budget)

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
            leads = interleaved(signs) + self._pool[: self._budget]
            self._leads[parent] = [
                lead for lead in dict.fromkeys(leads) if lead in self._allowed and lead not in parent
            ]
        for place, lead in enumerate(self._leads.get(parent, ()), 1):
            yield rank * place, parent, lead
