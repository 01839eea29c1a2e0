"""What a solve returns."""

import sys
from dataclasses import dataclass, field, fields
from enum import Enum
from typing import Any, Literal, NamedTuple

from pyomo_slpas._util.arrays import Floats

Status = Literal["optimal", "infeasible", "unbounded", "iteration_limit", "time_limit", "interrupted", "failed"]


class Stop(Enum):
    """Why a method stopped. Only `verdict.py` makes a status of that, and fills in the options."""

    CONVERGED = "the KKT conditions hold only by way of huge multipliers"
    TARGET = "a feasible point reached the best possible objective"
    FLAT = "the point is feasible, and the LP promises under {.flatness:g} a unit step"
    CONFLICT = "the penalty function has a minimum at an infeasible point, which may only mean that ω is too low"
    STALLED = "no step makes progress, yet the KKT conditions do not hold"
    SHRUNK = "the trust region shrank to nothing before the KKT conditions held"
    NO_STEP = "HiGHS could not solve an LP"
    SLOW = "the steps make little progress"
    CROWDED = "too many bounds change for pivoting"
    DIVERGED = "the iterates diverge without becoming feasible"
    UNBOUNDED = "the objective falls without limit along feasible points"
    ITERATIONS = "the limit of {.max_iter} iterations was reached"
    TIME = "the time limit was reached"
    INTERRUPTED = "interrupted; the best point so far is kept"


@dataclass
class Counts:
    """The paper's counts: LPs, their pivots, active-set steps and their tweaks. And interior iterations."""

    lp: int = 0
    simplex: int = 0
    active_set: int = 0
    tweaks: int = 0
    interior: int = 0

    @property
    def iterations(self) -> int:
        return self.lp + self.active_set + self.interior


class Iteration(NamedTuple):
    """A row of the log: the point after a step.

    `phase` is "start", "lp", "active_set", "qp", "interior" or "restoration".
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


class Relaxation(NamedTuple):
    """A point that is feasible once each bound gives way by its excess. All is in the model's units."""

    stop: Stop
    x: Floats
    multipliers: Floats
    excesses: Floats  # below and above, by variable and then by row
    cost: float


@dataclass(kw_only=True)
class Run(Result):
    """A result with what the plugin needs beyond the public fields."""

    has_point: bool = True
    feasible: bool = False
    proven_infeasible: bool = False
    has_conflict: bool = False  # its violation is at a minimum, whether or not that has been confirmed
    relaxation: Relaxation | None = field(default=None, repr=False)  # the cheapest, behind an infeasible verdict
    effort: int = 0  # of this run alone, in iterations of any kind
    iterations_left: int = sys.maxsize
    warm: Any = field(default=None, repr=False)

    def public(self) -> Result:
        return Result(**{each.name: getattr(self, each.name) for each in fields(Result)})
