"""The ℓ1 merit function, with a weight for each row.

One ω for all rows must exceed the largest multiplier. That overcharges the curvature of the other
rows and keeps steps short, so each weight drifts down toward its own row's multiplier, as Powell
proposed. Changing weights can cycle: a watchdog then returns to the one ω for good.
"""

import numpy as np

from pyomo_slpas.solver.active_set.step import Step
from pyomo_slpas.solver.active_set.subproblem import PRIMAL_TOLERANCE
from pyomo_slpas.solver.problem import EPSILON, Point
from pyomo_slpas.solver.state import State

# All empirical.
MARGIN, MEMORY, LEAST_SHARE = 2.0, 0.3, 1e-3  # of a row's multiplier, of its last weight, and of ω
LEAST_DESCENT = 0.1  # of the objective's change: weights under which a step promises less are not used
OBJECTIVE_ROUNDING, TINY = 10 * EPSILON, 1e-300
WATCHDOG = 8  # steps without a new best value under the one ω


class Merit:
    def __init__(self, state: State) -> None:
        self._state = state
        self.weights = np.full(state.problem.m, state.penalty)
        self._best: Point = state.point
        self._since_best = 0 if state.options.active_set else WATCHDOG

    def update(self, step: Step) -> None:
        state, sizes = self._state, abs(step.multipliers)
        if self._since_best < WATCHDOG:
            improved = state.point.merit(state.penalty) <= self._best.merit(state.penalty)
            self._best, self._since_best = (state.point, 0) if improved else (self._best, self._since_best + 1)
        if self._since_best < WATCHDOG and sizes.any():
            wanted = np.maximum(MARGIN * sizes, max(float(sizes.mean()), LEAST_SHARE * state.penalty))
            self.weights = np.minimum(np.maximum(wanted, MEMORY * self.weights), state.penalty)
            if self.predicted(step, 1.0) > LEAST_DESCENT * abs(step.slope):
                return
        self.weights = np.full(len(sizes), state.penalty)

    def __call__(self, point: Point) -> float:
        return point.objective + float(self.weights @ point.violations)

    def predicted(self, step: Step, share: float) -> float:
        """The decrease that the model expects from a share of the step."""
        gained = float(self.weights @ (self._state.point.violations - step.violations))
        return share * (gained - step.slope) - share**2 * step.curvature

    def noise(self) -> float:
        """Changes below this mean nothing: rounding, and the tolerance to which subproblems are solved."""
        state = self._state
        rounding = OBJECTIVE_ROUNDING * abs(state.point.objective) + float(self.weights @ state.at.row_noise)
        return rounding + PRIMAL_TOLERANCE * float(self.weights.max(initial=0)) + TINY
