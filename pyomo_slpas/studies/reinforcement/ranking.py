"""The best candidates, by solving only where the prices leave one a chance.

The candidate that may still save most is solved on its next states, the most promising first. It is ranked once it
has been solved on all, and still leads.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.flow.schedule import alive
from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.detail import DetailedRow, Prices
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.reinforcement.candidates import Candidate, Situation
from pyomo_slpas.studies.results import Row

FIRST_BATCH, GROWTH = 4, 3  # states
OPTIMISM = 2.0  # the states to come may keep this much more of their promise than those so far; empirical
NEGLIGIBLE = 1e-6  # of the total


class Measure(NamedTuple):
    """The weighted sum of a row's `field`, over states."""

    states: Sequence[Contingency]
    weights: Floats
    field: str

    def values(self, rows: Sequence[Row]) -> Floats:
        """NaN without a plan."""
        return np.array([getattr(row, self.field) for row in rows], dtype=float)


class Grid:
    """With some candidates `built`, and solved in every state."""

    def __init__(
        self,
        workers: Workers,
        measure: Measure,
        built: tuple[Candidate, ...],
        rows: list[Row] | None,
        note: Callable[[int], None],
    ) -> None:
        self._workers, self.measure, self.built, self._note = workers, measure, built, note
        self.rows = rows or self.solved(np.arange(len(measure.states)))
        self.values, case = measure.values(self.rows), workers.study.engine.case
        self.total = float(np.nansum(measure.weights * self.values))
        self.costly = np.flatnonzero(self.values > 0)
        for candidate in built:
            case = candidate.applied_to(case)
        self._case, self.situations = case, [*map(self._situation, self.costly.tolist(), [case] * len(self.costly))]

    def solved(self, places: Ints, *more: Candidate) -> list[Row]:
        items = (self.measure.states[place]._replace(additions=(*self.built, *more)) for place in places.tolist())
        found: dict[int, Row] = {}
        for rows in self._workers.solve(enumerate(items), len(places)):
            found.update(rows)
            self._note(len(rows))
        return [found[place] for place in range(len(places))]

    def _situation(self, place: int, case: Case) -> Situation:
        row, buses = self.rows[place], np.zeros(len(case.bus), dtype=complex)
        prices = row.prices if isinstance(row, DetailedRow) else None
        dark = (
            ~alive(self.measure.states[place].applied_to(case)).in_service if row.load_disconnected_mw else buses != 0
        )
        cut_off = min(row.load_disconnected_mw or 0.0, self.values[place]) if prices else self.values[place]
        return Situation(self.values[place], cut_off, dark, prices or Prices(buses, np.zeros(len(case.branch)), buses))

    def promises(self, candidate: Candidate) -> Floats:
        """By state, and weighted."""
        found = np.zeros(len(self.rows))
        found[self.costly] = [candidate.promise(each, self._case.base_mva) for each in self.situations]
        return found * self.measure.weights

    def ranked(self, candidates: Sequence[Candidate], per: Callable[[Candidate], float]) -> Iterator["Trial"]:
        """By what each saves, `per` that."""
        trials = [Trial(self, each) for each in candidates]
        queue = [(-each.hope / per(each.candidate), place) for place, each in enumerate(trials)]
        heapq.heapify(queue)
        while queue:
            if (trial := trials[place := heapq.heappop(queue)[1]]).is_complete:
                yield trial
            else:
                trial.advance()
                heapq.heappush(queue, (-trial.hope / per(trial.candidate), place))

    def with_built(self, trial: "Trial") -> "Grid":
        return Grid(self._workers, self.measure, (*self.built, trial.candidate), trial.rows, self._note)


class Trial:
    """`rows` are the grid's own for the states that it has not been solved on."""

    def __init__(self, grid: Grid, candidate: Candidate) -> None:
        self._grid, self.candidate, self.rows = grid, candidate, list(grid.rows)
        self._promises, self._done = grid.promises(candidate), 0
        order = np.argsort(-self._promises, kind="stable")
        # A plan can switch a capacitor out, at a cost but without shedding. A new branch it must live with.
        may_harm = candidate.kind == "branch" or (bool(candidate.mvar) and grid.measure.field == "severity")
        self._order = order if may_harm else order[grid.values[order] != 0]
        self.saved, self.gained, self.lost = 0.0, 0, 0

    @property
    def is_complete(self) -> bool:
        return self._done == len(self._order)

    @property
    def hope(self) -> float:
        kept, left = (float(self._promises[each].sum()) for each in np.split(self._order, [self._done]))
        return self.saved + left * (min(OPTIMISM * max(self.saved, 0) / kept, 1) if kept else 1)

    def advance(self) -> None:
        grid, count = self._grid, max(FIRST_BATCH, GROWTH * self._done)
        places = self._order[self._done :]
        places = places[:count] if self._promises[places].any() else places
        for place, row in zip(places.tolist(), rows := grid.solved(places, self.candidate), strict=True):
            self.rows[place] = row
        before, after = grid.values[places], grid.measure.values(rows)
        self.saved += float(np.nansum(grid.measure.weights[places] * (before - after)))
        self.saved = self.saved if abs(self.saved) > NEGLIGIBLE * grid.total else 0.0
        self.gained += int((np.isnan(before) > np.isnan(after)).sum())
        self.lost += int((np.isnan(before) < np.isnan(after)).sum())
        self._done += len(places)


def within_budget(grid: Grid, candidates: Sequence[Candidate], budget: float) -> Grid:
    """Greedily by saving for cost, with the prices found anew after each choice; or else the best single one.

    The better of those two is the classic approximation under a budget (Khuller, Moss and Naor 1999).
    """

    def best(grid: Grid, per: Callable[[Candidate], float]) -> Grid | None:
        left = budget - sum(map(cost_of, grid.built))
        uprated = [each.rows for each in grid.built if each.kind == "rating"]
        open_ones = [each for each in candidates if each not in grid.built and cost_of(each) <= left * (1 + 1e-12)]
        open_ones = [each for each in open_ones if each.kind != "rating" or each.rows not in uprated]
        for trial in grid.ranked(open_ones, per):
            if not trial.lost:
                return grid.with_built(trial) if trial.saved > 0 else None
        return None

    greedy = grid
    while better := best(greedy, lambda each: cost_of(each) or NEGLIGIBLE):
        greedy = better
    is_even = len(set(map(cost_of, candidates))) == 1
    single = grid if is_even else best(grid, lambda _: 1.0) or grid
    return min(greedy, single, key=lambda each: grid.total - saved_by(grid, each))


def cost_of(candidate: Candidate) -> float:
    return 1.0 if candidate.cost is None else candidate.cost


def saved_by(before: Grid, after: Grid) -> float:
    """In the states that have a plan in both."""
    return float(np.nansum(before.measure.weights * (before.values - after.values)))
