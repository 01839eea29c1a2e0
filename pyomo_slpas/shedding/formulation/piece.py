"""What every piece of a formulation can do."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.shedding.formulation.builder import Ledger
from pyomo_slpas.shedding.formulation.reading import Reading
from pyomo_slpas.shedding.formulation.sync import Setting
from pyomo_slpas.shedding.scenario import Scenario


class LimitKind(NamedTuple):
    """A bound of a variable or constraint that users know as a limit."""

    kind: str
    component: str
    side: int  # -1 for the lower bound, +1 for the upper
    values: Floats  # by table row, in `unit`; infinite where there is no limit
    unit: str
    hard: tuple[float, float] = (-math.inf, math.inf)  # beyond this, relaxing a variable has no meaning


class Piece:
    def declare(self, ledger: Ledger) -> None:
        """Add components, and terms to the balances and the cost."""

    def decide(self, scenario: Scenario) -> Scenario:
        """Switch off what plainly cannot run."""
        return scenario

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        return iter(())

    def lost_cost(self, scenario: Scenario) -> float:
        """The cost, in p.u., of dead buses and tripped units, less what the piece's terms already charge."""
        return 0.0

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        return iter(())

    def read(self, reading: Reading) -> None:
        """Write the piece's part of the operating point, and its actions."""

    def check(self, reading: Reading, audit: Audit) -> None:
        """Note the faults that the audit found in the limits that this piece keeps."""


def require(reading: Reading, excess: Floats, element: str, fault: str) -> None:
    if excess.size and not excess.max() <= TOLERANCE:
        row = int(excess.argmax())
        label = reading.case.bus[row, 0] if element == "bus" else row + 1
        reading.faults.append(f"{element} {label:.0f} {fault} by {excess[row]:.2g} p.u.")
