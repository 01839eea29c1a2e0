"""A case with the decisions that no continuous solve can take: dead buses, tripped units and fixed variables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.flow.power_flow import PowerFlow
from pyomo_slpas.grid.flow.regulators import Regulators
from pyomo_slpas.grid.loops import closable
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import Regulation, regulation
from pyomo_slpas.shedding.before import Outset
from pyomo_slpas.shedding.policy import Policy


class Searched(NamedTuple):
    """How a search for a switchable plan went."""

    relaxed_cost: float  # p.u.
    found: bool
    is_complete: bool


@dataclass(frozen=True, eq=False)
class Scenario:
    asked: Network  # the case as the user gave it, but for the `switchings`
    live: Network  # what is left of it
    policy: Policy
    outset: Outset
    blackouts: tuple[tuple[Ints, str], ...] = ()  # bus rows, and why they are dead
    held: tuple[tuple[Any, float], ...] = ()  # variables that pieces have fixed, with their values
    floors: Floats | float = 0.0  # by bus: voltages that keep it off the lower branch of its nose curve
    searched: Searched | None = None
    switched_sides: Ints | None = None  # of the regulators, once they are no longer those before any action
    set_point_surcharge: float = 1.0  # a factor on their price, which is no part of the severity
    switchings: tuple[int, ...] = ()  # the rows of the branches that the plan has closed or opened, as `asked` has them

    @classmethod
    def of(cls, case: Case, policy: Policy, outset: Outset | None = None) -> "Scenario":
        network = Network(case)
        return cls(network, network, policy, outset or Outset(case, policy))

    def switched(self, rows: Iterable[int]) -> "Scenario":
        """With these branches switched too, and without other choices. Actions count from its own power flow."""
        rows = list(rows)

        def toggled(case: Case) -> Case:
            return edited(case, "branch", rows, Branch.STATUS, case.branch[rows, Branch.STATUS] <= 0)

        case = toggled(self.case)
        outset = Outset(case if self.outset.case is self.case else toggled(self.outset.case), self.policy)
        scenario = Scenario.of(case, self.policy, outset)
        return replace(scenario, switchings=tuple(sorted(set(self.switchings).symmetric_difference(rows))))

    def anew(self) -> "Scenario":
        """Before any choice."""
        return self.switched(self.switchings) if self.switchings else Scenario.of(self.case, self.policy, self.outset)

    @property
    def ties(self) -> Mask:
        return ties_in(self.asked, self.policy)

    @property
    def before(self) -> PowerFlow:
        return self.outset.flow

    @property
    def sides(self) -> Ints:
        """By bus: +1 where its regulators are taken to rest on their upper limit, and -1 on their lower."""
        if self.switched_sides is not None:
            return self.switched_sides
        return np.where(self.before.solved, self.before.sides, self.policy.baseline.flow.sides)

    @cached_property
    def disconnected(self) -> Mask:
        """The dead buses that the outage itself has cut off."""
        return self.dead & ~self.before.network.in_service if self.dead.any() else self.dead

    @property
    def case(self) -> Case:
        return self.asked.case

    @cached_property
    def dead(self) -> Mask:
        return self.asked.in_service & ~self.live.in_service

    @cached_property
    def tripped(self) -> Mask:
        return self.asked.gen_on & (self.live.case.gen[:, Gen.STATUS] <= 0)

    @property
    def stopped_dc_lines(self) -> Mask:
        return self.asked.dc_on & (self.live.case.dcline[:, DcLine.STATUS] <= 0)

    @cached_property
    def regulation(self) -> Regulation:
        return regulation(self.live)

    @cached_property
    def regulators(self) -> Regulators:
        return Regulators.of(self.live)

    def with_switches_of(self, other: "Scenario") -> "Scenario":
        """Regulators that stand as they did there before any action are likely to end as they did there."""
        is_alike = self.sides == replace(other, switched_sides=None).sides
        return replace(self, switched_sides=np.where(is_alike, other.sides, self.sides))

    def bus_of(self, element: str) -> Ints:
        """By row of a table, the row of its bus, or of its first one."""
        return self.asked.wiring.buses[element]

    def name_of(self, element: str, row: int) -> str:
        if element == "branch" and row in self.switchings:
            return element_name(self.case, element, row)
        return self.case.details.name(element, row) or (f"DC line {row + 1}" if element == "dcline" else "")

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

    def without_dc_lines(self, lines: Mask) -> "Scenario":
        if not (lines & self.live.dc_on).any():
            return self
        return replace(self, live=Network(edited(self.live.case, "dcline", lines, DcLine.STATUS, 0)))

    def holding(self, variable: Any, value: float) -> "Scenario":
        return replace(self, held=(*self.held, (variable, value)))


def ties_in(network: Network, policy: Policy) -> Mask:
    """The open branches that a plan may close."""
    return closable(network, policy.baseline.case) if policy.max_switchings else np.zeros_like(network.branch_on)
