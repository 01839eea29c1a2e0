"""Where a run stands, and the limits that end it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, largest
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.linalg.basis import Analysis, Basis, WorkingSet
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Linearization, Point, Problem
from pyomo_slpas.solver.result import Iteration, Stop

PATIENCE = 100  # steps; empirical, as is the next
INTERIOR_ITERATION = 0.2  # steps that one costs


class WarmStart(NamedTuple):
    """What a later solve of the same NLP, with other numbers, starts from."""

    problem: Problem
    working: WorkingSet
    multipliers: Floats
    penalty: float | None
    analysis: Analysis | None = None
    kkt: KktMatrix | None = None


@dataclass(kw_only=True)
class State:
    problem: Problem
    context: Context
    at: Linearization
    working: WorkingSet
    basis: Basis
    multipliers: Floats
    radius: float
    penalty: float
    first_penalty: float
    penalty_cuts: int = 0
    patience: float = PATIENCE  # the work after which a run is handed over
    work: float = 0.0
    last_phase: str = "start"
    steps: int = 0
    is_crowded: bool = False  # the last step changed too many bounds for pivoting to follow
    interior_returns: int = 1  # one more for each time that pivoting was tried too early
    may_hand_over: bool = False  # to the interior method
    kkt: KktMatrix
    best: tuple[Linearization, Floats] | None = None  # the best feasible point, with its multipliers
    _judged: tuple[Linearization, Floats, float] | None = None  # the last KKT error, and what it was of

    @property
    def point(self) -> Point:
        return self.at.point

    @property
    def options(self) -> Options:
        return self.context.options

    @property
    def may_curve(self) -> bool:
        return self.options.active_set and bool(self.problem.nonlinear.any())

    @property
    def objective(self) -> float:
        """In the model's own units."""
        return self.point.objective / self.problem.objective_scale

    def copy(self) -> "State":
        return replace(self, working=self.working.copy())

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
        objective, violation = self.problem.in_own_units(self.point)
        self.context.log.add(Iteration(phase, objective, violation, step, self.radius, self.penalty, changes, outcome))

    def reached_best_objective(self) -> Stop | None:
        """Test (a)."""
        best, tol = self.options.best_objective, self.options.tol
        is_reached = (
            best is not None and self.infeasibility() <= tol and self.objective <= best + tol * max(1, abs(best))
        )
        return Stop.TARGET if is_reached else None

    def is_unbounded(self) -> bool:
        if self.best is None or not optimality.has_diverged(self.point):
            return False
        sizes = self.at.magnitudes @ abs(self.at.values)
        return bool((self.point.violations <= self.options.acceptable_tol * np.maximum(1, sizes)).all())

    def reached_limit(self) -> Stop | None:
        """Divergence, the budget, and test (c)."""
        if self.is_unbounded() or largest(abs(self.point.x)) > optimality.DIVERGED:
            return Stop.DIVERGED
        return self.context.budget.spent() or (Stop.SHRUNK if self.radius < self.options.radius_range[0] else None)
