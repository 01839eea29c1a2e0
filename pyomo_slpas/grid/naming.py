"""Finds a branch by its buses and circuit, and a machine by its bus and identifier."""

import numbers
import re
from collections import Counter, defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.details import BranchDetail, padded

if TYPE_CHECKING:
    from pyomo_slpas.grid.case import Case

NAME = re.compile(r"(\d{1,15})-(\d{1,15})(?:-(\d{1,15}))?(?::([^\s:]+))?")


class Entry(NamedTuple):
    row: int  # 1-based; of a three-winding transformer, its first winding's
    buses: tuple[int, ...]
    circuit: str

    def __str__(self) -> str:
        return f"{'-'.join(map(str, self.buses))}:{self.circuit} (row {self.row})"


def is_name(given: Any) -> bool:
    return isinstance(given, tuple | list) or (isinstance(given, str) and bool(NAME.fullmatch(given.strip())))


def element_name(case: "Case", element: str, row: int) -> str:
    """As the source calls it, or else by its buses, with its place among those that share them. The row is 0-based."""
    if name := case.details.name(element, row):
        return name
    if element == "bus":
        return f"bus {case.bus[row, Bus.NUMBER]:.0f}"
    if element == "generator":
        label, alike = f"generator at bus {case.gen[row, Gen.BUS]:.0f}", case.gen[:, Gen.BUS] == case.gen[row, Gen.BUS]
    else:
        kind, table = ("branch", case.branch) if element == "branch" else ("DC line", case.dcline)
        (start, end), starts, ends = table[row, :2], table[:, 0], table[:, 1]
        label = f"{kind} {start:.0f}-{end:.0f}"
        alike = ((starts == start) & (ends == end)) | ((starts == end) & (ends == start))
    return f"{label}:{alike[: row + 1].sum()}" if alike.sum() > 1 else label


class Directory:
    """Where a source has no circuits, parallel branches are 1, 2, ... in the order of their rows."""

    def __init__(self, case: "Case") -> None:
        self.case = case

    @cached_property
    def _at(self) -> dict[int, list[Entry]]:
        case, at = self.case, defaultdict(list)
        groups = self._groups.astype(int).tolist()
        elements: dict[int, list[int]] = defaultdict(list)
        for row, ends in enumerate(case.branch[:, : Branch.TO + 1].astype(int).tolist(), 1):
            elements[row if groups[row - 1] in case.details.lines else groups[row - 1] or row] += ends
        seen, inner = Counter[frozenset[int]](), set(case.details.inner_buses)
        for row, ends in elements.items():
            buses = case.details.terminals.get(row) or tuple(bus for bus in ends if bus not in inner)
            seen[frozenset(buses)] += 1
            circuit = "".join(case.details.circuits[row - 1 : row]) or str(seen[frozenset(buses)])
            for bus in set(buses):
                at[bus].append(Entry(row, buses, circuit))
        for row, (pair, circuit) in case.details.lines.items():
            for bus in pair:
                at[bus].append(Entry(row, pair, circuit))
        return at

    def branches_at(self, bus: int) -> list[Entry]:
        return self._at.get(bus, [])

    @cached_property
    def _groups(self) -> Floats:
        return padded(self.case.details.branch, len(self.case.branch))[:, BranchDetail.GROUP]

    def parts(self, row: int) -> list[int]:
        """The 1-based rows of all windings or sections that go with this one."""
        return ((self._groups == group).nonzero()[0] + 1).tolist() if (group := self._groups[row - 1]) else [row]

    def buses_of(self, row: int) -> tuple[int, ...]:
        """The source's own, at the ends of the whole element."""
        first, details = self.parts(row)[0], self.case.details
        if first in details.lines:
            return details.lines[first][0]
        ends = self.case.branch[[each - 1 for each in self.parts(row)], : Branch.TO + 1].astype(int).ravel().tolist()
        return tuple(bus for bus in details.terminals.get(first) or ends if bus not in details.inner_buses)

    def branch(self, name: Any) -> int:
        """The 1-based row of "4-5", "4-5:2", "4-5-6:1", (4, 5) or (4, 5, "2"). Either direction will do."""
        buses, circuit = self._parsed(name)
        between = [entry for entry in self.branches_at(buses[0]) if Counter(buses) <= Counter(entry.buses)]
        named = [entry for entry in between if circuit is None or entry.circuit.upper() == circuit.upper()]
        named = [entry for entry in named if len(entry.buses) == len(buses)] or named
        shown = "-".join(map(str, buses)) + ("" if circuit is None else f":{circuit}")
        if len(named) > 1:
            raise InputError(f"{self.case.name}: branch {shown} is ambiguous; it may be {' or '.join(map(str, named))}")
        if not named:
            near = ", ".join(map(str, (between or self.branches_at(buses[0]))[:8]))
            raise InputError(f"{self.case.name}: there is no branch {shown}{near and '; there are ' + near}")
        return named[0].row

    def _parsed(self, name: Any) -> tuple[tuple[int, ...], str | None]:
        if isinstance(name, str) and (match := NAME.fullmatch(name.strip())):
            return tuple(int(part) for part in match.groups()[:3] if part), match[4]
        parts = list(name) if isinstance(name, tuple | list) else []
        circuit = str(parts.pop()).strip() if len(parts) == 4 or (parts and isinstance(parts[-1], str)) else None
        if len(parts) not in (2, 3) or not all(isinstance(part, numbers.Real) and part % 1 == 0 for part in parts):
            raise InputError(f"{self.case.name}: {name!r} names no branch; write (4, 5) or (4, 5, '2')")
        buses = tuple(map(int, parts))
        is_transformer = any(sorted(entry.buses) == sorted(buses) for entry in self.branches_at(buses[0]))
        if len(buses) == 3 and circuit is None and not is_transformer:  # the circuit was written as a number
            return buses[:2], str(buses[2])
        return buses, circuit

    def machine(self, bus: int, identifier: str) -> int:
        """The 1-based row. Where a source has no identifiers, a bus's units are 1, 2, ..."""
        rows = (self.case.gen[:, Gen.BUS] == bus).nonzero()[0].tolist()
        filed = self.case.details.unit_ids
        known = {
            ("".join(filed[row : row + 1]) if any(filed) else str(place)): row for place, row in enumerate(rows, 1)
        }
        for name, row in known.items():
            if name.upper() == identifier.upper():
                return row + 1
        others = ", ".join(filter(None, known))
        raise InputError(f"{self.case.name}: bus {bus} has no machine {identifier}{others and '; it has ' + others}")
