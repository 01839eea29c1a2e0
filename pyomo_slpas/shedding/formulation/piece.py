"""What a piece of a formulation can do."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.case import Case
from pyomo_slpas.shedding.formulation.builder import Builder
from pyomo_slpas.shedding.formulation.solution import Choices, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Setting
from pyomo_slpas.shedding.scenario import Scenario


class Piece:
    """A part of a formulation: `build_model(case, ["operational", MyPiece()])`. Override what you need.

    Each model gets its own copy of the piece, so `declare` may keep components on `self`. One model
    serves every contingency of a screen, so `decide` and `report` should keep nothing.
    """

    def extend(self, case: Case) -> Case:
        """Before the build, return the case with your own elements, such as a unit that can energise an island."""
        return case

    def declare(self, build: Builder) -> None:
        """Add components to `build.model`, and call `add_injection`, `add_cost` or `set_tap` on `build`."""

    def decide(self, choices: Choices) -> None:
        """After a solve, call `fix`, `trip` or `de_energize` on `choices`. The model is then solved again."""

    def report(self, reading: Reading) -> None:
        """Call `reading.add_action` for what the values of `reading.model` ask someone to do."""


class LimitKind(NamedTuple):
    """A bound of a variable or constraint that users know as a limit."""

    kind: str
    component: str
    side: int  # -1 for the lower bound, +1 for the upper
    values: Floats  # by table row, in `unit`; infinite where there is no limit
    unit: str
    hard: tuple[float, float] = (-math.inf, math.inf)  # beyond this, relaxing a variable has no meaning
    buses: Ints | None = None  # by table row, where it is not the element's first bus
    has_range: Mask | bool = True  # a fixed output is no limit that binds
    currents: Ints | None = None  # by table row: the bus at which it limits a current, or -1

    def current_at(self, row: int) -> int | None:
        return None if self.currents is None or self.currents[row] < 0 else int(self.currents[row])


class Dial(NamedTuple):
    """A variable that a plan may set only to some values. The model holds its relaxation."""

    variable: Any
    positions: Floats | None  # ascending; None for a load that may shed any share
    load: float | None = None  # for a load's share, what all of it costs
    count: Any = None  # its parameter in the row that limits the number of buses


class Opening(NamedTuple):
    """What a variable may do once a yes-or-no choice is taken: reach these values too, or cost nothing."""

    variable: Any
    low: float = math.inf
    high: float = -math.inf
    is_free: bool = False


class GridPiece(Piece):
    """A piece that stands for the case's own elements, so it also follows outages and faces the audit.

    Every piece has had its turn at one hook before any gets the next, so none depends on the order.
    """

    keeps: tuple[str, ...] = ()  # the fields of the audit that it holds to

    def finish(self, build: Builder) -> None:
        """Declare what depends on all that the pieces have asked for."""

    def prepare(self, scenario: Scenario) -> Scenario:
        """Before a solve, switch off what plainly cannot run."""
        return scenario

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        return iter(())

    def lost_cost(self, scenario: Scenario) -> float:
        """The cost, in p.u., of dead buses and tripped units, less what the piece's terms already charge."""
        return 0.0

    def surcharge(self, solution: Solution) -> float:
        """The part of the objective, in p.u., that only steers the solve."""
        return 0.0

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        return iter(())

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        """Values for variables that only measure cost, without the moves up and down that cancel."""
        return iter(())

    def dials(self, solution: Solution) -> Iterator[Dial]:
        return iter(())

    def openings(self, solution: Solution) -> Iterator[Opening]:
        """With these the model is a relaxation of every choice that `decide` can take."""
        return iter(())

    def settle(self, reading: Reading) -> None:
        """Write the part of the operating point that is whatever the reports left over."""

    def check(self, reading: Reading, audit: Audit) -> None:
        """Note the faults that the audit found in the limits that this piece keeps."""
