"""Taps, phase shifters and switched shunts that a plan may move, in their steps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network, tap_ratios
from pyomo_slpas.grid.positions import Positions, position_numbers, shift_positions, shunt_positions, tap_positions
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import Dial, GridPiece
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


class _Control(GridPiece):
    """The variable `name` has the device's setting, and each move from the file's has a cost."""

    name: str
    element = "branch"

    def _positions(self, network: Network) -> Positions:
        raise NotImplementedError

    def _filed(self, scenario: Scenario) -> Floats:
        raise NotImplementedError

    def _connect(self, build: Builder, row: int, setting: Any) -> None:
        raise NotImplementedError

    def _price(self, scenario: Scenario, positions: Floats) -> float:
        """In p.u., for each unit of the setting."""
        step = float(np.median(np.diff(positions)))
        return scenario.policy.weights.tap / scenario.case.base_mva / step

    def declare(self, build: Builder) -> None:
        scenario, name = build.scenario, self.name
        self._allowed = self._positions(scenario.asked)
        self._low, self._high = np.zeros((2, len(self._filed(scenario))))
        for row, positions in self._allowed.items():
            self._low[row], self._high[row] = positions[[0, -1]]
        chosen = self._low < self._high
        setting, up, down = (build.variables(name + part, self.element, chosen) for part in ("", "_up", "_down"))
        filed = build.parameters(f"{name}_set", self.element, chosen)
        build.constraints(
            f"{name}_move", self.element, chosen, lambda row: setting[row] - up[row] + down[row] - filed[row] == 0
        )
        for row in rows_of(chosen):
            self._connect(build, row, setting[row])
            price = self._price(scenario, self._allowed[row])
            build.cost += [price * up[row], price * down[row]]

    def _on(self, scenario: Scenario) -> Mask:
        live = scenario.live
        return (self._low < self._high) & (live.branch_on if self.element == "branch" else live.in_service)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        on, filed = self._on(scenario), self._filed(scenario)
        yield Range(self.name, self._low, self._high, filed, ~on)
        yield Values(f"{self.name}_set", filed)
        yield Range(f"{self.name}_up", 0.0, np.inf, 0.0, ~on)
        yield Range(f"{self.name}_down", 0.0, np.inf, 0.0, ~on)
        yield Active(f"{self.name}_move", on)

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        yield from solution.netted(f"{self.name}_up", f"{self.name}_down")

    def dials(self, solution: Solution) -> Iterator[Dial]:
        members = solution.families[self.name].members
        for row in rows_of(self._on(solution.scenario)):
            yield Dial(members[row], self._allowed[row])

    def _moves(self, reading: Reading) -> tuple[Mask, Floats]:
        values = reading.values(self.name)
        return self._on(reading.scenario) & (abs(values - self._filed(reading.scenario)) > NEGLIGIBLE), values


class Taps(_Control):
    name = "tap_ratio"

    def _positions(self, network: Network) -> Positions:
        return tap_positions(network)

    def _filed(self, scenario: Scenario) -> Floats:
        return tap_ratios(scenario.case)

    def _connect(self, build: Builder, row: int, setting: Any) -> None:
        build.set_tap(row + 1, ratio=setting)

    def report(self, reading: Reading) -> None:
        moved, ratios = self._moves(reading)
        filed = self._filed(reading.scenario)
        numbers = position_numbers(
            reading.case, reading.case.details.tap_positions, self._allowed, moved, filed, ratios
        )
        reading.act("move_tap", moved, "branch", "p.u.", setting=ratios, before=filed, after=ratios, **numbers)


class PhaseShifters(_Control):
    name = "phase_shift"  # in radians

    def _positions(self, network: Network) -> Positions:
        return {row: np.radians(degrees) for row, degrees in shift_positions(network).items()}

    def _filed(self, scenario: Scenario) -> Floats:
        return np.radians(scenario.case.branch[:, Branch.SHIFT])

    def _connect(self, build: Builder, row: int, setting: Any) -> None:
        build.set_tap(row + 1, shift=setting)

    def report(self, reading: Reading) -> None:
        moved, shifts = self._moves(reading)
        case, degrees = reading.case, np.degrees(shifts)
        allowed, filed = {row: np.degrees(each) for row, each in self._allowed.items()}, case.branch[:, Branch.SHIFT]
        numbers = position_numbers(case, case.details.shift_positions, allowed, moved, filed, degrees)
        reading.act(
            "move_phase_shifter", moved, "branch", "degree", setting=degrees, before=filed, after=degrees, **numbers
        )


class ShuntBlocks(_Control):
    name, element = "shunt_in", "bus"  # the susceptance that is switched in, beyond the file's

    def _positions(self, network: Network) -> Positions:
        return {row: mvar / network.case.base_mva for row, mvar in shunt_positions(network).items()}

    def _filed(self, scenario: Scenario) -> Floats:
        return np.zeros(len(scenario.case.bus))

    def _connect(self, build: Builder, row: int, setting: Any) -> None:
        build.q[row].append(-setting * build["vm"][row] ** 2)

    def _price(self, scenario: Scenario, positions: Floats) -> float:
        return scenario.policy.weights.shunt

    def report(self, reading: Reading) -> None:
        moved, added = self._moves(reading)
        total = reading.point.bus[:, Bus.BS] + added * reading.base
        reading.write("bus", added != 0, Bus.BS, total)
        mvar = added * reading.base
        reading.act("move_shunt", moved, "bus", "MVAr", mvar=mvar, setting=total, before=total - mvar, after=total)


CONTROLS: dict[str, type[_Control]] = {"taps": Taps, "phase-shifters": PhaseShifters, "shunts": ShuntBlocks}


def in_blocks(scenario: Scenario) -> Ints:
    """The rows of the buses whose shunts move in their blocks only."""
    return np.array(list(shunt_positions(scenario.asked) if "shunts" in scenario.policy.controls else ()), dtype=int)
