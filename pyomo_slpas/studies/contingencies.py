"""The outages to study: combinations, a seeded sample of them, or a list."""

import itertools
import math
import numbers
import os
import random
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.tabular import Row, read_rows
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Gen
from pyomo_slpas.grid.formats.matlab.library import INDEX_CONSTANTS
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.reader import find_file, read_matlab

ELEMENTS = ("branches", "generators", "both")
MAX_COUNT = 5_000_000  # about two days on one core for a grid of 2,000 buses
_HEADINGS = {
    "branches": ("branch", "lines", "line"),
    "generators": ("generator", "gens", "gen"),
    "label": ("name", "contingency"),
}
BRANCH, GENERATOR = 0, 1
Element = tuple[int, int]  # BRANCH or GENERATOR, and its 1-based row
Outages = frozenset[Element]
_KEYS = {BRANCH: "branches", GENERATOR: "generators"}
_STATUS_COLUMNS = {
    (INDEX_CONSTANTS["CT_TBRCH"], Branch.STATUS + 1): BRANCH,
    (INDEX_CONSTANTS["CT_TGEN"], Gen.STATUS + 1): GENERATOR,
}


class Contingency(NamedTuple):
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    label: str = ""

    @classmethod
    def of(cls, elements: Iterable[Element], label: str = "") -> "Contingency":
        listed = sorted(set(elements))
        branches, generators = (tuple(row for kind, row in listed if kind == each) for each in (BRANCH, GENERATOR))
        return cls(branches, generators, label)


class Selection(NamedTuple):
    total: int
    items: Callable[[], Iterator[Contingency]]  # lazy, so that memory does not grow with the count
    description: Any  # tells this selection from any other, for a resume


def elements_in_service(case: Case, elements: str) -> list[Element]:
    if elements not in ELEMENTS:
        raise InputError(f"the elements must be {', '.join(ELEMENTS[:2])} or both, not {elements!r}")
    network = Network(case)
    kinds = {
        BRANCH: network.branch_on & (elements != "generators"),
        GENERATOR: network.gen_on & (elements != "branches"),
    }
    return [(kind, row + 1) for kind, on in kinds.items() for row in np.flatnonzero(on).tolist()]


def check_whole(name: str, value: Any, lowest: int = 1, highest: float = math.inf) -> None:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
        reach = f"from {lowest} up" if highest == math.inf else f"from {lowest} to {highest:,}"
        raise InputError(f"{name} must be a whole number {reach}, not {value!r}")


def combinations(case: Case, elements: str, k: int, sample: int | None, seed: int) -> Selection:
    pool = elements_in_service(case, elements)
    if not pool:
        raise InputError(f"{case.name}: there are no {elements.replace('both', 'branches or generators')} in service")
    check_whole("k", k, 1, len(pool))
    count = math.comb(len(pool), k)
    if sample is not None:
        check_whole("the sample size", sample, 1, MAX_COUNT)
        check_whole("the seed", seed, 0)
    if sample is None or sample >= count:
        if count > MAX_COUNT:
            shown = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
            raise InputError(
                f"{case.name}: {k} of {len(pool)} elements make {shown} combinations, above the limit of "
                f"{MAX_COUNT:,}; screen a seeded sample with --sample N, or search with slpas attack"
            )
        return Selection(count, lambda: map(Contingency.of, itertools.combinations(pool, k)), [elements, int(k)])
    return Selection(sample, lambda: _sampled(pool, k, sample, seed), [elements, int(k), int(sample), int(seed)])


def _sampled(pool: list[Element], k: int, sample: int, seed: int) -> Iterator[Contingency]:
    draw = random.Random(int(seed)).random  # the one method whose stream Python promises to keep
    seen: set[int] = set()
    while len(seen) < sample:
        chosen: set[int] = set()
        for top in range(len(pool) - k, len(pool)):  # Floyd's algorithm
            pick = int(draw() * (top + 1))
            chosen.add(top if pick in chosen else pick)
        if (key := hash(tuple(sorted(chosen)))) not in seen:
            seen.add(key)
            yield Contingency.of(pool[index] for index in chosen)


def listed(case: Case, source: Any) -> Selection:
    """From a CSV file, a MATPOWER change table, or Python values."""
    if isinstance(source, str | os.PathLike):
        path = find_file(os.fspath(source), "change table")
        entries = _change_table(path) if path.suffix.lower() == ".m" else _csv(path)
    else:
        entries = [(f"contingency {number}", _from_python(item, number)) for number, item in enumerate(source, 1)]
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
    return Selection(len(items), lambda: iter(items), items)


def _from_python(item: Any, number: int) -> Contingency:
    fields = item if isinstance(item, Mapping) else {"branches": item}
    elements = []
    for key in fields.keys() - _HEADINGS.keys():
        raise InputError(f"contingency {number}: unknown key {key!r}; the keys are {', '.join(_HEADINGS)}")
    for kind, key in _KEYS.items():
        rows = fields.get(key, ())
        for row in rows if isinstance(rows, Iterable) and not isinstance(rows, str) else [rows]:
            check_whole(f"contingency {number}: a row", row)
            elements.append((kind, int(row)))
    return Contingency.of(elements, str(fields.get("label", "")))


def _csv(path: Path) -> list[tuple[str, Contingency]]:
    entries = []
    for row in read_rows(path, _HEADINGS, keys=["branches", "generators"]):
        elements = [(kind, number) for kind, key in _KEYS.items() for number in _rows(row, key)]
        if row.cells.get("label", "").lower().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise row.error("this looks like a spreadsheet's total and not a contingency; delete or rename the row")
        if not elements:
            raise row.error("this row names no branch and no generator")
        entries.append((row.place, Contingency.of(elements, row.cells.get("label", ""))))
    return entries


def _rows(row: Row, column: str) -> list[int]:
    words = row.cells.get(column, "").split()
    digits = [word.rstrip(",;") for word in words]
    # Spreadsheets write whole numbers as 12, 12.0, 12,00 or 1.2E+01.
    if not all(re.fullmatch(r"\d{1,12}([.,]0{1,2})?|\d([.,]\d+)?[eE]\+?0?\d", word) for word in digits) or any(
        float(word.replace(",", ".")) % 1 for word in digits
    ):
        raise row.error(f"{column} {row.cells[column]!r} is not a list of row numbers with spaces between them")
    return [int(float(word.replace(",", "."))) for word in digits]


def _change_table(path: Path) -> list[tuple[str, Contingency]]:
    workspace, _, _ = read_matlab(path)
    name = ((workspace.outputs or ["chgtab"])[0],)
    table, lines = workspace.values.get(name), workspace.lines.get(name, [1])
    if not isinstance(table, np.ndarray) or table.shape[1] != 7:
        raise InputError(f"{path}, line {lines[0]}: '{name[0]}' is not a change table of 7 columns")
    groups: dict[float, tuple[str, list[Element]]] = {}
    for index, (label, _, which, row, column, change, value) in enumerate(table.tolist()):
        place = f"{path}, line {lines[min(index, len(lines) - 1)]}"
        kind = _STATUS_COLUMNS.get((which, column))
        if kind is None or value != 0 or change == INDEX_CONSTANTS["CT_ADD"] or not float(row).is_integer():
            raise InputError(f"{place}: only changes that set BR_STATUS or GEN_STATUS of one row to 0 can be screened")
        groups.setdefault(label, (place, []))[1].append((kind, int(row)))
    return [(place, Contingency.of(elements, f"{label:.15g}")) for label, (place, elements) in groups.items()]
