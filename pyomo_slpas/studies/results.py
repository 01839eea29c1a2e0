"""The results of a screen."""

import csv
import sqlite3
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

from pyomo_slpas._util.files import PathLike, check_writable, write_atomically
from pyomo_slpas._util.presentable import Presentable
from pyomo_slpas._util.tabular import as_text
from pyomo_slpas.shedding.before import FIGURES, NO_SOLUTION
from pyomo_slpas.shedding.plan import TOTALS, Plan, doubts_of
from pyomo_slpas.shedding.records import LOSSES
from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.screening.store import COLUMNS, SUFFIX, about, stored_copy

_LISTS = ("branches", "generators", "shed_buses")
_SHEDS = "load_shed_mw > coalesce(load_disconnected_mw, 0)"
# The restored rows, by what their plans come to.
KINDS = {
    "shed": _SHEDS,
    "moves": f"NOT {_SHEDS} AND NOT coalesce(load_disconnected_mw, 0) > 0",
    "cut off": f"NOT {_SHEDS} AND load_disconnected_mw > 0",
}


@dataclass(frozen=True, kw_only=True)
class Row:
    """One contingency's answer. The totals are None if it is infeasible or failed.

    `reason` says why there is no plan, or why the plan is in doubt. The fields from `violations` on are about the
    grid before any action, and that count is None if its power flow has no solution.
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
    load_disconnected_mw: float | None = None
    violations: int | None = None
    worst_violation: str = ""
    worst_loading_percent: float | None = None
    lowest_voltage: float | None = None
    highest_voltage: float | None = None


def row_of(contingency: Contingency, plan: Plan) -> Row:
    shed = tuple(action.bus for action in plan.actions if action.kind in LOSSES and (action.mw or action.mvar))
    before = plan.before
    totals = {name: getattr(plan, name) for name in TOTALS} | {name: getattr(before, name) for name in FIGURES}
    totals["violations"] = len(before.violations) if before.converged else None
    totals["worst_violation"] = "".join(map(str, before.violations[:1])) if before.converged else NO_SOLUTION
    reason = plan.reason or "; ".join(doubts_of(plan))
    return Row(**_what_is_lost(contingency), status=plan.status, reason=reason, shed_buses=shed, **totals)


def row_with(contingency: Contingency, fields: dict[str, Any]) -> Row:
    return Row(**_what_is_lost(contingency), **fields)


def _what_is_lost(contingency: Contingency) -> dict[str, Any]:
    windings = (event.place for event in contingency.events if event.what == "branch" and not event.value)
    branches = tuple(sorted({*contingency.branches, *windings}))
    return {"branches": branches, "generators": contingency.generators, "label": contingency.label}


def failed_row(contingency: Contingency, reason: str) -> Row:
    return Row(**_what_is_lost(contingency), status="failed", reason=reason)


def flattened(row: Row) -> tuple[Any, ...]:
    """In the order of `COLUMNS`, with lists as numbers between spaces."""
    return itemgetter(*COLUMNS)(vars(row) | {name: " ".join(map(str, getattr(row, name))) for name in _LISTS})


class Screen(Presentable):
    """A row for each contingency, in the order asked for. Rows stay on disk until they are read.

    `undamaged` is None for one from `read_screen`, since a store holds no case.
    """

    def __init__(
        self, database: sqlite3.Connection, undamaged: Plan | None, warnings: tuple[str, ...], source: Path | None
    ) -> None:
        self._database, self._source = database, source
        self.undamaged, self.warnings = undamaged, warnings
        self.release: str = about(database)["release"]
        weakref.finalize(self, database.close)

    def __len__(self) -> int:
        return sum(self.counts().values())

    def __iter__(self) -> Iterator[Row]:
        return self._select("ORDER BY position")

    def __repr__(self) -> str:
        return f"<Screen of {facts_of(self)['case']}: {len(self)} contingencies>"

    def counts(self) -> dict[str, int]:
        """How many rows have each status."""
        found = dict(self._database.execute("SELECT status, count(*) FROM result GROUP BY status"))
        return {status: found.get(status, 0) for status in ("intact", "restored", "infeasible", "failed")}

    def worst(self, count: int = 10) -> list[Row]:
        """Failed and infeasible rows come first: nobody knows how bad they are."""
        return list(
            self._select("ORDER BY status != 'failed', status != 'infeasible', severity DESC, position LIMIT ?", count)
        )

    def superseded(self) -> Iterator[Row]:
        """The rows of other releases, which a resume has set aside."""
        return self._select("ORDER BY rowid", table="superseded")

    def write_csv(self, path: PathLike) -> None:
        check_writable(path, source_of(self))
        with write_atomically(path) as file:
            writer = csv.writer(file)
            writer.writerow(COLUMNS)
            writer.writerows(map(as_text, flattened(row)) for row in self)

    def _select(self, clause: str, *values: Any, table: str = "result") -> Iterator[Row]:
        for record in self._database.execute(f"SELECT {', '.join(COLUMNS)} FROM {table} {clause}", values):
            fields: dict[str, Any] = dict(zip(COLUMNS, record, strict=True))
            fields |= {name: tuple(map(int, fields[name].split())) for name in _LISTS}
            fields["worst_violation"] = fields["worst_violation"] or ""  # which format 1 lacks
            yield Row(**fields)


def read_screen(path: PathLike) -> Screen:
    """The screen in a store of any release, as it was stored. The path may also be that of the CSV beside it."""
    store = beside if (beside := Path(f"{path}{SUFFIX}")).is_file() else Path(path)
    database = stored_copy(store)
    return Screen(database, None, tuple(about(database).get("warnings", ())), store)


def facts_of(screen: Screen) -> dict[str, Any]:
    """What the store says of itself. Format 1 has only the release."""
    return {"case": screen._source and screen._source.name} | about(screen._database)


def source_of(screen: Screen) -> Path | None:
    """The file that no output may replace."""
    return screen._source


def count_of(screen: Screen, condition: str) -> int:
    return int(screen._database.execute(f"SELECT count(*) FROM result WHERE {condition}").fetchone()[0])


def restored(screen: Screen, kind: str, most: int) -> tuple[list[Row], int]:
    """The worst of one of the `KINDS`, and how many there are."""
    condition = f"status = 'restored' AND {KINDS[kind]}"
    worst = screen._select(f"WHERE {condition} ORDER BY severity DESC, position LIMIT ?", most)
    return list(worst), count_of(screen, condition)


def plans_in_doubt(screen: Screen) -> Iterator[Row]:
    return screen._select("WHERE severity IS NOT NULL AND reason != '' ORDER BY position")
