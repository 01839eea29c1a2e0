"""PSS/E's contingency lists, as far as they take branches, machines and buses out of service."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import read_text
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Contingency, Element

_VERB, _ID = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)", r"""('[^']*'|"[^"]*"|\S+)"""
_BRANCH = re.compile(
    rf"{_VERB} (?:BRANCH |LINE )?FROM BUS (\d+) TO BUS (\d+)(?: TO BUS (\d+))?(?: (?:CIRCUIT|CKT) {_ID})?", re.I
)
_MACHINE = re.compile(rf"{_VERB} (?:MACHINE|UNIT) {_ID} (?:FROM|AT) BUS (\d+)", re.I)
_BUS = re.compile(rf"{_VERB} BUS (\d+)", re.I)
_BEFORE_A_COMMENT = re.compile(r"""(?:'[^']*'|"[^"]*"|[^/!])*""")


def read_con(path: Path, directory: Directory) -> list[tuple[str, Contingency]]:
    entries: list[tuple[str, Contingency]] = []
    elements: list[Element] = []
    opened: tuple[str, str] | None = None  # the place and the label
    for place, statement in _statements(path):
        word, _, rest = statement.partition(" ")
        if word.upper() == "CONTINGENCY" and opened is None:
            opened, elements = (place, rest.strip("'\" ")), []
        elif word.upper() == "CONTINGENCY":
            break
        elif word.upper() == "END" and opened is not None:
            entries.append((opened[0], Contingency.of(elements, opened[1])))
            opened = None
        elif opened is not None:
            try:
                elements += _elements(statement, directory)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        elif word.upper() not in ("END", "BUSNUMBERS"):
            raise InputError(f"{place}: only CONTINGENCY blocks with bus numbers are read, not {statement[:60]!r}")
    if opened is not None:
        raise InputError(f"{opened[0]}: this contingency has no END")
    return entries


def _statements(path: Path) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_text(path)[0].split("\n"), 1):
        # A label may hold a slash, which elsewhere begins a comment.
        is_heading = line.lstrip().upper().startswith("CONTINGENCY")
        text = re.split(r"\s(?:/|!)(?=[^']*$)", line)[0] if is_heading else _BEFORE_A_COMMENT.findall(line)[0]
        words = text.split()
        if words and words[0].upper() != "COM" and not words[0].startswith("#"):
            yield f"{path}, line {number}", " ".join(words)


def _elements(statement: str, directory: Directory) -> list[Element]:
    if match := _BRANCH.fullmatch(statement):
        buses = [int(bus) for bus in match.groups()[:3] if bus]
        return [(BRANCH, directory.branch((*buses, (match[4] or "1").strip("'\" "))))]
    if match := _MACHINE.fullmatch(statement):
        return [(GENERATOR, directory.machine(int(match[2]), match[1].strip("'\" ")))]
    if not (match := _BUS.fullmatch(statement)):
        raise InputError(f"only outages of branches, machines and buses can be screened, not {statement[:60]!r}")
    case, bus = directory.case, int(match[1])
    if bus not in case.bus[:, Bus.NUMBER]:
        raise InputError(f"{case.name}: there is no bus {bus}")
    units = np.flatnonzero(case.gen[:, Gen.BUS] == bus) + 1
    return [(BRANCH, entry.row) for entry in directory.branches_at(bus)] + [(GENERATOR, row) for row in units.tolist()]
