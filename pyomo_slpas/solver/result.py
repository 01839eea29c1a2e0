"""What a solve returns."""

from dataclasses import astuple, dataclass, field, fields
from typing import Any, Literal, NamedTuple

from pyomo_slpas._util.arrays import Floats

Status = Literal["optimal", "infeasible", "unbounded", "iteration_limit", "time_limit", "interrupted", "failed"]


class Ending(NamedTuple):
    status: Status
    message: str
    is_confirmed: bool = False  # it needs no second try


OPTIMAL = Ending("optimal", "the KKT conditions hold")
INTERRUPTED = Ending("interrupted", "interrupted; the best point so far is kept")


@dataclass
class Counts:
    """The paper's counts: LPs, their pivots, active-set steps, and their changes of the active set."""

    lp: int = 0
    simplex: int = 0
    active_set: int = 0
    tweaks: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))


class Iteration(NamedTuple):
    """A row of the log: the point after a step.

    `phase` is "start", "lp", "active_set", "interior", "barrier" or "restoration".
    In the last two, `step` is the share of Newton's step and `penalty` the barrier parameter.
    """

    phase: str
    objective: float
    violation: float
    step: float
    radius: float
    penalty: float
    changes: int  # pivots or tweaks
    outcome: str


@dataclass(kw_only=True)
class Result:
    """In the NLP's own order and units.

    With the Lagrangian f + multipliersᵀ c, `reduced_costs` is its gradient. `violations` is each
    constraint's distance from its bounds. `degrees_of_freedom` is the paper's n − m − |A|.
    """

    status: Status
    message: str
    x: Floats
    objective: float
    multipliers: Floats
    reduced_costs: Floats
    violations: Floats
    counts: Counts
    degrees_of_freedom: int
    history: list[Iteration]
    seconds: float


@dataclass(kw_only=True)
class Run(Result):
    """A result with what the plugin needs beyond the public fields."""

    feasible: bool = False
    proven_infeasible: bool = False
    is_confirmed: bool = False  # a few of the rows cannot be met by themselves
    warm: Any = field(default=None, repr=False)
    relaxation: Any = field(default=None, repr=False)  # the smallest, if one was found

    @property
    def has_followed(self) -> bool:
        """Whether pivoting ran out, and the interior path took over."""
        return any(iteration.outcome == "followed" for iteration in self.history)

    def include(self, earlier: Result) -> None:
        """Count an earlier solve's work as part of this one."""
        self.counts += earlier.counts
        self.history[:0] = earlier.history
        self.seconds += earlier.seconds

    def public(self) -> Result:
        return Result(**{each.name: getattr(self, each.name) for each in fields(Result)})
