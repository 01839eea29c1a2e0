"""An engine for each grid that a study's contingencies start from: reinforced, under a scenario, or after a plan."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from pyomo_slpas.shedding.plan import TOTALS, Plan
from pyomo_slpas.studies.contingencies import Contingency, labelled
from pyomo_slpas.studies.engine import Engine, Solving
from pyomo_slpas.studies.results import Row, failed_row, reason_of, row_of
from pyomo_slpas.studies.subject import Subject


class _Base(NamedTuple):
    """What a contingency has besides its outage."""

    additions: tuple[object, ...]
    scenario: object

    @classmethod
    def of(cls, contingency: Contingency) -> "_Base":
        return cls(contingency.additions, contingency.scenario)


class _Grid:
    """The undamaged grid keeps its normal limits, so with emergency ones it has an engine of its own."""

    def __init__(self, subject: Subject, solving: Solving) -> None:
        self.subject, self.damaged, self._solving = subject, Engine(subject, solving, is_damaged=True), solving

    @cached_property
    def as_given(self) -> Engine:
        has_two_sets = self.subject.model is None and self.subject.request.policy.emergency
        return Engine(self.subject, self._solving, is_damaged=None) if has_two_sets else self.damaged


class Study:
    """It keeps the last of each kind, so contingencies that share one should come together."""

    def __init__(self, subject: Subject, solving: Solving) -> None:
        self._solving, self._root = solving, _Grid(subject, solving)
        self.engine, self._grid = self._root.damaged, (_Base((), None), self._root)
        self._second: tuple[tuple[_Base, Contingency], Row, Engine | None] | None = None

    @property
    def undamaged(self) -> Plan:
        return self._root.as_given.undamaged

    def rows(self, contingencies: Sequence[Contingency]) -> Iterator[dict[int, Row]]:
        """As an engine gives them."""
        start = 0
        for _, group in itertools.groupby(contingencies, lambda each: (_Base.of(each), each.first, each.is_empty)):
            alike = list(group)
            yield from ({start + place: row for place, row in rows.items()} for rows in self._rows_of(alike))
            start += len(alike)

    def _rows_of(self, alike: list[Contingency]) -> Iterator[dict[int, Row]]:
        try:
            grid, first = self._grid_of(alike[0]), alike[0].first
            before, engine = self._after(grid, first, _Base.of(alike[0])) if first else (None, grid.damaged)
        except Exception as error:  # one scenario, or one first outage, must not end a run of thousands
            yield {
                place: failed_row(labelled(self.engine.case, each), reason_of(error))
                for place, each in enumerate(alike)
            }
            return
        if before is None:
            yield from (grid.as_given if alike[0].is_empty else grid.damaged).rows(alike)
            return
        named = [labelled(self.engine.case, each) for each in alike]
        if engine is None:
            yield {place: _unsolved(before, failed_row(each, "")) for place, each in enumerate(named)}
            return
        for rows in engine.rows(named):
            yield {place: _together(before, row) for place, row in rows.items()}

    def _grid_of(self, contingency: Contingency) -> _Grid:
        if (base := _Base.of(contingency)) != self._grid[0]:
            case = self._root.subject.request.case
            for change in filter(None, (*contingency.additions, contingency.scenario)):
                case = change.applied_to(case)
            self._grid = base, _Grid(self._root.subject.on(case), self._solving) if any(base) else self._root
        return self._grid[1]

    def _after(self, grid: _Grid, first: Contingency, base: _Base) -> tuple[Row, Engine | None]:
        """The first outage's row, and an engine on the operating point of its plan."""
        if self._second is None or self._second[0] != (base, first):
            plan = grid.damaged.plan(first)[0]
            point = plan.operating_point
            engine = None if point is None else Engine(grid.subject.on(point), self._solving)
            self._second = (base, first), row_of(first, plan), engine
        return self._second[1:]


def _unsolved(first: Row, pair: Row) -> Row:
    return dataclasses.replace(pair, status=first.status, reason=f"after the first outage, {first.reason}")


def _together(first: Row, second: Row) -> Row:
    """The figures before any action are those of the second outage."""
    if second.severity is None:
        return second
    return dataclasses.replace(
        second,
        status="restored" if "restored" in (first.status, second.status) else "intact",
        reason=second.reason or first.reason,
        shed_buses=tuple(sorted({*first.shed_buses, *second.shed_buses})),
        **{name: getattr(first, name) + getattr(second, name) for name in TOTALS},
    )
