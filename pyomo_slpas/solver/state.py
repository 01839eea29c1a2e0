"""Where a run stands, and the limits that end it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.linalg.basis import Analysis, Basis, WorkingSet
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.log import Log
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Linearization, Point, Problem
from pyomo_slpas.solver.result import Counts, Ending, Iteration

DIVERGED = 1e15  # a variable this large, or an objective this low, means that there is no minimum
PATIENCE = 100  # steps; empirical, as is the next
INTERIOR_ITERATION = 0.2  # steps that one costs


class SecondOpinion(Protocol):
    """A search of the caller's own for the least violation. Its points are in the model's units."""

    def point_of_many_conflicts(self) -> Floats | None: ...

    def nearly_feasible_point(self) -> Floats | None: ...


class WarmStart(NamedTuple):
    """What a later solve of the same NLP, with other numbers, starts from."""

    problem: Problem
    working: WorkingSet
    multipliers: Floats
    penalty: float | None
    analysis: Analysis | None = None
    kkt: KktMatrix | None = None


class PathRules(NamedTuple):
    """What a caller knows of its problem, or asks of the interior path."""

    most_barrier: float = math.inf  # at the start
    leeway: float = 0.0  # of the objective: where it falls by less, the path may end at a merely feasible point
    goes_first: bool = False  # since pivoting would run out
    is_bold: bool = True  # among many local minima, a barrier that falls slowly finds better ones


@dataclass
class Budget:
    """Shared by all tries of one solve. Barrier steps have a limit of their own."""

    deadline: float = math.inf
    barrier_steps: int = 0


@dataclass(kw_only=True)
class State:
    problem: Problem
    options: Options
    log: Log
    budget: Budget
    at: Linearization
    working: WorkingSet
    basis: Basis
    multipliers: Floats
    radius: float
    penalty: float
    first_penalty: float
    penalty_cuts: int = 0
    patience: float = math.inf  # the work after which a run is handed over
    work: float = 0.0
    last_phase: str = "start"
    unsettled: bool = False  # the last step changed too many bounds for pivoting to follow
    interior_returns: int = 1  # one more for each time that pivoting was tried too early
    may_follow: bool = False  # the interior path is open, once
    path_rules: PathRules = field(default_factory=PathRules)
    early_verdict: Callable[["State"], Ending | None] | None = None  # on a violation that a higher ω might yet remove
    wide_verdict: Callable[["State", Linearization, Floats], Ending | None] | None = None  # the same, in many places
    way_out: Callable[[], Floats | None] | None = None  # a nearly feasible point, for a path that finds none
    kkt: KktMatrix
    counts: Counts = field(default_factory=Counts)
    best: tuple[Linearization, Floats] | None = None  # the best feasible point, with its multipliers
    _judged: tuple[Linearization, Floats, float] | None = None  # the last KKT error, and what it was of

    @property
    def point(self) -> Point:
        return self.at.point

    @property
    def steps(self) -> int:
        return self.counts.lp + self.counts.active_set

    @property
    def may_curve(self) -> bool:
        return self.options.active_set and bool(self.problem.nonlinear.any())

    @property
    def objective(self) -> float:
        """In the model's own units."""
        return self.point.objective / self.problem.objective_scale

    @property
    def seconds_left(self) -> float:
        return self.budget.deadline - time.perf_counter()

    def infeasibility(self) -> float:
        return optimality.infeasibility(self.problem, self.at)

    def error(self) -> float:
        return self.error_at(self.at, self.multipliers)

    def error_at(self, at: Linearization, multipliers: Floats) -> float:
        if self._judged is None or self._judged[0] is not at or self._judged[1] is not multipliers:
            self._judged = at, multipliers, optimality.kkt_error(self.problem, at, multipliers)
        return self._judged[2]

    def move(self, at: Linearization) -> None:
        self.at = at
        improves = self.best is None or at.point.objective <= self.best[0].point.objective
        if improves and self.infeasibility() <= self.options.acceptable_tol:
            self.best = at, self.multipliers

    def record(self, phase: str, step: float, changes: int, outcome: str) -> None:
        problem = self.problem
        violation = float((self.point.violations / problem.row_scale).max(initial=0))
        objective = self.point.objective / problem.objective_scale
        self.log.add(Iteration(phase, objective, violation, step, self.radius, self.penalty, changes, outcome))

    def reached_best_objective(self) -> Ending | None:
        best, tol = self.options.best_objective, self.options.tol
        if best is None or self.infeasibility() > tol:
            return None
        if self.point.objective / self.problem.objective_scale > best + tol * max(1, abs(best)):
            return None
        return Ending("optimal", "a feasible point reached the best possible objective")

    def flat_ending(self) -> Ending:
        return Ending(
            "optimal", f"the point is feasible, and the LP promises under {self.options.flatness:g} a unit step"
        )

    def reached_budget(self) -> Ending | None:
        """The clock, and test (d)."""
        if self.seconds_left <= 0:
            return Ending("time_limit", "the time limit was reached")
        if self.steps - self.budget.barrier_steps >= self.options.max_iter:
            return Ending("iteration_limit", f"the limit of {self.options.max_iter} iterations was reached")
        return None

    def diverged(self) -> Ending | None:
        if self.point.objective < -DIVERGED or abs(self.point.x).max(initial=0) > DIVERGED:
            sizes = self.at.magnitudes @ abs(self.at.values)
            if (
                self.best is not None
                and (self.point.violations <= self.options.acceptable_tol * np.maximum(1, sizes)).all()
            ):
                return Ending("unbounded", "the objective falls without limit along feasible points")
            if abs(self.point.x).max(initial=0) > DIVERGED:
                return Ending("failed", "the iterates diverge without becoming feasible")
        return None

    def reached_limit(self) -> Ending | None:
        """Divergence, the budget, and test (c)."""
        if ending := self.diverged() or self.reached_budget():
            return ending
        if self.radius < self.options.radius_range[0]:
            return Ending("failed", "the trust region shrank to nothing before the KKT conditions held")
        return None
