"""The results of a screen."""

import csv
import sqlite3
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

from pyomo_slpas._util.errors import InputError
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
_WORST_FIRST = "status != 'failed', status != 'infeasible', severity DESC, position"
_WORST_SCENARIOS = f"""SELECT * FROM (
    SELECT *, row_number() OVER (PARTITION BY branches, generators, label ORDER BY {_WORST_FIRST}) AS place FROM result
) WHERE place = 1"""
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
    scenario: str = ""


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
    """Of a sequence, the first outage's rows come first."""
    branches, generators = [], []
    for each in filter(None, (contingency.first, contingency)):
        windings = (event.place for event in each.events if event.what == "branch" and not event.value)
        branches += sorted({*each.branches, *windings})
        generators += sorted(each.generators)
    label, scenario = contingency.title or contingency.label, contingency.scenario.label if contingency.scenario else ""
    return {"branches": tuple(branches), "generators": tuple(generators), "label": label, "scenario": scenario}


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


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
        database.execute(
            f"CREATE TEMP VIEW worst AS {_WORST_SCENARIOS if has_scenarios(self) else 'SELECT * FROM result'}"
        )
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
        return list(self._select(f"ORDER BY {_WORST_FIRST} LIMIT ?", count))

    def worst_scenarios(self) -> list[Row]:
        """For each contingency its worst row, ranked as by `worst`."""
        return list(self._select(f"ORDER BY {_WORST_FIRST}", table="worst"))

    def superseded(self) -> Iterator[Row]:
        """The rows of other releases, which a resume has set aside."""
        return self._select("ORDER BY rowid", table="superseded")

    def write_csv(self, path: PathLike) -> None:
        check_writable(path, source_of(self))
        with write_atomically(path) as file:
            writer = csv.writer(file)
            writer.writerow(columns := columns_of(self))
            writer.writerows(map(as_text, flattened(row)[: len(columns)]) for row in self)

    def _select(self, clause: str, *values: Any, table: str = "result") -> Iterator[Row]:
        for record in self._database.execute(f"SELECT {', '.join(COLUMNS)} FROM {table} {clause}", values):
            fields: dict[str, Any] = dict(zip(COLUMNS, record, strict=True))
            fields |= {name: tuple(map(int, fields[name].split())) for name in _LISTS}
            fields |= {name: fields[name] or "" for name in ("worst_violation", "scenario")}  # which old formats lack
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


def count_of(screen: Screen, condition: str, table: str = "result") -> int:
    return int(screen._database.execute(f"SELECT count(*) FROM {table} WHERE {condition}").fetchone()[0])


def has_scenarios(screen: Screen) -> bool:
    return count_of(screen, "scenario != ''") > 0


def columns_of(screen: Screen) -> tuple[str, ...]:
    return COLUMNS if has_scenarios(screen) else COLUMNS[:-1]


def without_a_plan(screen: Screen, most: int) -> tuple[list[Row], int]:
    """The first of them, and how many there are. Here and in `restored`, a contingency counts by its worst row."""
    rows = screen._select(f"WHERE severity IS NULL ORDER BY {_WORST_FIRST} LIMIT ?", most, table="worst")
    return list(rows), count_of(screen, "severity IS NULL", "worst")


def restored(screen: Screen, kind: str, most: int) -> tuple[list[Row], int]:
    """The worst of one of the `KINDS`, and how many there are."""
    condition = f"status = 'restored' AND {KINDS[kind]}"
    worst = screen._select(f"WHERE {condition} ORDER BY severity DESC, position LIMIT ?", most, table="worst")
    return list(worst), count_of(screen, condition, "worst")


def plans_in_doubt(screen: Screen) -> Iterator[Row]:
    return screen._select("WHERE severity IS NOT NULL AND reason != '' ORDER BY position")
