"""Contingencies from a list: a CSV file, a PSS/E `.con` file, a MATPOWER change table, or Python values."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas._util.tabular import Row, read_rows
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Gen
from pyomo_slpas.grid.formats.matlab.library import INDEX_CONSTANTS
from pyomo_slpas.grid.formats.matpower import read_matlab
from pyomo_slpas.grid.naming import Directory, is_name
from pyomo_slpas.grid.reader import find_file
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Contingency, Element, Selection, check_whole
from pyomo_slpas.studies.screening.con.reader import read_con

Reader = Callable[[Path, Directory], list[tuple[str, Contingency]]]
_HEADINGS = {
    "branches": ("branch", "lines", "line"),
    "generators": ("generator", "gens", "gen"),
    "label": ("name", "contingency"),
}
BUS_HEADINGS = {
    "from_bus": ("from", "fbus", "from_bus_number"),
    "to_bus": ("to", "tbus", "to_bus_number"),
    "circuit": ("ckt", "circuit_id"),
}
# A heading with one of these may name something else that is to go out.
_STEMS = "branch line transformer trafo xfmr cable gen unit machine plant bus circuit ckt element shunt dc from to"
_KEYS = {BRANCH: "branches", GENERATOR: "generators"}
_STATUS_COLUMNS: dict[tuple[float, float], int] = {
    (INDEX_CONSTANTS["CT_TBRCH"], Branch.STATUS + 1): BRANCH,
    (INDEX_CONSTANTS["CT_TGEN"], Gen.STATUS + 1): GENERATOR,
}


def listed(case: Case, source: Any) -> Selection:
    directory, encoding, warnings = Directory(case), "utf-8", list[str]()
    if isinstance(source, str | os.PathLike):
        path = find_file(os.fspath(source), "change table")
        readers: dict[str, Reader] = {".m": _change_table, ".con": partial(read_con, warnings=warnings)}
        entries = readers.get(path.suffix.lower(), _csv)(path, directory)
        encoding = read_text(path)[1]
    else:
        entries = [
            (f"contingency {number}", _from_python(item, number, directory)) for number, item in enumerate(source, 1)
        ]
    for place, contingency in entries:
        for kind, rows, size in (
            ("branch", contingency.branches, len(case.branch)),
            ("generator", contingency.generators, len(case.gen)),
        ):
            for row in rows:
                if not 1 <= row <= size:
                    raise InputError(f"{place}: {case.name} has no {kind} {row}; rows run from 1 to {size}")
    if not entries:
        raise InputError(f"{source if isinstance(source, str | os.PathLike) else 'contingencies'}: the list is empty")
    items = [contingency for _, contingency in entries]
    warnings += guess_warning(encoding, f"the labels of {source}", "".join(item.label for item in items))
    return Selection(len(items), lambda: iter(items), repr(items), tuple(warnings))


def _named(directory: Directory, name: Any, place: str) -> Element:
    try:
        return BRANCH, directory.branch(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _from_python(item: Any, number: int, directory: Directory) -> Contingency:
    """A tuple of numbers is rows that go together, so a branch's buses need a circuit or a list around them."""
    fields = item if isinstance(item, Mapping) else {"branches": item}
    elements = []
    for key in fields.keys() - _HEADINGS.keys():
        raise InputError(f"contingency {number}: unknown key {key!r}; the keys are {', '.join(_HEADINGS)}")
    for kind, key in _KEYS.items():
        filed = fields.get(key, ())
        rows: Any = list(filed) if isinstance(filed, Iterable) and not isinstance(filed, str) else [filed]
        ends_in_a_circuit = len(rows) > 2 and isinstance(rows[-1], str) and not is_name(rows[-1])
        for row in [rows] if ends_in_a_circuit else rows:
            if kind == BRANCH and is_name(row):
                elements.append(_named(directory, row, f"contingency {number}"))
                continue
            check_whole(f"contingency {number}: a row", row)
            elements.append((kind, int(row)))
    return Contingency.of(elements, str(fields.get("label", "")))


def _csv(path: Path, directory: Directory) -> list[tuple[str, Contingency]]:
    entries = []
    for row in read_rows(path, _HEADINGS | BUS_HEADINGS, keys=["branches", "generators", "from_bus"], stems=_STEMS):
        elements = elements_of(row, directory)
        if row.cells.get("label", "").lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise row.error("this looks like a spreadsheet's total and not a contingency; delete or rename the row")
        if not elements:
            raise row.error("this row names no branch and no generator")
        entries.append((row.place, Contingency.of(elements, row.cells.get("label", ""))))
    return entries


def elements_of(row: Row, directory: Directory) -> list[Element]:
    """From the columns `branches` and `generators`, and those of a branch's buses, in their written order."""
    found = []
    for kind, column in _KEYS.items():
        for word in _words(row, column):
            is_named = kind == BRANCH and is_name(word)
            found.append(_named(directory, word, row.place) if is_named else (kind, _number(row, column, word)))
    return found + [_named(directory, name, row.place) for name in _name_in_columns(row)]


def _words(row: Row, column: str) -> list[str]:
    return [word.rstrip(",;") for word in row.cells.get(column, "").split()]


def _name_in_columns(row: Row) -> list[Any]:
    if not (row.cells.get("from_bus") or row.cells.get("to_bus")):
        return []
    ends, circuit = [row.number(column) for column in ("from_bus", "to_bus")], row.cells.get("circuit", "").strip("' ")
    if None in ends:
        raise row.error("a branch needs both of its buses")
    return [[*ends, re.sub(r"[.,]0+$", "", circuit)] if circuit else ends]


def _number(row: Row, column: str, word: str) -> int:
    # Spreadsheets write whole numbers as 12, 12.0, 12,00 or 1.2E+01.
    if not re.fullmatch(r"\d{1,12}([.,]0{1,2})?|\d([.,]\d+)?[eE]\+?0?\d", word) or float(word.replace(",", ".")) % 1:
        raise row.error(
            f"{column} {row.cells[column]!r} is not a list of row numbers or FROM-TO:CIRCUIT with spaces between them"
        )
    return int(float(word.replace(",", ".")))


def change_table(path: Path) -> list[tuple[str, list[float]]]:
    """Its rows, each after where it is written."""
    workspace, _, _ = read_matlab(path)
    name = ((workspace.outputs or ["chgtab"])[0],)
    table, lines = workspace.values.get(name), workspace.lines.get(name, [1])
    if not isinstance(table, np.ndarray) or table.shape[1] != 7:
        raise InputError(f"{path}, line {lines[0]}: '{name[0]}' is not a change table of 7 columns")
    return [(f"{path}, line {lines[min(index, len(lines) - 1)]}", row) for index, row in enumerate(table.tolist())]


def _change_table(path: Path, directory: Directory) -> list[tuple[str, Contingency]]:
    groups: dict[float, tuple[str, list[Element]]] = {}
    for place, (label, _, which, row, column, change, value) in change_table(path):
        kind = _STATUS_COLUMNS.get((which, column))
        if kind is None or value != 0 or change == INDEX_CONSTANTS["CT_ADD"] or not float(row).is_integer():
            raise InputError(f"{place}: only changes that set BR_STATUS or GEN_STATUS to 0 can be screened")
        count = len(directory.case.branch if kind == BRANCH else directory.case.gen)
        rows = [int(row)] if row else range(1, count + 1)  # row 0 means all
        groups.setdefault(label, (place, []))[1].extend((kind, each) for each in rows)
    return [(place, Contingency.of(elements, f"{label:.15g}")) for label, (place, elements) in groups.items()]
