"""Collects a grid element by element, for the formats that are not MATPOWER's tables.

Powers are in MW and MVAr, impedances in p.u. on the system base, and angles in degrees.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.audit import branch_flows, imbalance
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType, Gen
from pyomo_slpas.grid.details import BranchDetail, BranchKind, Details, Load, Shunt, UnitDetail, UnitKind
from pyomo_slpas.grid.formats.source import Source
from pyomo_slpas.grid.formats.tables import case_from_fields
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.ratings import PLAIN, Rating, as_shares
from pyomo_slpas.grid.state import with_inner_voltages

INNER_LIMITS = (0.0, 2.0)  # p.u.: nobody is connected there, so no limit should bind
DEFAULT_LIMITS = (0.9, 1.1)  # p.u.
UNLIMITED = (-math.inf, math.inf)


class Section(NamedTuple):
    """A π section behind a tap at its start. The shunts are at the buses."""

    impedance: complex
    charging: float = 0.0
    tap: float = 0.0
    shift: float = 0.0
    ratings: Sequence[float] = (0.0, 0.0, 0.0)
    shunts: tuple[complex, complex] = (0j, 0j)
    angles: tuple[float, float] = (-360.0, 360.0)
    taps: Sequence[float] | None = None  # the ratios that it can take, where the source says
    shifts: Sequence[float] | None = None
    first_position: int = 1  # the source's number for the first of those
    limits: Sequence[Rating] = ()  # in place of `ratings`, which hold at both ends and in MVA


class Terminal(NamedTuple):
    """An end of a DC line. With a `voltage` it holds that, within `q_range`."""

    bus: int
    q: float = 0.0
    voltage: float = 0.0
    q_range: tuple[float, float] = (0.0, 0.0)


class Draft:
    def __init__(self, base_mva: float, source: Source) -> None:
        self.base, self.source = base_mva, source
        self.line = 0  # of the element at hand, for errors
        self.buses: dict[int, list[float]] = {}
        self.gencost: Any = None
        self._bus_names: list[str] = []
        self._inner: list[int] = []
        self._rows: dict[str, list[list[float]]] = defaultdict(list)
        self._names: dict[str, list[str]] = defaultdict(list)
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._terminals: dict[int, tuple[int, ...]] = {}
        self._loads: list[tuple[str, int, complex, complex, complex]] = []
        self._unknown: list[tuple[str, int]] = []
        self._highest = 0
        self._positions: tuple[dict[int, tuple[float, ...]], ...] = ({}, {})
        self._first_positions: dict[int, int] = {}
        self._shares: dict[int, Floats] = {}
        self._shunts: list[Shunt] = []
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        self._held: list[int] = []
        self._capability: dict[int, tuple[tuple[float, float, float], ...]] = {}
        self._sections: dict[int, tuple[tuple[int, int], str]] = {}
        self._open_ends: list[tuple[str, int, int]] = []
        self.emergency_voltages: dict[int, tuple[float, float]] = {}
        self.shunt_positions: list[tuple[int, tuple[float, ...]]] = []

    def bus(self, number: int) -> list[float]:
        if number not in self.buses:
            self.source.last_line = self.line
            raise self.source.error(f"bus {number} is not in the bus table")
        return self.buses[number]

    def add_bus(
        self,
        number: int,
        name: str,
        kind: int,
        kv: float,
        state: tuple[float, float],
        limits: tuple[float, float],
        region: tuple[float, float] = (1, 1),
    ) -> None:
        if number in self.buses:
            self.source.last_line = self.line
            raise self.source.error(f"duplicate bus: number {number} is already in the table")
        self.buses[number] = [number, kind, 0, 0, 0, 0, region[0], *state, kv, region[1], limits[1], limits[0]]
        self._highest = max(self._highest, number)
        self._bus_names.append(name)
        self._lines["bus"].append(self.line)

    def add_inner_bus(self, name: str, beside: int) -> int:
        """It gets a number above all of the source's, so add those first."""
        near = self.bus(beside)
        self.add_bus(self._highest + 1, name, BusType.DEMAND, near[Bus.BASE_KV], (1.0, near[Bus.VA]), INNER_LIMITS)
        self._inner.append(self._highest)
        return self._highest

    def add_open_end(self, name: str, bus: int, switch: str) -> int:
        """An inner bus for the branch to end at. The open `switch`, if one is named, comes after all other branches."""
        end = self.add_inner_bus(f"open end of {name}", bus)
        self._open_ends += [(switch, bus, end)] * bool(switch)
        return end

    def add_shunt(
        self,
        bus: int,
        admittance: complex,
        identifier: str = "1",
        *,
        is_switched: bool = False,
        is_locked: bool = False,
    ) -> None:
        if admittance or is_switched:
            self._shunts.append(Shunt(bus, identifier, complex(admittance), is_switched, is_locked))
        self.bus(bus)[Bus.GS] += admittance.real
        self.bus(bus)[Bus.BS] += admittance.imag

    def add_load(self, name: str, bus: int, whole: complex, current: complex = 0j, impedance: complex = 0j) -> None:
        """`current` and `impedance` are the parts of the `whole` that go with |V| and |V|², at 1 p.u."""
        self.bus(bus)
        self._loads.append((name, bus, whole, current, impedance))

    def add_unit(
        self,
        name: str,
        bus: int,
        kind: int,
        output: complex,
        *,
        on: bool = True,
        p_range: tuple[float, float] | None = None,
        q_range: tuple[float, float] | None = None,
        voltage: float = 1.0,
        target: int | None = None,
        share: float = 0.0,
        most_mva: float = 0.0,
        rated_mva: float | None = None,
        identifier: str = "",
        is_held: bool = False,
        curve: Sequence[tuple[float, float, float]] = (),
    ) -> None:
        """Without a range, a unit can only be turned down. Nobody may move the voltage of one that `is_held`."""
        self._held += [len(self._rows["gen"])] * is_held
        if curve:
            self._capability[len(self._rows["gen"])] = tuple(curve)
        p_low, p_high = p_range or sorted((0.0, output.real))
        q_low, q_high = q_range or sorted((0.0, output.imag))
        self.bus(bus)
        row = [bus, output.real, output.imag, q_high, q_low, voltage, rated_mva or self.base, on, p_high, p_low]
        self._add("gen", "generator", name, row)
        self._rows["unit detail"].append([kind, target not in (None, bus), target or 0, share, most_mva])
        self._names["unit id"].append(identifier)

    def add_branch(
        self,
        name: str,
        ends: tuple[int, int],
        section: Section,
        *,
        on: bool = True,
        circuit: str = "",
        kind: int = BranchKind.PLAIN,
        group: int = 0,
        terminals: tuple[int, ...] = (),
    ) -> None:
        """`terminals` are the source's buses, where `ends` has an open end in the place of one."""
        for bus in ends:
            self.bus(bus)
        impedance, charging, tap, shift, ratings, (start, end), angles, *positions, first, limits = section
        if limits:
            ratings, shares = as_shares(tuple(limits))
            if shares is not None:
                self._shares[self.branches] = shares
        self._between[frozenset(ends)].append(self.branches)
        if first != 1:
            self._first_positions[self.branches] = first
        for known, given in zip(self._positions, positions, strict=True):
            if given is not None:
                known[self.branches] = tuple(map(float, given))
        self._add(
            "branch",
            "branch",
            name,
            [*ends, impedance.real, impedance.imag, charging, *ratings, tap, shift, on, *angles],
        )
        self._rows["branch detail"].append([start.real, start.imag, end.real, end.imag, kind, group])
        self._names["circuit"].append(circuit)
        if terminals:
            self._terminals[self.branches] = terminals

    @property
    def branches(self) -> int:
        return len(self._rows["branch"])

    def add_three_winding(
        self, name: str, buses: Sequence[int], windings: Sequence[Section], closed: Sequence[bool], circuit: str = ""
    ) -> None:
        """Each winding goes from its bus to the star point."""
        star, group = self.add_inner_bus(f"star point of {name}", buses[0]), self.branches + 1
        for bus, winding, on in zip(buses, windings, closed, strict=True):
            self.add_branch(name, (bus, star), winding, on=on, circuit=circuit, group=group)

    def rows_between(self, ends: tuple[int, int]) -> list[int]:
        """The 0-based rows of the branches that join two buses."""
        return self._between[frozenset(ends)]

    def join_sections(self, rows: Sequence[int], ends: tuple[int, int], circuit: str) -> None:
        """These 0-based rows are one line."""
        for row in rows:
            self._rows["branch detail"][row][BranchDetail.GROUP] = min(rows) + 1
        self._sections[min(rows) + 1] = ends, circuit

    def add_dc_line(
        self,
        name: str,
        ends: tuple[Terminal, Terminal],
        sent: float,
        losses: tuple[float, float],
        *,
        on: bool = True,
        p_range: tuple[float, float] | None = None,
    ) -> None:
        """`losses` are in MW, and a share of what is sent."""
        start, end = ends
        for terminal in ends:
            self.bus(terminal.bus)
        flows = [sent, sent - losses[0] - losses[1] * sent, start.q, end.q]
        limits = [*(p_range or sorted((0.0, sent))), *start.q_range, *end.q_range]
        self._add(
            "dcline", "dcline", name, [start.bus, end.bus, on, *flows, start.voltage, end.voltage, *limits, *losses]
        )

    def add_unknown(self, name: str, bus: int) -> None:
        """A device that we cannot model. It injects whatever balances its bus in the filed state, if there is one."""
        self.bus(bus)
        self._unknown.append((name, bus))

    def _add(self, table: str, element: str, name: str, row: list[float]) -> None:
        self._rows[table].append(row)
        self._names[element].append(name)
        self._lines[table].append(self.line)

    def case(self, *, references_are_stiff: bool = False) -> Case:
        self._place_loads()
        for name, bus, end in self._open_ends:
            self.add_branch(name, (bus, end), Section(0j), on=False, kind=BranchKind.SWITCH)
        first_unknown = len(self._rows["gen"])
        for bus, name in {bus: name for name, bus in self._unknown}.items():
            self.add_unit(name, bus, UnitKind.STATIC, 0j)
        if self.line:
            self.source.lines = self._lines
        fields = {name: self._rows[name] for name in ("gen", "branch", "dcline")}
        names = self._bus_names if any(self._bus_names) else None
        more = {"baseMVA": self.base, "bus": list(self.buses.values()), "bus_name": names, "gencost": self.gencost}
        shares = np.tile(PLAIN, (self.branches if self._shares else 0, 3, 1, 1))
        for row, given in self._shares.items():
            shares[row] = given
        details = Details(
            rating_shares=shares,
            shunts=tuple(self._shunts),
            emergency_voltages=self.emergency_voltages,
            held_set_points=tuple(self._held),
            capability=self._capability,
            lines=self._sections,
            load=self._table("load", Load.WIDTH),
            branch=self._table("branch detail", BranchDetail.WIDTH),
            gen=self._table("unit detail", UnitDetail.WIDTH),
            inner_buses=tuple(self._inner),
            holds_every_reference=True,
            references_are_stiff=references_are_stiff,
            names={element: tuple(self._names[element]) for element in ("load", "branch", "generator", "dcline")},
            circuits=tuple(self._names["circuit"]),
            unit_ids=tuple(self._names["unit id"]),
            terminals=self._terminals,
            tap_positions=self._positions[0],
            shift_positions=self._positions[1],
            first_positions=self._first_positions,
            shunt_positions=tuple(self.shunt_positions),
        )
        case = dataclasses.replace(case_from_fields(fields | more, self.source), details=details)
        return _with_unknown_outputs(case, first_unknown)

    def _table(self, name: str, width: int) -> Any:
        table = np.array(self._rows[name], dtype=float).reshape(-1, width)
        self.source.refuse(~np.isfinite(table).all(axis=1), name, "a value is not a number", table[:, 0])
        return table

    def _place_loads(self) -> None:
        """A negative load beside a real one is generation, and must not hide it."""
        drawing = {bus for _, bus, whole, _, _ in self._loads if whole.real > 0}
        for name, bus, whole, current, impedance in self._loads:
            if whole.real < 0 and bus in drawing and not (current or impedance):
                self.add_unit(name, bus, UnitKind.STATIC, -whole)
                continue
            self.buses[bus][Bus.PD] += whole.real
            self.buses[bus][Bus.QD] += whole.imag
            parts = [part for power in (whole, current, impedance) for part in (power.real, power.imag)]
            self._add("load", "load", name, [bus, *parts])


def star_impedances(pairs: Sequence[complex]) -> list[complex]:
    """Each winding's own, from those measured between windings 1-2, 2-3 and 3-1."""
    return [(pairs[winding] + pairs[winding - 1] - pairs[winding - 2]) / 2 for winding in range(3)]


def _with_unknown_outputs(case: Case, first: int) -> Case:
    if first == len(case.gen) or not np.ptp(case.bus[:, Bus.VA]):
        return case
    network = Network(with_inner_voltages(case))
    needed = imbalance(network, branch_flows(network))[network.gen_bus[first:]] * case.base_mva
    for part, (output, low, high) in (
        (needed.real, (Gen.PG, Gen.PMIN, Gen.PMAX)),
        (needed.imag, (Gen.QG, Gen.QMIN, Gen.QMAX)),
    ):
        for column, values in ((output, part), (low, np.minimum(part, 0)), (high, np.maximum(part, 0))):
            case = edited(case, "gen", slice(first, None), column, values)
    return case
