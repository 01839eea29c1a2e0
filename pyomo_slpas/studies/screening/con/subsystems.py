"""The sets of buses that a `.sub` file defines."""

import re
from pathlib import Path

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.studies.screening.con.text import NUMBER, WORD, Buses, Faults, bare, statements

_COLUMNS = {"BUS": Bus.NUMBER, "AREA": Bus.AREA, "ZONE": Bus.ZONE, "KV": Bus.BASE_KV}
_ONE = re.compile(rf"(BUS|AREA|ZONE|KV) {WORD}", re.I)
_RANGE = re.compile(rf"(BUS(?=ES)|AREA(?=S)|ZONE(?=S)|KV(?=RANGE))(?:ES|S|RANGE) {NUMBER} {NUMBER}", re.I)


def selected(statement: str, case: Case, buses: Buses) -> tuple[int, Mask]:
    """The column that it goes by, and the buses."""
    if match := _RANGE.fullmatch(statement):
        low, high = float(match[2]), float(match[3])
    elif (match := _ONE.fullmatch(statement)) and match[1].upper() == "BUS":
        low = high = buses(match[2])
    elif match and re.fullmatch(NUMBER, match[2]):
        low = high = float(match[2])
    else:
        raise InputError(f"cannot select buses by {statement[:60]!r}")
    column = _COLUMNS[match[1].upper()]
    return column, (low <= case.bus[:, column]) & (case.bus[:, column] <= high)


def subsystem(name: str, beside: Path, case: Case, buses: Buses) -> Mask:
    """From the `.sub` file of the list's own name, or else the one in its folder that defines it."""
    files = sorted(file for file in beside.parent.iterdir() if file.suffix.lower() == ".sub")
    files = [file for file in files if file.stem == beside.stem] or files
    found = {file.name: block for file in files if (block := _block(file, name)) is not None}
    if len(found) > 1:
        raise InputError(f"{' and '.join(found)} each define the subsystem {name!r}; name one {beside.stem}.sub")
    if not found and name.upper() != "ALL":
        raise InputError(f"no .sub file beside the list defines the subsystem {name!r}")
    for file, block in found.items():
        return _buses(beside.parent / file, block, case, buses)
    return np.ones(len(case.bus), dtype=bool)


def _block(path: Path, name: str) -> list[tuple[int, str]] | None:
    block: list[tuple[int, str]] | None = None
    depth = 1
    for line, statement in statements(path):
        word, _, rest = statement.upper().partition(" ")
        if block is None:
            block = [] if word in ("SUBSYSTEM", "SYSTEM") and bare(rest) == name.upper() else None
        elif not (depth := depth + (word in ("JOIN", "PARTICIPATE")) - (word == "END")):
            return block
        else:
            block.append((line, statement))
    if block is not None:
        raise InputError(f"{path}: the subsystem {name!r} has no END")
    return None


def _buses(path: Path, block: list[tuple[int, str]], case: Case, buses: Buses) -> Mask:
    """Statements add up. In a JOIN, those of different kinds narrow each other."""
    chosen, skipped = np.zeros((2, len(case.bus)), dtype=bool)
    joined: dict[int, Mask] = {}
    inside, faults = "", Faults(path)
    for line, statement in block:
        word, _, rest = statement.upper().partition(" ")
        if word in ("JOIN", "PARTICIPATE", "END"):
            chosen |= np.all(list(joined.values()), axis=0) if joined else False
            inside, joined = word, {}
        elif inside != "PARTICIPATE" and word not in ("BUSNAMES", "BUSNUMBERS"):
            with faults.at(line):
                column, found = selected(rest if word == "SKIP" else statement, case, buses)
                if word == "SKIP":
                    skipped |= found
                elif inside == "JOIN":
                    joined[column] = joined.get(column, False) | found
                else:
                    chosen |= found
    faults.refuse()
    return chosen & ~skipped
