"""What a solve may claim. Methods only say why they stopped: `optimal` and `infeasible` are said here alone."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.corners import is_degenerate_corner
from pyomo_slpas.solver.problem import EPSILON
from pyomo_slpas.solver.result import Relaxation, Status, Stop
from pyomo_slpas.solver.state import State

# All empirical.
GRADIENT_ROUNDING = 10 * EPSILON
MOST_WORTH, MOST_GAIN = 1e-4, 1e-2  # of the objective: from a violation within the tolerance, and from a rounded slope

LOCAL_MINIMUM = "the violation is at a local minimum, which is not a proof that no solution exists"
_STATUSES: dict[Stop, Status] = {
    Stop.UNBOUNDED: "unbounded",
    Stop.ITERATIONS: "iteration_limit",
    Stop.TIME: "time_limit",
    Stop.INTERRUPTED: "interrupted",
}


class Attempt(NamedTuple):
    """Where a method stopped and why, with the grounds on which that point is optimal, if it is."""

    state: State
    stop: Stop
    optimum: str

    @classmethod
    def judged(cls, state: State, stop: Stop) -> "Attempt":
        return cls(state, Stop.UNBOUNDED if state.is_unbounded() else stop, _why_optimal(state, stop))

    @property
    def is_feasible(self) -> bool:
        return bool(self.optimum or self.state.best)

    @property
    def is_final(self) -> bool:
        """Whether no other method could change what it means."""
        return self.is_cut_short or self.is_proof

    @property
    def is_cut_short(self) -> bool:
        return self.stop in _STATUSES

    @property
    def is_doubtful(self) -> bool:
        """Whether another method might do better. The published one stands alone."""
        if self.state.options.published:
            return False
        return is_degenerate_corner(self.state) if self.optimum else not self.is_final

    @property
    def is_proof(self) -> bool:
        """A convex violation has no other minimum."""
        state = self.state
        is_exact = not (state.problem.nonlinear.any() or state.options.published) or not state.problem.n
        return self.stop is Stop.CONFLICT and is_exact and not state.best


def better(first: Attempt, second: Attempt | None) -> Attempt:
    """An optimum, then a feasible point, then the least violation. A limit ends the solve, whichever point is kept."""
    if second is None:
        return first
    if first.optimum:
        margin = first.state.options.acceptable_tol * max(1, abs(first.state.objective))
        return second if second.optimum and second.state.objective < first.state.objective - margin else first
    if second.optimum or second.stop is Stop.UNBOUNDED:
        return second
    best = min(second, first, key=_standing)
    return best._replace(stop=second.stop) if second.is_cut_short else best


def _standing(attempt: Attempt) -> tuple[bool, float]:
    state = attempt.state
    if state.best:
        return False, state.problem.in_own_units(state.best[0].point)[0]
    return True, float((state.point.violations / state.problem.row_scale).sum())


def verdict(attempt: Attempt, relaxation: Relaxation | None) -> tuple[Status, str]:
    """`relaxation` is a minimum of the whole model's violation, where the restoration phase has found one."""
    if attempt.optimum:
        return "optimal", attempt.optimum
    if attempt.is_cut_short:
        return _STATUSES[attempt.stop], attempt.stop.value.format(attempt.state.options)
    if attempt.is_proof or relaxation:
        return "infeasible", "the constraints are linear and have no solution" if attempt.is_proof else LOCAL_MINIMUM
    return "failed", attempt.stop.value


def _why_optimal(state: State, stop: Stop) -> str:
    options = state.options
    if stop not in (Stop.CONVERGED, Stop.TARGET, Stop.FLAT, Stop.STALLED, Stop.SHRUNK):
        return ""
    if optimality.has_diverged(state.point) or state.infeasibility() > max(options.acceptable_tol, options.tol):
        return ""
    if stop in (Stop.TARGET, Stop.FLAT):  # the paper's tests (a) and (b), for those who ask for them
        return stop.value.format(options)
    if leans_on_the_tolerance(state):
        return ""
    if state.error() <= options.tol:
        return "the KKT conditions hold"
    is_rounded = not options.published and _error_beyond_rounding(state) <= options.acceptable_tol
    return f"the KKT conditions hold to {options.acceptable_tol:g}; rounding stops further progress" * is_rounded


def leans_on_the_tolerance(state: State) -> bool:
    """Whether huge multipliers make a violation within the tolerance worth a part of the objective."""
    worth = float(abs(state.multipliers) @ np.maximum(state.point.violations - state.at.row_noise, 0))
    return worth > MOST_WORTH * max(state.problem.objective_scale, abs(state.point.objective))


def _error_beyond_rounding(state: State) -> float:
    """The last digit of x moves the gradient. That excuses no slope along which the objective could really fall."""
    problem, point = state.problem, state.point
    rounding = GRADIENT_ROUNDING * (abs(problem.hessian(point, state.multipliers)) @ abs(point.x))
    most = np.minimum(state.options.acceptable_tol, MOST_GAIN / abs(point.x))
    rounding = np.minimum(rounding, most * max(problem.objective_scale, abs(point.objective)))
    return optimality.dual_error(problem, state.at, state.multipliers, rounding)
