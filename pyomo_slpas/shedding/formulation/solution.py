"""A solved model as pieces see it: to take choices between solves, and to report in the plan."""

from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.case import Case, bus_rows, checked_rows, edited
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.details import Load
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.records import Action

if TYPE_CHECKING:
    from pyomo_slpas.shedding.formulation.model import Blueprint

NEGLIGIBLE = 1e-7  # p.u.: below it a change is what an interior-point solver leaves on a bound


class Solution:
    """Public are `model`, with the solution's values, and `case`, with the outages."""

    def __init__(self, blueprint: "Blueprint") -> None:
        self.blueprint, self.scenario = blueprint, blueprint.scenario
        self.model, self.case, self.base = blueprint.block, self.scenario.case, self.scenario.case.base_mva
        self._values: dict[str, Floats] = {}

    def values(self, name: str) -> Floats:
        """A variable by table row, with 0 where there is no member."""
        if name not in self._values:
            self._values[name] = self.blueprint.unloaded.values(name, self.blueprint.families[name])
        return self._values[name].copy()

    def netted(self, up: str, down: str) -> list[tuple[str, Floats]]:
        move = self.values(up) - self.values(down)
        return [(up, np.maximum(move, 0)), (down, np.maximum(-move, 0))]

    def cost(self) -> float:
        """Of the actions. Under another objective, nothing keeps a unit from moving up and down at once."""
        self.blueprint.unloaded.load()
        families, replaced = self.blueprint.families, []
        try:
            for name, least in [each for piece in self.blueprint.built_in for each in piece.least_moves(self)]:
                for row in np.flatnonzero(least != self.values(name)).tolist():
                    if (variable := families[name].members[row]) is not None:
                        replaced.append((variable, variable.value))
                        variable.set_value(float(least[row]), skip_validation=True)
            return number(self.blueprint.severity_expression())
        finally:
            for variable, value in replaced:
                variable.set_value(value, skip_validation=True)

    def at_buses(self, numbers: Any) -> Mask:
        known = self.case.bus[:, Bus.NUMBER]
        for unknown in np.setdiff1d(numbers, known).tolist():
            raise InputError(f"{self.case.name}: there is no bus {unknown!r}")
        return np.isin(known, numbers)


class Choices(Solution):
    """Public are also `fix`, `trip` and `de_energize`. A choice is final, for this contingency alone."""

    def __init__(self, blueprint: "Blueprint") -> None:
        super().__init__(blueprint)
        self.chosen = self.scenario  # with the choices so far, which pieces do not see of each other
        self._moves_a_value = False
        self._held = {id(variable): value for variable, value in self.scenario.held}

    @property
    def need_a_solve(self) -> bool:
        return self._moves_a_value or self.chosen.live is not self.scenario.live

    def fix(self, variable: Any, value: float) -> None:
        """Hold a variable at a value. One that is fixed already, as at a dark bus, stays as it is."""
        if self._held.get(id(variable), value) != value:
            raise InputError(f"'{variable.name}' was already fixed at {self._held[id(variable)]}; a choice is final")
        if id(variable) not in self._held and not variable.fixed:
            self._held[id(variable)] = value
            self._moves_a_value |= variable.value is None or abs(variable.value - value) > NEGLIGIBLE
            self.chosen = self.chosen.holding(variable, float(value))

    def trip(self, generator: int) -> None:
        """Stop a generator, by its 1-based row."""
        units = np.zeros(len(self.case.gen), dtype=bool)
        units[checked_rows(self.case, generator, "generator", len(units))] = True
        self.chosen = self.chosen.without_units(units)

    def de_energize(self, buses: Any, reason: str) -> None:
        """Cut out a bus, or several, by number. The plan gives the reason."""
        self.chosen = self.chosen.without_buses(self.at_buses(buses), reason)


class Reading(Solution):
    """Public is also `add_action`."""

    def __init__(self, blueprint: "Blueprint") -> None:
        super().__init__(blueprint)
        self.point: Case = self.scenario.live.case  # each piece writes its part of the operating point here
        self.currents: Complexes | None = None  # by branch, through the short ones
        self.wide_spans = np.zeros(len(self.case.branch))
        self.actions: list[Action] = []
        self.load_shed = 0j
        self.generation_change = 0.0
        self.faults: list[str] = []  # what the audit found

    def add_action(
        self,
        kind: str,
        bus: int,
        *,
        mw: float = 0.0,
        mvar: float = 0.0,
        fraction: float | None = None,
        voltage: float | None = None,
    ) -> None:
        """Put an action in the plan, under a `kind` of your own such as "discharge_battery"."""
        given = {"mw": mw, "mvar": mvar, "fraction": fraction, "voltage": voltage}
        size = len(self.case.bus)
        amounts = {name: np.full(size, float(amount)) for name, amount in given.items() if amount is not None}
        self.act(str(kind), self.at_buses(bus), "bus", **amounts)
        if kind in ("shed_load", "de_energize"):
            self.load_shed += complex(mw, abs(mvar))
        elif kind in ("change_generation", "trip_generator"):
            self.generation_change += abs(mw)

    def write(self, table: str, rows: Any, column: int, values: Any) -> None:
        self.point = edited(self.point, table, rows, column, values[rows] if isinstance(values, np.ndarray) else values)

    def act(self, kind: str, chosen: Mask, element: str = "bus", **amounts: Floats) -> None:
        """Add an action for each chosen row of a table."""
        case, rows = self.case, np.flatnonzero(chosen)
        if not len(rows):
            return
        buses, columns = self.scenario.bus_of(element)[rows], [(each[rows] + 0.0).tolist() for each in amounts.values()]
        numbers = case.bus[buses, Bus.NUMBER].astype(np.int64).tolist()
        for row, bus, bus_number, *values in zip(rows.tolist(), buses.tolist(), numbers, *columns, strict=True):
            loads = self._load_names.get(bus, []) if kind in ("shed_load", "de_energize") else []
            self.actions.append(
                Action(
                    kind=kind,
                    bus=bus_number,
                    name=case.bus_names[bus] if case.bus_names else "",
                    generator=row + 1 if element == "generator" else None,
                    branch=row + 1 if element == "branch" else None,
                    element=", ".join(loads) or self.scenario.name_of(element, row),
                    **dict(zip(amounts, values, strict=True)),
                )
            )

    @cached_property
    def _load_names(self) -> dict[int, list[str]]:
        """By bus row. A bus's loads all go in the same share."""
        case, network, names = self.case, self.scenario.asked, defaultdict(list)
        for row, bus in enumerate(bus_rows(case, case.details.load[:, Load.BUS]).tolist()):
            names[bus].append(case.details.name("load", row))
        for row in np.flatnonzero(network.load_on).tolist():
            names[int(network.gen_bus[row])].append(case.details.name("generator", row) or f"generator {row + 1}")
        return names

    def matters(self, amounts: Floats | Complexes) -> Mask:
        """Which of these amounts, in MW or MVAr, are more than rounding."""
        return np.abs(amounts) > NEGLIGIBLE * self.base

    def require(self, excess: Floats, element: str, fault: str) -> None:
        """Note a fault if any row of a table is off by more than the audit allows."""
        if excess.size and not excess.max() <= TOLERANCE:
            row = int(excess.argmax())
            label = self.case.bus[row, Bus.NUMBER] if element == "bus" else row + 1
            self.faults.append(f"{element.replace('dcline', 'DC line')} {label:.0f} {fault} by {excess[row]:.2g} p.u.")
