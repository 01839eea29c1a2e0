"""The first point and state of a run, and the choice of its loop."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped
from pyomo_slpas.solver.linalg.basis import Basis
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.log import Log
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import INTERRUPTED, OPTIMAL, Ending
from pyomo_slpas.solver.safeguarded import loop
from pyomo_slpas.solver.safeguarded.penalty import first_penalty
from pyomo_slpas.solver.state import Budget, State, WarmStart
from pyomo_slpas.solver.subproblem import crash
from pyomo_slpas.solver.subproblem.subproblem import LpError

LARGE = 400  # variables and rows, from which the interior path pays; empirical
LEAST_WARM_PENALTY = 0.1  # of the first ω; empirical
PUSHES = (0.0, 1e-2, 1e-1, 0.5)  # into the interior, for a start at which a function is undefined


def first_point(problem: Problem, x: Floats, *, scale: bool) -> Linearization | Ending:
    lower, upper = problem.column_lower, problem.column_upper
    if (lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any():
        return Ending("infeasible", "a lower bound is above its upper bound")
    for push in PUSHES:
        moved = pushed(problem, x, push)
        at = problem.linearize_at(moved)
        if at is not None:
            return first_point(problem, moved, scale=False) if scale and problem.scale(at) else at
    return Ending(
        "failed", f"{problem.undefined_at(pushed(problem, x, 0.0))} is undefined at the starting point and near it"
    )


def pushed(problem: Problem, x: Floats, push: float) -> Floats:
    """In scaled units and within the bounds. The larger pushes also move what is inside, unevenly."""
    x = x * problem.x_scale
    if not push:
        return clipped(x, problem.lower, problem.upper)
    margin = (
        push
        * np.minimum(np.maximum(1, abs(x)), (problem.upper - problem.lower) / 2)
        * (1 + np.arange(len(x)) % 11 / 11)
    )
    return np.clip(x + margin * (push > PUSHES[1]), problem.lower + margin, problem.upper - margin)


def first_state(problem: Problem, at: Linearization, options: Options, log: Log, warm: WarmStart | None) -> State:
    if warm is None:
        problem.find_nonlinear(at.point)
    penalty = options.penalty or first_penalty(at)
    state = State(
        problem=problem,
        options=options,
        log=log,
        budget=Budget(),
        at=at,
        working=crash.adapted_working_set(problem, at, warm.working) if warm else crash.first_working_set(problem, at),
        basis=Basis(problem.m, warm.analysis if warm else None),
        kkt=warm.kkt.reset() if warm and warm.kkt else KktMatrix(),
        multipliers=warm.multipliers if warm else np.zeros(problem.m),
        radius=min(options.initial_radius, options.radius_range[1]),
        penalty=_warm_penalty(warm, penalty) if warm and not options.published else penalty,
        first_penalty=penalty,
    )
    has_rows = bool(np.isfinite([problem.row_lower, problem.row_upper]).any())
    state.may_follow = state.may_curve and has_rows and problem.n + problem.m >= LARGE
    state.move(at)
    state.record("start", 0.0, 0, "")
    return state


def _warm_penalty(warm: WarmStart, first: float) -> float:
    """An optimum that costs nothing leaves an ω under which no step would pay to mend a violation."""
    return max(warm.penalty, LEAST_WARM_PENALTY * first) if warm.penalty else first


def iterate(state: State, *, warm: bool) -> Ending:
    try:
        if not state.problem.n:
            feasible = state.infeasibility() <= state.options.tol
            return OPTIMAL if feasible else Ending("infeasible", "no variable is free")
        if state.options.published:
            from pyomo_slpas.solver.published import algorithm1  # and with it HiGHS

            return algorithm1.iterate(state)
        return loop.iterate(state, warm=warm)
    except LpError as error:
        return state.reached_limit() or Ending("failed", str(error))
    except KeyboardInterrupt:
        return INTERRUPTED


def continued(earlier: State, at: Linearization, warm: WarmStart) -> State:
    """A new run that spends the earlier one's budget."""
    state = first_state(warm.problem, at, earlier.options, earlier.log, warm)
    state.budget, state.counts, state.may_follow = earlier.budget, earlier.counts, False
    return state
