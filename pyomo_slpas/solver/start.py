"""The first point and state of an attempt."""

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.active_set import crash
from pyomo_slpas.solver.active_set.penalty import first_penalty
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.linalg.basis import Basis
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.state import State, WarmStart

LEAST_WARM_PENALTY = 0.1  # of the first ω; empirical


def first_point(problem: Problem, x: Floats, *, scale: bool) -> Linearization | None:
    """None if a function is undefined at `x`, and near it."""
    at = problem.linearize_inside(x)
    return problem.linearize_inside(at.point.x) if at and scale and problem.scale(at) else at


def state_at(problem: Problem, at: Linearization, context: Context, warm: WarmStart | None = None) -> State:
    options = context.options
    penalty = options.penalty or first_penalty(at)
    state = State(
        problem=problem,
        context=context,
        at=at,
        working=crash.adapted_working_set(problem, at, warm.working) if warm else crash.first_working_set(problem, at),
        basis=Basis(problem.m, warm.analysis if warm else None),
        kkt=warm.kkt.reset() if warm and warm.kkt else KktMatrix(),
        multipliers=warm.multipliers if warm else np.zeros(problem.m),
        radius=min(options.initial_radius, options.radius_range[1]),
        penalty=_warm_penalty(warm, penalty) if warm and not options.published else penalty,
        first_penalty=penalty,
    )
    state.move(at)
    return state


def _warm_penalty(warm: WarmStart, first: float) -> float:
    """An optimum that costs nothing leaves an ω under which no step would pay to mend a violation."""
    return max(warm.penalty, LEAST_WARM_PENALTY * first) if warm.penalty else first
