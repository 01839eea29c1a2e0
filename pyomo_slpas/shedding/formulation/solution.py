"""A solved model as pieces see it: to take choices between solves, and to report in the plan."""

from typing import Any, Protocol

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, checked_rows
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.shedding.formulation.builder import Family, Tap
from pyomo_slpas.shedding.formulation.ledger import NEGLIGIBLE, Ledger
from pyomo_slpas.shedding.formulation.unloaded import Unloaded
from pyomo_slpas.shedding.scenario import Scenario


class Built(Protocol):
    """What a solution reads of its model's blueprint."""

    scenario: Scenario
    families: dict[str, Family]
    taps: dict[int, Tap]
    unloaded: Unloaded

    @property
    def block(self) -> Any: ...


class Solution:
    """Public are `model`, with the solution's values, and `case`, with the outages."""

    def __init__(self, blueprint: Built) -> None:
        self.model, self.families, self.taps, self._unloaded = (
            blueprint.block,
            blueprint.families,
            blueprint.taps,
            blueprint.unloaded,
        )
        self.scenario: Scenario = blueprint.scenario
        self.case: Case = self.scenario.case
        self.base: float = self.case.base_mva
        self._values: dict[str, Floats] = {}

    def values(self, name: str) -> Floats:
        """A variable by table row, with 0 where there is no member."""
        if name not in self._values:
            self._values[name] = self._unloaded.values(name, self.families[name])
        return self._values[name].copy()

    def netted(self, up: str, down: str) -> list[tuple[str, Floats]]:
        move = self.values(up) - self.values(down)
        return [(up, np.maximum(move, 0)), (down, np.maximum(-move, 0))]

    def at_buses(self, numbers: Any) -> Mask:
        known = self.case.bus[:, Bus.NUMBER]
        for unknown in np.setdiff1d(numbers, known).tolist():
            raise InputError(f"{self.case.name}: there is no bus {unknown!r}")
        return np.isin(known, numbers)


class Choices(Solution):
    """Public are also `fix`, `trip` and `de_energize`. A choice is final, for this contingency alone."""

    def __init__(self, blueprint: Built) -> None:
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


class Reading(Solution, Ledger):
    """Public is also `add_action`."""

    def __init__(self, blueprint: Built) -> None:
        Solution.__init__(self, blueprint)
        Ledger.__init__(self, blueprint.scenario)

    def add_action(
        self,
        kind: str,
        bus: int,
        *,
        mw: float = 0.0,
        mvar: float = 0.0,
        fraction: float | None = None,
        voltage: float | None = None,
        before: float | None = None,
        after: float | None = None,
        unit: str = "",
    ) -> None:
        """Put an action in the plan, under a `kind` of your own such as "discharge_battery"."""
        given = {"mw": mw, "mvar": mvar, "fraction": fraction, "voltage": voltage, "before": before, "after": after}
        size = len(self.case.bus)
        amounts = {name: np.full(size, float(amount)) for name, amount in given.items() if amount is not None}
        self.act(str(kind), self.at_buses(bus), "bus", str(unit), **amounts)
