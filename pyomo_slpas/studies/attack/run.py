"""Searches for the few outages that together force the most shedding."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo_slpas._util.presentable import Presentable
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.records import LimitsUsed
from pyomo_slpas.studies.attack.search import Budget, Search
from pyomo_slpas.studies.contingencies import check_whole, elements_in_service
from pyomo_slpas.studies.engine import Solving, check_time_limit
from pyomo_slpas.studies.results import Row
from pyomo_slpas.studies.study import Study
from pyomo_slpas.studies.subject import Subject

DEFAULT_SOLVES, FEWEST_SOLVES = 1000, 60
SOLVED_WORK, UNSOLVED_WORK = 2_500_000, 130_000  # sets times buses: each is a few minutes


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
    limits_used: LimitsUsed  # after the outages
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Attack on {self.undamaged.case.name}: k = {self.k}, {self.solves} solves>"


def attack(
    case: Any,
    k: int,
    formulation: Formulation = DEFAULT,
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

    By default it spends a tenth of what trying all sets would, and at most 1,000 solves. On a large
    grid it spends fewer, and fewer again where many sets have no plan.
    """
    check_whole("top", top)
    check_time_limit(time_limit)
    subject = Subject.of(case, formulation, vmin, vmax, settings)
    study = Study(subject.private(), Solving(dict(options or {}), time_limit))
    unkept, solver = subject.warnings, study.engine
    pool = elements_in_service(solver.case, elements)
    check_whole("k", k, 1, len(pool))
    count = math.comb(len(pool), k)
    if max_solves is None:
        budget = _default_budget(k, count, len(solver.case.bus))
    else:
        check_whole("max_solves", max_solves, k + 1)
        budget = Budget(max_solves, math.inf)
    search = Search(solver, pool, k, budget, progress)
    search.run(count)
    solved = (row for outages, row in search.rows.items() if len(outages) == k and row.severity is not None)
    return Attack(
        k=k,
        sets=tuple(heapq.nlargest(top, solved, key=lambda row: row.severity or 0)),
        unsolved=tuple(row for outages, row in search.rows.items() if outages and row.severity is None),
        solves=len(search.rows),
        combinations=count,
        undamaged=study.undamaged,
        limits_used=solver.limits_used,
        warnings=unkept,
    )


def _default_budget(k: int, count: int, buses: int) -> Budget:
    solves = min(count if k == 1 else count // 10 - 1, DEFAULT_SOLVES, SOLVED_WORK // buses)
    return Budget(max(solves, FEWEST_SOLVES, 4 * k) + (k == 1), max(UNSOLVED_WORK // buses, 4 * k))
