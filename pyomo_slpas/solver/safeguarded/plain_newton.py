"""Newton's steps on a working set, which heed no bound. On a grid they are a plain power flow."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem.mending import factor_or_mend
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

# All empirical.
FAR, NEWTONS_SHARE = 0.2, 0.3  # a mean violation, and how much of it may be left
MOST_STEPS, LAST_STEP = 10, 1e-7


def come_nearer(state: State) -> None:
    """Far from its rows the path is slow, since each bound shortens its steps."""
    problem = state.problem
    if state.point.violation <= FAR * problem.m or (step := _step(state, state.at, state.working)) is None:
        return
    at = problem.linearize_at(clipped(state.point.x + step, problem.lower, problem.upper))
    if at and at.point.violation <= NEWTONS_SHARE * state.point.violation:
        state.move(at)


def feasible_point(state: State, start: Linearization, working: WorkingSet) -> Linearization | None:
    """Where the steps converge, if that is within all bounds."""
    problem, at, last = state.problem, start, math.inf
    for _ in range(MOST_STEPS):
        if (step := _step(state, at, working)) is None or not (size := float(abs(step).max())) < last:
            return None
        x = at.point.x + step
        within = clipped(x, problem.lower, problem.upper)
        is_lost = abs(x - within).max() > size + LAST_STEP  # the steps to come are shorter
        if is_lost or (reached := problem.linearize_at(within if size <= LAST_STEP else x)) is None:
            return None
        if size <= LAST_STEP:
            return reached if optimality.infeasibility(problem, reached) <= state.options.acceptable_tol else None
        at, last = reached, size
    return None


def _step(state: State, at: Linearization, working: WorkingSet) -> Floats | None:
    try:
        factor_or_mend(state.problem, at, state.basis, working)
    except SingularError:
        return None
    sub = Subproblem(state.problem, at, np.full(state.problem.n, np.inf), state.penalty, state.basis)
    sub.start_from(working)
    return sub.step
