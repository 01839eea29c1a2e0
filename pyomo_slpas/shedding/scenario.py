"""A case with the decisions that no continuous solve can take: dead buses, tripped units and fixed variables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.policy import Policy


@dataclass(frozen=True, eq=False)
class Scenario:
    asked: Network  # the case as the user gave it
    live: Network  # what is left of it
    policy: Policy
    blackouts: tuple[tuple[Ints, str], ...] = ()  # bus rows, and why they are dead
    held: tuple[tuple[Any, float], ...] = ()  # variables that pieces have fixed, with their values

    @classmethod
    def of(cls, case: Case, policy: Policy) -> "Scenario":
        network = Network(case)
        return cls(network, network, policy)

    @property
    def case(self) -> Case:
        return self.asked.case

    @cached_property
    def dead(self) -> Mask:
        return self.asked.in_service & ~self.live.in_service

    @cached_property
    def tripped(self) -> Mask:
        return self.asked.gen_on & (self.live.case.gen[:, Gen.STATUS] <= 0)

    @cached_property
    def angle_reference(self) -> Mask:
        live = self.live
        return live.leading_buses(live.has_generator, prefer=live.is_slack * 2 + live.holds_voltage)

    def without_buses(self, buses: Mask, reason: str | Callable[[Mask], str]) -> "Scenario":
        buses = buses & self.live.in_service
        if not buses.any():
            return self
        groups = [buses & (self.live.island == label) for label in np.unique(self.live.island[buses])]
        added = tuple((np.flatnonzero(group), reason if isinstance(reason, str) else reason(group)) for group in groups)
        live = Network(edited(self.live.case, "bus", buses, Bus.TYPE, BusType.ISOLATED))
        return replace(self, live=live, blackouts=self.blackouts + added)

    def without_units(self, units: Mask) -> "Scenario":
        if not (units & self.live.gen_on).any():
            return self
        return replace(self, live=Network(edited(self.live.case, "gen", units, Gen.STATUS, 0)))

    def holding(self, variable: Any, value: float) -> "Scenario":
        return replace(self, held=(*self.held, (variable, value)))
