"""IIDM's lines, transformers, boundary lines and switches, with their limits."""

import math
from collections import defaultdict
from collections.abc import Sequence

from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.details import BranchKind
from pyomo_slpas.grid.formats.draft import Section
from pyomo_slpas.grid.formats.iidm.tables import ENDLESS, Element, Tables, name_of
from pyomo_slpas.grid.ratings import ACTIVE, APPARENT, CURRENT, Rating, mva_of

_KINDS = {"APPARENT_POWER": APPARENT, "CURRENT": CURRENT, "ACTIVE_POWER": ACTIVE}
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}


class Branches:
    def __init__(self, tables: Tables) -> None:
        self._tables, self._draft = tables, tables.draft
        self._limits: dict[tuple[str, str], dict[int, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
        for row in tables.rows("loading_limits"):
            if row["selected"] and row["value"] < ENDLESS:
                by_duration = self._limits[row["element_id"], row["side"]][_KINDS[row["type"]]]
                seconds = row["acceptable_duration"]
                by_duration[seconds] = min(row["value"], by_duration.get(seconds, math.inf))
        self._changers: dict[tuple[str, str, str], Element] = {}
        self._steps: dict[tuple[str, str, str], list[Element]] = defaultdict(list)
        for kind in ("ratio", "phase"):
            self._changers |= {(kind, row["id"], row["side"]): row for row in tables.rows(f"{kind}_tap_changers")}
            for row in tables.rows(f"{kind}_tap_changer_steps"):
                self._steps[kind, row["id"], row["side"]].append(row)

    def add_all(self) -> dict[str, int]:
        """Returns the far bus of each boundary line that is connected and has no partner."""
        for row in self._tables.rows("lines"):
            self._add_two_ends("line", row)
        for row in self._tables.rows("2_windings_transformers"):
            self._add_two_ends("transformer", row)
        for row in self._tables.rows("3_windings_transformers"):
            self._add_three_windings(row)
        halves = self._tables.by_id("boundary_lines")
        for row in self._tables.rows("tie_lines"):
            self._add_halves(name_of("tie line", row), [halves.pop(row[f"boundary_line{side}_id"]) for side in "12"])
        borders = {key: self._add_halves(name_of("boundary line", row), [row]) for key, row in halves.items()}
        for row in self._tables.rows("switches"):
            if row["bus_breaker_bus1_id"] != row["bus_breaker_bus2_id"]:
                ends = self._tables.bus(row, "1"), self._tables.bus(row, "2")
                on = not row["open"] and all(map(self._tables.is_live, ends))
                self._draft.add_branch(name_of("switch", row), ends, Section(0j), on=on, kind=BranchKind.SWITCH)
        return {key: bus for key, bus in borders.items() if halves[key]["connected"]}

    def _ends(self, name: str, terminals: Sequence[tuple[Element, str]]) -> tuple[list[int], tuple[int, ...], bool]:
        """One that is open at some ends stays charged from the others. Also the filed buses, and whether it is on."""
        filed = tuple(self._tables.bus(row, side) for row, side in terminals)
        closed = [bool(row[f"connected{side}"]) for row, side in terminals]
        ends = [
            bus if is_closed or not any(closed) else self._draft.add_open_end(name, bus, f"open terminal of {name}")
            for bus, is_closed in zip(filed, closed, strict=True)
        ]
        return ends, filed if tuple(ends) != filed else (), any(closed)

    def _add_two_ends(self, kind: str, row: Element) -> None:
        name = name_of(kind, row)
        (start, end), filed, on = self._ends(name, [(row, "1"), (row, "2")])
        kvs = self._tables.kv(start), self._tables.kv(end)
        if kind == "line":
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            section = self._line(complex(row["r"], row["x"]), shunts, kvs)
        else:
            section = self._winding(row, "", kvs)
        limits = self._ratings(row, "ONE", 0, kvs[0]) + self._ratings(row, "TWO", 1, kvs[1])
        self._draft.add_branch(name, (start, end), section._replace(limits=limits), on=on, terminals=filed)

    def _add_three_windings(self, row: Element) -> None:
        name, draft = name_of("transformer", row), self._draft
        ends, filed, on = self._ends(name, [(row, side) for side in _SIDES])
        star, group = draft.add_inner_bus(f"star point of {name}", ends[0]), draft.branches + 1
        draft.bus(star)[Bus.BASE_KV] = row["rated_u0"]
        for (side, word), bus in zip(_SIDES.items(), ends, strict=True):
            kv = self._tables.kv(bus)
            section = self._winding(row, side, (kv, row["rated_u0"]))._replace(limits=self._ratings(row, word, 0, kv))
            draft.add_branch(name, (bus, star), section, on=on, group=group, terminals=filed if side == "1" else ())

    def _add_halves(self, name: str, halves: list[Element]) -> int:
        """Each goes from its bus to the border, and has its shunt at its bus."""
        ends, filed, on = self._ends(name, [(half, "") for half in halves])
        border, group = self._draft.add_inner_bus(f"border of {name}", ends[0]), self._draft.branches + 1
        for half, bus in zip(halves, ends, strict=True):
            kvs = self._tables.kv(bus), self._tables.kv(border)
            section = self._line(complex(half["r"], half["x"]), (complex(half["g"], half["b"]), 0j), kvs)
            section = section._replace(limits=self._ratings(half, "NONE", 0, kvs[0]))
            terminals = (bus, border) if len(halves) == 1 else filed if half is halves[0] else ()
            self._draft.add_branch(name, (bus, border), section, on=on, group=group, terminals=terminals)
        return border

    def _line(self, ohms: complex, siemens: tuple[complex, complex], kvs: tuple[float, float]) -> Section:
        """Between two nominal voltages, a tap does no more than change the base."""
        start, end = (self._tables.per_unit(*each) for each in zip(siemens, kvs, strict=True))
        tap, charging = (kvs[1] / kvs[0], 0.0) if kvs[0] != kvs[1] else (0.0, 2 * min(start.imag, end.imag))
        shunts = start - 0.5j * charging, end - 0.5j * charging
        return Section(ohms * self._draft.base / kvs[1] ** 2, charging, tap, shunts=shunts, taps=(), shifts=())

    def _winding(self, row: Element, side: str, kvs: tuple[float, float]) -> Section:
        """The ratio comes first, then the magnetising admittance, then the impedance."""
        r, x, g, b = (row[f"{part}{side}_at_current_tap"] for part in "rxgb")
        ratio, shift = row[f"rho{side}"], -row[f"alpha{side}"]
        shunts = self._tables.per_unit(complex(g, b), kvs[0] * ratio), 0j
        impedance, tap = complex(r, x) * self._draft.base / kvs[1] ** 2, kvs[1] / (ratio * kvs[0])
        section = Section(impedance, 0.0, tap, shift, shunts=shunts, taps=(), shifts=())
        # Only a changer that moves under load, and leaves the impedance as it is, has positions.
        for kind, constant in (("ratio", "r x g b"), ("phase", "r x g b rho")):
            key = kind, row["id"], _SIDES.get(side, "")
            changer, steps = self._changers.get(key), self._steps[key]
            if (
                changer
                and changer["oltc"]
                and len({tuple(step[each] for each in constant.split()) for step in steps}) == 1
            ):
                now, section = (
                    steps[changer["tap"] - changer["low_tap"]],
                    section._replace(first_position=changer["low_tap"]),
                )
                if kind == "ratio":
                    section = section._replace(taps=[tap * now["rho"] / step["rho"] for step in steps])
                else:
                    section = section._replace(shifts=[shift + now["alpha"] - step["alpha"] for step in steps])
        return section

    def _ratings(self, row: Element, side: str, end: int, kv: float) -> list[Rating]:
        """A is the permanent limit, B the temporary one that may last longest, and C the highest."""
        found = []
        for kind, by_duration in self._limits[row["id"], side].items():
            temporary = [value for seconds, value in sorted(by_duration.items()) if seconds >= 0] or [0.0]
            values = by_duration.get(-1, 0.0), temporary[-1], max(temporary)
            found.append(Rating(kind, end, tuple(mva_of(value, kv) if kind == CURRENT else value for value in values)))
        return found
