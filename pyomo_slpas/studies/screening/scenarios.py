"""Load scenarios: from a CSV file, a MATPOWER change table, or Python values."""

import math
import numbers
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas._util.tabular import Row, read_rows
from pyomo_slpas.grid.case import Case, dispatchable_loads
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.formats.matlab.library import INDEX_CONSTANTS
from pyomo_slpas.grid.loading import LoadChange, LoadScenario, with_changes
from pyomo_slpas.grid.reader import find_file
from pyomo_slpas.studies.contingencies import MAX_COUNT, Contingency, Selection
from pyomo_slpas.studies.screening.lists import change_table

_HEADINGS = {
    "scenario": ("label", "name", "hour"),
    "area": ("area_number",),
    "zone": ("zone_number",),
    "bus": ("bus_i", "bus_id", "bus_number", "bus_no"),
    "scale": ("factor", "scale_factor", "load_scale"),
    "load_mw": ("mw", "load", "pd", "p_mw"),
}
_STEMS = "scal factor load mw mvar qd area zone bus demand scen"
_HOW = {INDEX_CONSTANTS[name]: how for name, how in (("CT_REP", "to"), ("CT_REL", "times"), ("CT_ADD", "by"))}
_KEEPS_MVAR = {INDEX_CONSTANTS["CT_LOAD_ALL_PQ"]: False, INDEX_CONSTANTS["CT_LOAD_ALL_P"]: True}
_FIXED_ONLY = {INDEX_CONSTANTS["CT_LOAD_FIX_PQ"]: False, INDEX_CONSTANTS["CT_LOAD_FIX_P"]: True}
BY_ZONE = "the table's areas are none of the case's, and so were taken as its zones"

Entry = tuple[str, str, LoadChange]  # where it is written, and its scenario's label


def under_scenarios(case: Case, selection: Selection, source: Any) -> Selection:
    """Each contingency under the first scenario, then each under the second, and so on."""
    scenarios, warnings = read_scenarios(case, source)
    if (total := selection.total * len(scenarios)) > MAX_COUNT:
        raise InputError(
            f"{len(scenarios):,} scenarios of {selection.total:,} contingencies are above the limit of {MAX_COUNT:,} "
            "rows; take fewer of either"
        )

    def items() -> Iterator[Contingency]:
        return (each._replace(scenario=scenario) for scenario in scenarios for each in selection.items())

    order = selection.order and [start + each for start in range(0, total, selection.total) for each in selection.order]
    return Selection(total, items, [selection.description, repr(scenarios)], (*selection.warnings, *warnings), order)


def read_scenarios(case: Case, source: Any) -> tuple[list[LoadScenario], list[str]]:
    """With the warnings."""
    warnings: list[str] = []
    if isinstance(source, str | os.PathLike):
        path = find_file(os.fspath(source), "change table")
        entries = list(_of_a_table(case, path, warnings) if path.suffix.lower() == ".m" else _of_a_csv(path))
        warnings += guess_warning(read_text(path)[1], f"the labels of {source}", "".join(each[1] for each in entries))
    else:
        entries = list(_of_python(source))
    if not entries:
        raise InputError(f"{source if isinstance(source, str | os.PathLike) else 'scenarios'}: there is no scenario")
    changes: dict[str, list[LoadChange]] = {}
    checked: set[tuple[Any, ...]] = set()
    for place, label, change in entries:
        if (
            kind := (*change[:3], change.value > 0, change.how == "by" and change.value)
        ) not in checked or change.value < 0:
            checked.add(kind)
            try:
                with_changes(case, [change])
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        changes.setdefault(label, []).append(change)
    return [LoadScenario(label, tuple(each)) for label, each in changes.items()], warnings


def _of_python(source: Any) -> Iterator[Entry]:
    if not isinstance(source, Mapping):
        raise InputError("scenarios are a file, or scale factors by name, as in {'summer': 1.1}")
    for label, factor in source.items():
        if not (isinstance(factor, numbers.Real) and 0 <= float(factor) < math.inf):
            raise InputError(f"the scenario {label!r} must be a scale factor from 0 up, not {factor!r}")
        yield f"the scenario {label!r}", str(label), LoadChange("all", 0, "times", float(factor))


def _of_a_csv(path: Path) -> Iterator[Entry]:
    rows, seen = read_rows(path, _HEADINGS, keys=["scale", "load_mw"], stems=_STEMS), set[tuple[Any, ...]]()
    for number, row in enumerate(rows, 1):
        change, is_named = _change(row), any("scenario" in each.cells for each in rows[:1])
        if not row.cells.get("scenario") and (is_named or (change.where == "all") != (_change(rows[0]).where == "all")):
            raise row.error("this row names no scenario")
        label = row.cells["scenario"] if is_named else str(number if change.where == "all" else 1)
        if (key := (label, change.where, change.number)) in seen:
            what = "the whole load" if change.where == "all" else f"{change.where} {change.number}"
            raise row.error(f"the scenario {label!r} gives {what} twice")
        seen.add(key)
        yield row.place, label, change


def _change(row: Row) -> LoadChange:
    places = [(where, number) for where in ("area", "zone", "bus") if (number := row.number(where)) is not None]
    amounts = [
        (how, value) for how, name in (("times", "scale"), ("to", "load_mw")) if (value := row.number(name)) is not None
    ]
    if len(places) > 1 or len(amounts) != 1:
        raise row.error("a row has either a scale or a load_mw, and at most one of an area, a zone and a bus")
    where, number = places[0] if places else ("all", 0.0)
    if number % 1:
        raise row.error(f"the {where} {row.cells[where]!r} is not a whole number")
    return LoadChange(where, int(number), *amounts[0])


def _of_a_table(case: Case, path: Path, warnings: list[str]) -> Iterator[Entry]:
    rows = change_table(path)
    areas = {row for _, (_, _, table, row, *_) in rows if table == INDEX_CONSTANTS["CT_TAREALOAD"]}
    # As in scenarios_ACTIVSg200, whose header asks for the two columns to be swapped.
    by_zone = bool(areas) and areas.isdisjoint(case.bus[:, Bus.AREA]) and areas <= set(case.bus[:, Bus.ZONE])
    warnings += [BY_ZONE] * by_zone
    columns = _KEEPS_MVAR | ({} if dispatchable_loads(case).any() else _FIXED_ONLY)
    for place, (label, _, table, row, column, how, value) in rows:
        is_by_area = table == INDEX_CONSTANTS["CT_TAREALOAD"]
        if not (is_by_area or table == INDEX_CONSTANTS["CT_TLOAD"]) or abs(column) not in columns or how not in _HOW:
            raise InputError(f"{place}: a scenario can only change all loads of the grid, an area or a bus")
        if row % 1 or not math.isfinite(value) or not (is_by_area or 0 <= row <= len(case.bus)):
            raise InputError(f"{place}: this is no row of {case.name}, or its value is no number")
        where = ("zone" if by_zone else "area") if is_by_area else "bus" if row else "all"
        number = case.bus[int(row) - 1, Bus.NUMBER] if where == "bus" else row
        yield place, f"{label:.15g}", LoadChange(where, int(number), _HOW[how], value, columns[abs(column)])
