"""The loss of each distinct state, solved once. A file may keep them, so that a long run resumes."""

import json
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.flow.schedule import alive
from pyomo_slpas.studies.contingencies import Contingency, Element
from pyomo_slpas.studies.detail import DetailedRow
from pyomo_slpas.studies.events import Event
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.results import Row
from pyomo_slpas.studies.screening.store import errors_of


class State(NamedTuple):
    elements: tuple[Element, ...]
    level: float

    def contingency(self) -> Contingency:
        return Contingency.of([*self.elements, *[Event("all load", 0, self.level)] * (self.level != 1)])


class Loss(NamedTuple):
    """`mw` is None without a plan."""

    mw: float | None
    buses: tuple[int, ...] = ()
    by_bus: tuple[float, ...] = ()
    by_cause: tuple[float, ...] = ()

    @classmethod
    def of(cls, row: Row, case: Case) -> "Loss":
        if not isinstance(row, DetailedRow) or row.load_shed_mw is None:
            return cls(None)
        generation, cut_off, *others = row.causes
        unfed = _left_without_a_unit(row, case) if cut_off and row.generators else 0.0
        return cls(row.load_shed_mw, row.shed_buses, row.shed_mw, (generation + unfed, cut_off - unfed, *others))


def _left_without_a_unit(row: DetailedRow, case: Case) -> float:
    """The MW that would be dark even with every branch in service."""
    dark = case.bus[~alive(case.without(generators=row.generators)).in_service, Bus.NUMBER]
    return min(float(np.isin(row.shed_buses, dark) @ np.array(row.shed_mw)), row.load_disconnected_mw or 0.0)


class Losses(dict[State, Loss]):
    def __init__(self, workers: Workers, path: Path | None) -> None:
        self._workers, self._path = workers, path
        with errors_of(path):
            self._database = sqlite3.connect(path or ":memory:")
            self._database.execute("CREATE TABLE IF NOT EXISTS loss (state TEXT PRIMARY KEY, loss TEXT)")
            self._kept = dict(self._database.execute("SELECT state, loss FROM loss"))

    def solve(self, states: Iterable[State]) -> None:
        new = [state for state in dict.fromkeys(states) if state not in self]
        self.update(
            {state: Loss(*json.loads(kept)) for state in new if (kept := self._kept.pop(json.dumps(state), None))}
        )
        # Those without an outage have other limits, and so go together.
        new = sorted((state for state in new if state not in self), key=lambda state: not state.elements)
        for rows in self._workers.solve(enumerate(map(State.contingency, new)), len(new)):
            self.update(found := {new[place]: Loss.of(row, self._workers.study.engine.case) for place, row in rows})
            records = [
                (json.dumps(state), json.dumps(loss))
                for state, loss in found.items()
                if self._path and loss.mw is not None
            ]
            with errors_of(self._path), self._database:
                self._database.executemany("INSERT OR REPLACE INTO loss VALUES (?, ?)", records)

    def close(self) -> None:
        self._database.close()
