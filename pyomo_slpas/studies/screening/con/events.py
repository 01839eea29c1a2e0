"""What one statement in a CONTINGENCY block does."""

import re
from collections.abc import Callable

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, bus_rows
from pyomo_slpas.grid.columns import Branch, Bus, DcLine, Gen
from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element
from pyomo_slpas.studies.events import Event, loads_at
from pyomo_slpas.studies.screening.con.text import NUMBER, WORD, Buses, bare

Effects = list[Element | Event]
_OUT, _IN = r"(?:OPEN|TRIP|DISCONNECT|REMOVE)", r"(?:CLOSE|ADD)"
_CHANGE = "SET|CHANGE|ALTER|MODIFY|INCREASE|RAISE|DECREASE|REDUCE"
_CIRCUIT = rf"(?: (?:CIRCUIT|CKT) {WORD})?"
BRANCH_NAME = rf"(?:BRANCH |LINE )?(?:FROM )?BUS {WORD} TO BUS {WORD}(?: TO BUS {WORD})?{_CIRCUIT}"
_WHAT, _AMOUNT = r"(LOAD|GENERATION|SHUNT)", rf"{NUMBER} ?(MW|MVAR|PERCENT|%)"


class Events:
    def __init__(self, directory: Directory) -> None:
        self._directory, self._case, self.buses = directory, directory.case, Buses(directory.case)
        rules: dict[str, Callable[..., Effects]] = {
            rf"({_OUT}|{_IN}) {BRANCH_NAME}": self._branch,
            rf"{_OUT} THREEWINDING AT BUS {WORD} TO BUS {WORD} TO BUS {WORD}{_CIRCUIT}": self._winding,
            rf"({_OUT}|{_IN}) (?:MACHINE|UNIT) {WORD} (?:FROM|AT|TO) BUS {WORD}": self._machine,
            rf"{_OUT} BUS {WORD}": lambda word: self.bus(self.buses(word)),
            rf"{_OUT} LOAD(?: {WORD})? (?:FROM|AT) BUS {WORD}": self._load,
            rf"{_OUT} (SHUNT|SWSHUNT)(?: {WORD})? (?:FROM|AT) BUS {WORD}": self._shunt,
            rf"BLOCK (TWOTERMDC|VSCDC|DCLINE) {WORD}": self._dc_line,
            rf"({_CHANGE}) BUS {WORD} {_WHAT} (TO|BY) {_AMOUNT}": self._change,
            rf"MOVE {_AMOUNT} {_WHAT} FROM BUS {WORD} TO BUS {WORD}": self._move,
        }
        self._rules = [(re.compile(pattern, re.I), rule) for pattern, rule in rules.items()]

    def of(self, statement: str) -> Effects:
        for pattern, rule in self._rules:
            if match := pattern.fullmatch(statement):
                return rule(*match.groups())
        raise InputError(f"cannot run {statement[:80]!r}")

    def branch_row(self, *words: str | None) -> int:
        """From two or three buses and a circuit."""
        return self._directory.branch((*(self.buses(word) for word in words[:3] if word), bare(words[3])))

    def _branch(self, verb: str, *words: str | None) -> Effects:
        row = self.branch_row(*words)
        if re.fullmatch(_OUT, verb, re.I):
            return [(BRANCH, row)]
        return [Event("branch", each, 1) for each in self._directory.parts(row)]

    def _winding(self, *words: str) -> Effects:
        return self._windings_at(self.branch_row(*words), self.buses(words[0]))

    def _windings_at(self, row: int, bus: int) -> Effects:
        parts = self._directory.parts(row)
        return [Event("branch", each, 0) for each in parts if bus in self._case.branch[each - 1, : Branch.TO + 1]]

    def _machine(self, verb: str, identifier: str, word: str) -> Effects:
        row = self._directory.machine(self.buses(word), bare(identifier))
        return [(GENERATOR, row) if re.fullmatch(_OUT, verb, re.I) else Event("generator", row, 1)]

    def bus(self, bus: int) -> Effects:
        """A three-winding transformer loses only its winding there."""
        effects: Effects = [(GENERATOR, row + 1) for row in np.flatnonzero(self._case.gen[:, Gen.BUS] == bus).tolist()]
        for entry in self._directory.branches_at(bus):
            effects += self._windings_at(entry.row, bus) if len(entry.buses) == 3 else [(BRANCH, entry.row)]
        lines = np.flatnonzero((self._case.dcline[:, : DcLine.TO + 1] == bus).any(axis=1))
        return effects + [Event("dcline", row + 1, 0) for row in lines.tolist()]

    def _load(self, identifier: str | None, word: str) -> Effects:
        case, bus = self._case, self.buses(word)
        name = f"load {bus}:{bare(identifier, '')}".upper()

        def named(element: str, rows: list[int]) -> list[int]:
            names = {row + 1: case.details.name(element, row).upper().removeprefix("GENERATION AT ") for row in rows}
            return [row for row, own in names.items() if own == name or (not identifier and own.startswith(name))]

        effects: Effects = [Event("one load", row, 0) for row in named("load", loads_at(case, bus))]
        effects += [
            (GENERATOR, row) for row in named("generator", np.flatnonzero(case.gen[:, Gen.BUS] == bus).tolist())
        ]
        is_the_whole = not identifier or (bare(identifier) == "1" and not loads_at(case, bus))  # as in MATPOWER
        if not effects and is_the_whole and _has_load(case, bus):
            return [Event("load", bus, 0, "times")]
        if not effects:
            raise InputError(f"{case.name}: bus {bus} has no load {bare(identifier, '')} in service".replace("  ", " "))
        return effects

    def _shunt(self, kind: str, identifier: str | None, word: str) -> Effects:
        case, bus, wanted = self._case, self.buses(word), bare(identifier, "").upper()
        found = [
            shunt.admittance
            for shunt in case.details.shunts
            if (shunt.bus, shunt.is_switched) == (bus, kind.upper() == "SWSHUNT")
            and wanted in ("", shunt.identifier.upper())
        ]
        if not case.details.shunts and wanted in ("", "1"):  # MATPOWER has one a bus
            return [Event("shunt", bus, 0, "times")]
        if not found:
            raise InputError(" ".join(f"{case.name}: bus {bus} has no {kind.upper()} {wanted} in service".split()))
        return [Event("one shunt", bus, -sum(found))]

    def _dc_line(self, kind: str, word: str) -> Effects:
        case, name = self._case, f"{'VSC' if kind.upper() == 'VSCDC' else 'DC'} LINE {bare(word).upper()}"
        for row in range(len(case.dcline)):
            if " ".join((case.details.name("dcline", row) or f"DC line {row + 1}").upper().split()) == name:
                return [Event("dcline", row + 1, 0)]
        raise InputError(f"{case.name}: there is no DC line {bare(word)[:40]!r}")

    def _change(self, verb: str, word: str, what: str, way: str, number: str, unit: str) -> Effects:
        amount = float(number) * (-1 if verb.upper() in ("DECREASE", "REDUCE") and way.upper() == "BY" else 1)
        if unit.upper() in ("PERCENT", "%"):
            return [Event(what.lower(), self.buses(word), amount / 100 + (way.upper() == "BY"), "times")]
        return [Event(what.lower(), self.buses(word), amount, f"{way.lower()} {unit.upper()}")]

    def _move(self, number: str, unit: str, what: str, start: str, end: str) -> Effects:
        (taken,) = self._change("DECREASE", start, what, "BY", number, unit)
        return [taken._replace(receiver=self.buses(end))]  # type: ignore[union-attr]


def _has_load(case: Case, bus: int) -> bool:
    return bool(case.bus[bus_rows(case, np.array([bus]))[0], [Bus.PD, Bus.QD]].any())
