"""When the default method stops."""

import math

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.active_set import penalty
from pyomo_slpas.solver.active_set.step import Step
from pyomo_slpas.solver.result import Stop
from pyomo_slpas.solver.state import State

# All empirical.
ZERO_COST = 10  # tolerances: a smaller reduced cost does not hold its variable
WELL_INSIDE = 0.5  # of the trust region: an exact step this short has seen all curvature but that of bounds
ERROR_PROGRESS = 0.9
NO_GAIN, NO_LINEAR_GAIN = 1e-6, 1e-12  # of the violation
BLUR = 10  # a promise within so many times the noise cannot tell a good LP step from a bad one
MAX_IDLE = 6  # steps in a row that neither promise a gain nor lower the KKT error
WINDOW, LEAST_PROGRESS = 4, 2e-2  # in so many steps under an overwhelming ω, the violation must fall by this share


def kkt_multipliers(state: State) -> Floats | None:
    """Multipliers under which the point is a KKT point: the last step's, or else the basis's own. None if neither."""
    tol = state.options.tol
    if state.infeasibility() > tol:
        return None
    if state.error() <= tol:
        return state.multipliers
    try:
        state.basis.use(state.at.matrix, state.working.basic)  # the next step reuses this factorisation
    except SingularError:
        return None
    multipliers = state.multipliers
    for _ in range(2):  # the second pass is iterative refinement
        residual = state.at.reduced_costs(multipliers)[state.working.basic]
        multipliers = multipliers - state.basis.solve_transposed(residual)
    return multipliers if optimality.dual_error(state.problem, state.at, multipliers) <= tol else None


def may_be_saddle(state: State, step: Step | None) -> bool:
    """Whether a variable could move at no first-order cost, along a curvature that no step has seen."""
    if not state.may_curve:
        return False
    problem, at, x = state.problem, state.at, state.point.x
    reduced = at.reduced_costs(state.multipliers)[: problem.n]
    loose = (abs(reduced) <= ZERO_COST * state.options.tol * (1 + at.column_norms[: problem.n])) & (
        problem.lower < problem.upper
    )
    loose[state.working.basic[state.working.basic < problem.n]] = False
    if step is not None and step.hessian is not None and step.exact and step.reach < WELL_INSIDE:
        loose &= problem.nonlinear & ((x == problem.lower) | (x == problem.upper))
    return bool(loose.any()) and bool(problem.hessian(state.point, state.multipliers).data.any())


class Termination:
    """Watches the steps for signs that the run is over."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._idle, self._least_error = 0, math.inf
        self._crawling = False
        self._trail: list[tuple[float, float]] = []  # the violation and the radius before each step
        self.flat = False

    @property
    def suspects_saddle(self) -> bool:
        return bool(self._idle or self._crawling)

    def before_step(self) -> Stop | None:
        state, acceptable = self._state, self._state.options.acceptable_tol
        stop = (
            state.reached_best_objective()
            or state.reached_limit()
            or (Stop.STALLED if self._idle >= MAX_IDLE else None)
        )
        if stop in (Stop.STALLED, Stop.SHRUNK) and self._crawling and state.infeasibility() > acceptable:
            return Stop.CONFLICT
        pressing = (
            penalty.is_overwhelming(state) and state.problem.nonlinear.any() and state.infeasibility() > acceptable
        )
        self._trail = [*self._trail[-WINDOW:], (state.point.violation, state.radius)] if pressing else []
        if len(self._trail) > WINDOW:
            violations, radii = zip(*self._trail, strict=True)
            gathering_speed = radii[-1] > max(radii[:2])
            if violations[-1] > (1 - LEAST_PROGRESS) * violations[0] and not gathering_speed:
                return Stop.CONFLICT
        return stop or (Stop.SLOW if state.may_curve and state.work > state.patience else None)

    def on_step(self, step: Step, noise: float, *, stationary: bool) -> Stop | None:
        state, options = self._state, self._state.options
        promised = step.predicted() - noise
        if stationary and promised <= options.tol * max(1, abs(state.point.objective)):
            return Stop.CONVERGED
        if promised > step.inexactness:
            self._idle = 0
        elif (error := state.error()) < ERROR_PROGRESS * self._least_error:
            self._idle, self._least_error = 0, error
        else:
            self._idle += 1
        self._crawling = penalty.is_crawling(state, step)
        if self._crawling and self._is_infeasible(step):
            return Stop.CONFLICT
        self.flat = not options.active_set and promised <= options.flatness * min(state.radius, 1) + BLUR * noise
        if self.flat and state.infeasibility() <= options.tol:
            return Stop.FLAT
        return None

    def _is_infeasible(self, step: Step) -> bool:
        state = self._state
        if not state.problem.nonlinear.any():  # here the verdict is a proof, so it must be exact
            no_gain = step.violation >= (1 - NO_LINEAR_GAIN) * state.point.violation - float(state.at.row_noise.sum())
            return no_gain and state.penalty >= penalty.MAX_GROWTH * state.first_penalty
        stopped = step.is_inside and step.predicted() <= NO_GAIN * state.penalty * state.point.violation
        return stopped and penalty.is_overwhelming(state) and (step.hessian is not None or not state.may_curve)
