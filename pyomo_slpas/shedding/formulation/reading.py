"""A model's values on their way to a plan: the operating point and the actions so far."""

from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.shedding.formulation.builder import Family
from pyomo_slpas.shedding.records import Action
from pyomo_slpas.shedding.scenario import Scenario

NEGLIGIBLE = 1e-7  # p.u.: below it a change is what an interior-point solver leaves on a bound


class Reading:
    def __init__(self, scenario: Scenario, families: dict[str, Family]) -> None:
        self.scenario = scenario
        self.base = scenario.case.base_mva
        self.case: Case = scenario.live.case  # each piece writes its part of the point here
        self.actions: list[Action] = []
        self.load_shed = 0j
        self.generation_change = 0.0
        self.faults: list[str] = []  # what the audit found
        self._families = families

    def values(self, name: str) -> Floats:
        """A variable by table row, with 0 where there is no member."""
        family = self._families[name]
        return np.array([0.0 if member is None else member.value for member in family.members], dtype=float)

    def write(self, table: str, rows: Any, column: int, values: Floats | float) -> None:
        self.case = edited(self.case, table, rows, column, values[rows] if isinstance(values, np.ndarray) else values)

    def act(self, kind: str, chosen: Mask, by_generator: bool = False, **amounts: Floats) -> None:
        """Add an action for each chosen bus, or each chosen generator."""
        case = self.scenario.case
        for row in np.flatnonzero(chosen).tolist():
            bus = self.scenario.asked.gen_bus[row] if by_generator else row
            self.actions.append(
                Action(
                    kind=kind,
                    bus=int(case.bus[bus, Bus.NUMBER]),
                    name=case.bus_names[bus] if case.bus_names else "",
                    generator=row + 1 if by_generator else None,
                    **{key: float(values[row]) + 0.0 for key, values in amounts.items()},
                )
            )

    def matters(self, amounts: Floats) -> Mask:
        """Which of these amounts, in MW or MVAr, are more than rounding."""
        return abs(amounts) > NEGLIGIBLE * self.base
