"""A plan while it is being written down: its operating point, its actions and their totals."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.case import Case, bus_rows, edited
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.details import Load
from pyomo_slpas.shedding.records import LOSSES, Action
from pyomo_slpas.shedding.scenario import Scenario

NEGLIGIBLE = 1e-7  # p.u.: below it a change is what an interior-point solver leaves on a bound


class Ledger:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.case, self.base = scenario, scenario.case, scenario.case.base_mva
        self.point: Case = scenario.live.case  # each piece writes its part of the operating point here
        self.currents: Complexes | None = None  # by branch, through the short ones
        self.actions: list[Action] = []
        self.faults: list[str] = []  # what the audit found

    def write(self, table: str, rows: Any, column: int, values: Any) -> None:
        self.point = edited(self.point, table, rows, column, values[rows] if isinstance(values, np.ndarray) else values)

    def act(self, kind: str, chosen: Mask, element: str = "bus", unit: str = "", **amounts: Any) -> None:
        """Add an action for each chosen row of a table. The `amounts` are arrays by row."""
        case, rows = self.case, np.flatnonzero(chosen)
        if not len(rows):
            return
        if unit in ("MW", "MVAr") and "after" in amounts:
            amounts["after"] = amounts["after"] * self.matters(amounts["after"])
        buses = self.scenario.bus_of(element)[rows]
        columns = [(each[rows] + 0.0 if each.dtype == float else each[rows]).tolist() for each in amounts.values()]
        numbers = case.bus[buses, Bus.NUMBER].astype(np.int64).tolist()
        for row, bus, bus_number, *values in zip(rows.tolist(), buses.tolist(), numbers, *columns, strict=True):
            loads = self._load_names.get(bus, []) if kind in LOSSES else []
            self.actions.append(
                Action(
                    kind=kind,
                    bus=bus_number,
                    name=case.bus_names[bus] if case.bus_names else "",
                    generator=row + 1 if element == "generator" else None,
                    branch=row + 1 if element == "branch" else None,
                    element=", ".join(loads) or self.scenario.name_of(element, row),
                    unit=unit,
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

    def totals(self) -> dict[str, Any]:
        """Of the listed actions and nothing else, by the plan's names."""
        losses = [action for action in self.actions if action.kind in LOSSES]
        changes = (action for action in self.actions if action.kind in ("change_generation", "trip_generator"))
        return {
            "load_shed_mw": sum((action.mw for action in losses), 0.0),
            "load_shed_mvar": sum((abs(action.mvar) for action in losses), 0.0),
            "load_disconnected_mw": sum((action.mw for action in losses if action.disconnected), 0.0),
            "generation_change_mw": sum((abs(action.mw) for action in changes), 0.0),
        }
