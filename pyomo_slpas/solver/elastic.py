"""Elastic mode: the cheapest relaxation of a problem's bounds, by the restoration phase under given weights."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.interior.form import RestorationForm
from pyomo_slpas.solver.interior.iterate import warm_start
from pyomo_slpas.solver.interior.method import InteriorMethod
from pyomo_slpas.solver.interior.restoration import meet_the_rows, minimise_violation
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import Relaxation, Stop
from pyomo_slpas.solver.soft_bounds import SoftBoundsNLP
from pyomo_slpas.solver.start import first_point
from pyomo_slpas.solver.state import State

# All empirical.
BARRIERS, NEARBY_BARRIER = (1.0, 0.3, 3.0), 1e-3  # the first one of each restart, and of one from a known minimum
FURTHER_BARRIERS = (0.01, 0.1, 0.03)  # of more restarts, where the minima differ and the cheapest is near
EVEN_WEIGHT, EMPHASIS = 10.0, 10.0  # on every row, and a factor on what gave way in the restart before
MOST_ITERATIONS = 200
ACCURACY, SAME = 1e-7, 1e-2  # of the cost
NEAR = 1e-2  # the largest excess from which the problem itself is worth another try


class Weights(NamedTuple):
    """The first row of each is for the lower bounds, and the second for the upper ones. All is in the model's units."""

    costs: Floats  # by variable and then by row, of a unit beyond its bound; infinite for a variable that must keep it
    limits: Floats  # by variable, how far it may go at any cost

    @classmethod
    def even(cls, problem: Problem) -> "Weights":
        costs = np.append(np.full(problem.n, np.inf), np.full(problem.m, EVEN_WEIGHT))
        return cls(np.tile(costs, (2, 1)), np.tile([[-np.inf], [np.inf]], problem.n))


class Restarts:
    """A minimum of the violation can be an artefact of its weights, so each restart gets new ones."""

    def __init__(self, problem: Problem, context: Context, start: Floats, weights: Weights) -> None:
        self._problem, self._context, self._start, self._weights = problem, context, start, weights
        self._costs, self._barriers, self._least = weights.costs, list(BARRIERS), np.inf
        self._further = list(FURTHER_BARRIERS)
        self.cheapest: Relaxation | None = None  # of those that are at a minimum

    @property
    def are_over(self) -> bool:
        return not self._barriers or bool(self.cheapest and self._context.budget.spent())

    def next(self, known: State) -> tuple[Relaxation | None, bool]:
        """With whether it comes nearer to the constraints than any before, and near enough to try the problem itself.

        The last of a round starts from the `known` point, if that shows the others to be poor minima.
        """
        barrier, start, costs = self._barriers.pop(0), self._start, self._costs
        own = self._weights.costs[:, self._problem.n :].min(axis=0) @ (known.point.violations / known.problem.row_scale)
        if not self._barriers and not self._beats(own):
            barrier, start, costs = NEARBY_BARRIER, known.point.x / known.problem.x_scale, self._weights.costs
        if (found := self._relaxation(start, costs, barrier)) is None:
            return None, False
        is_repeated, is_new = abs(found.cost / self._least - 1) <= SAME, found.cost < (1 - SAME) * self._least
        if found.stop is Stop.CONFLICT and not self._beats(found.cost):
            self.cheapest = found
        if is_repeated and self._beats(own):
            self._barriers.clear()
        elif not self._barriers and self.cheapest and self.cheapest.excesses.max() <= NEAR:
            self._barriers, self._further = self._further, []
        self._least = min(self._least, found.cost)
        self._costs = np.where(found.excesses > self._context.options.acceptable_tol, EMPHASIS * costs, costs)
        return found, is_new and found.excesses.max() <= NEAR

    def _beats(self, cost: float) -> bool:
        return self.cheapest is not None and self.cheapest.cost <= (1 + SAME) * cost

    def _relaxation(self, start: Floats, costs: Floats, barrier: float) -> Relaxation | None:
        """Found under these costs, and priced under the caller's. None if a function is undefined."""
        problem, context, nlp = self._problem, self._context, SoftBoundsNLP(self._problem.nlp, *self._weights)
        soft, places = Problem(nlp), np.append(np.arange(problem.n, problem.n + problem.m), nlp.columns)
        soft.nonlinear, soft.report = problem.nonlinear, problem.report
        if (at := first_point(soft, start, scale=True)) is None:
            return None
        form = RestorationForm(soft, np.where(np.isfinite(costs), costs, 1.0)[::-1, places] / soft.row_scale)
        if (point := warm_start(form, at, np.zeros(soft.m), np.inf, barrier)) is None:
            return None
        method = InteriorMethod(point, KktMatrix(), context, is_adaptive=True)

        def is_feasible() -> bool:
            return optimality.infeasibility(soft, point.at) <= context.options.acceptable_tol

        def reached(stop: Stop) -> Relaxation:
            rows, excesses = point.at.point.constraints, np.zeros(costs.shape)
            excesses[:, places] = np.maximum([soft.row_lower - rows, rows - soft.row_upper], 0) / soft.row_scale
            cost = float(excesses[excesses > 0] @ self._weights.costs[excesses > 0])
            multipliers = (point.multipliers * soft.row_scale)[: problem.m]
            return Relaxation(stop, point.at.point.x / soft.x_scale, multipliers, excesses, cost)

        with context.budget.at_most(MOST_ITERATIONS):
            stop = minimise_violation(method, is_feasible, SAME / 10 if self.cheapest else ACCURACY)
            if self.cheapest and stop is Stop.CONFLICT and not self._beats(reached(stop).cost):
                stop = minimise_violation(method, is_feasible, ACCURACY)
        meet_the_rows(method.newton, context.options.tol)
        return reached(stop)
