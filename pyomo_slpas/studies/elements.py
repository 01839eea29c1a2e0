"""Tables with a row for each element, such as outage rates and repair times."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.tabular import Row, read_rows
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.naming import Directory, element_name
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element
from pyomo_slpas.studies.screening.lists import BUS_HEADINGS, elements_of

KINDS = {BRANCH: "branch", GENERATOR: "generator"}
ELEMENT_HEADINGS = {"branches": ("branch", "line"), "generators": ("generator", "gen", "unit"), **BUS_HEADINGS}
RATE_HEADINGS = {
    "unavailability": ("for", "forced_outage_rate", "outage_probability", "probability"),
    "failures_per_year": ("failure_rate", "outages_per_year", "lambda"),
    "repair_hours": ("mttr", "hours", "repair_time", "outage_duration"),
}
_STEMS = "branch line transformer trafo gen unit machine unavail fail repair outage rate mttr mttf hour duration prob"


def name_of(case: Case, element: Element) -> str:
    return element_name(case, KINDS[element[0]], element[1] - 1)


def table_rows(
    source: Any, what: str, headings: Mapping[str, Sequence[str]], keys: Sequence[str], stems: str
) -> list[Row]:
    """Of a CSV file, or of a list of dicts with its columns."""
    if isinstance(source, str | os.PathLike):
        rows = read_rows(source, headings, keys, stems)
    else:
        listed = list(source) if isinstance(source, Iterable) else [source]
        if not all(isinstance(each, Mapping) for each in listed):
            raise InputError(f"the {what} must be a CSV file, or a list of dicts with its columns")
        spellings = {spelling: name for name, others in headings.items() for spelling in (name, *others)}
        rows = [_as_a_row(f"{what}, entry {number}", each, spellings) for number, each in enumerate(listed, 1)]
    if not rows:
        raise InputError(f"{source if isinstance(source, str | os.PathLike) else what}: the list is empty")
    return rows


def _as_a_row(place: str, entry: Mapping[str, Any], spellings: dict[str, str]) -> Row:
    for key in entry.keys() - spellings.keys():
        raise InputError(f"{place}: unknown key {key!r}; the keys are {', '.join(dict.fromkeys(spellings.values()))}")
    cells = {spellings[key]: str(value) for key, value in entry.items() if value is not None}
    return Row(place, cells, decimal_comma=False)


class Elements:
    """Finds one by its row, its buses, or the name that plans give it. A machine also goes by BUS:ID."""

    def __init__(self, case: Case) -> None:
        self._case, self._directory = case, Directory(case)

    def rows(self, source: Any, what: str) -> Iterator[tuple[Element, Row]]:
        seen: set[Element] = set()
        for row in table_rows(
            source, what, ELEMENT_HEADINGS | RATE_HEADINGS, ["branches", "generators", "from_bus"], _STEMS
        ):
            if (element := self.of(row)) in seen:
                raise row.error(f"{name_of(self._case, element)} is listed twice")
            seen.add(element)
            yield element, row

    def of(self, row: Row) -> Element:
        """A winding or a section stands for its whole element."""
        found, cells = [], dict(row.cells)
        for kind, column in ((BRANCH, "branches"), (GENERATOR, "generators")):
            text = cells.get(column, "")
            if kind == GENERATOR and (match := re.fullmatch(r"(\d{1,15}):(\S+)", text)):
                try:
                    found.append((kind, self._directory.machine(int(match[1]), match[2])))
                except InputError as error:
                    raise row.error(str(error)) from None
            elif text[:1].isalpha() and (named := self._names.get((kind, text.casefold()))):
                found.append(named)
            else:
                continue
            del cells[column]
        if len(found := found + elements_of(row._replace(cells=cells), self._directory)) != 1:
            raise row.error("a row must name one branch or one generator")
        (kind, number), size = found[0], len(self._case.gen if found[0][0] == GENERATOR else self._case.branch)
        if not 1 <= number <= size:
            raise row.error(f"{self._case.name} has no {KINDS[kind]} {number}; rows run from 1 to {size}")
        return kind, self._directory.parts(number)[0] if kind == BRANCH else number

    @cached_property
    def _names(self) -> dict[tuple[int, str], Element]:
        sizes = {BRANCH: len(self._case.branch), GENERATOR: len(self._case.gen)}
        every = [(kind, row) for kind, size in sizes.items() for row in range(size, 0, -1)]
        return {(each[0], name_of(self._case, each).casefold()): each for each in every}
