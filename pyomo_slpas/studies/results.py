"""The results of a screen."""

import csv
import sqlite3
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pyomo_slpas._util.files import PathLike, check_writable, write_atomically
from pyomo_slpas._util.presentable import Presentable
from pyomo_slpas._util.tabular import as_text
from pyomo_slpas.shedding.plan import Plan, doubts_of
from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.screening.store import COLUMNS

_LISTS = ("branches", "generators", "shed_buses")
_TOTALS = ("severity", "load_shed_mw", "load_shed_mvar", "generation_change_mw")


@dataclass(frozen=True, kw_only=True)
class Row:
    """One contingency's answer. The totals are None if it is infeasible or failed.

    `reason` says why there is no plan, or why the plan is in doubt.
    """

    branches: tuple[int, ...]
    generators: tuple[int, ...]
    status: str
    severity: float | None = None
    load_shed_mw: float | None = None
    load_shed_mvar: float | None = None
    generation_change_mw: float | None = None
    label: str = ""
    reason: str = ""
    shed_buses: tuple[int, ...] = ()


def row_of(contingency: Contingency, plan: Plan) -> Row:
    shed = tuple(action.bus for action in plan.actions if action.kind in ("shed_load", "de_energize"))
    totals = {name: getattr(plan, name) for name in _TOTALS}
    reason = plan.reason or "; ".join(doubts_of(plan))
    return Row(**contingency._asdict(), status=plan.status, reason=reason, shed_buses=shed, **totals)


def failed_row(contingency: Contingency, reason: str) -> Row:
    return Row(**contingency._asdict(), status="failed", reason=reason)


def flattened(row: Row) -> tuple[Any, ...]:
    """In the order of `COLUMNS`, with lists as numbers between spaces."""
    return tuple(" ".join(map(str, getattr(row, name))) if name in _LISTS else getattr(row, name) for name in COLUMNS)


class Screen(Presentable):
    """A row for each contingency, in the order asked for. Rows stay on disk until they are read."""

    def __init__(self, database: sqlite3.Connection, undamaged: Plan, warnings: tuple[str, ...] = ()) -> None:
        self._database = database
        self.undamaged, self.warnings = undamaged, warnings
        weakref.finalize(self, database.close)

    def __len__(self) -> int:
        return sum(self.counts().values())

    def __iter__(self) -> Iterator[Row]:
        return self._select("ORDER BY position")

    def __repr__(self) -> str:
        return f"<Screen of {self.undamaged.case.name}: {len(self)} contingencies>"

    def counts(self) -> dict[str, int]:
        """How many rows have each status."""
        found = dict(self._database.execute("SELECT status, count(*) FROM result GROUP BY status"))
        return {status: found.get(status, 0) for status in ("intact", "restored", "infeasible", "failed")}

    def worst(self, count: int = 10) -> list[Row]:
        """Failed and infeasible rows come first: nobody knows how bad they are."""
        return list(
            self._select("ORDER BY status != 'failed', status != 'infeasible', severity DESC, position LIMIT ?", count)
        )

    def write_csv(self, path: PathLike) -> None:
        check_writable(path, self.undamaged.case.path)
        with write_atomically(path) as file:
            writer = csv.writer(file)
            writer.writerow(COLUMNS)
            writer.writerows(map(as_text, flattened(row)) for row in self)

    def _select(self, clause: str, *values: Any) -> Iterator[Row]:
        for record in self._database.execute(f"SELECT {', '.join(COLUMNS)} FROM result {clause}", values):
            fields: dict[str, Any] = dict(zip(COLUMNS, record, strict=True))
            fields |= {name: tuple(map(int, fields[name].split())) for name in _LISTS}
            yield Row(**fields)


def count_that_shed(screen: Screen) -> int:
    return int(screen._database.execute("SELECT count(*) FROM result WHERE shed_buses != ''").fetchone()[0])


def worst_with_a_plan(screen: Screen, count: int) -> list[Row]:
    return list(screen._select("WHERE status = 'restored' ORDER BY severity DESC, position LIMIT ?", count))


def plans_in_doubt(screen: Screen) -> Iterator[Row]:
    return screen._select("WHERE severity IS NOT NULL AND reason != '' ORDER BY position")
