"""Further tries after an ending that may be an artefact."""

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import Ending
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE
from pyomo_slpas.solver.start import PUSHES, first_state, iterate, pushed
from pyomo_slpas.solver.state import State, WarmStart
from pyomo_slpas.solver.subproblem import crash

MAX_RESCALINGS, REWEIGHING, SMALL_MODEL = 3, 30.0, 200  # empirical, as are the next
SIGNIFICANT, TIMID = 0.01, 0.1  # of the worst violation, and of the first radius


def retried(state: State, ending: Ending, start: Floats) -> tuple[State, Ending]:
    """Endings that may be the doing of the scaling or of the ℓ1 norm get further tries."""
    for _ in range(MAX_RESCALINGS):
        if ending.status in ("interrupted", "time_limit", "unbounded") or not (
            fresh := state.problem.rescaled(state.at)
        ):
            break
        state, ending = _restarted(state, fresh, state.point.x, None) or (state, ending)
    if ending is not INFEASIBLE:
        return state, ending
    # With the violated rows weighing more, a local minimum of the violation may be none: that
    # solves Wächter and Biegler's example. A small model can also afford a timid run from its start.
    problem, violations = state.problem, state.point.violations
    reweighed = problem.reweighed(np.where(violations > SIGNIFICANT * violations.max(), REWEIGHING, 1.0))
    tries: list[tuple[Problem, Floats, WorkingSet | None, float]] = [
        (reweighed, state.point.x, state.working, state.options.initial_radius)
    ]
    if problem.n + problem.m <= SMALL_MODEL:
        tries.append((problem, pushed(problem, start, PUSHES[2]), None, TIMID * state.options.initial_radius))
    for each, x, working, radius in tries:
        again = _restarted(state, each, x, state.penalty, working, radius)
        if again and (again[0].best or again[1].status in ("interrupted", "time_limit")):
            return again
    return state, ending


def _restarted(
    earlier: State,
    problem: Problem,
    x: Floats,
    penalty: float | None,
    working: WorkingSet | None = None,
    radius: float | None = None,
) -> tuple[State, Ending] | None:
    if (at := problem.linearize_at(x)) is None:
        return None
    warm = WarmStart(problem, working or crash.first_working_set(problem, at), np.zeros(problem.m), penalty)
    state = first_state(problem, at, earlier.options, earlier.log, warm)
    state.deadline, state.counts, state.radius = earlier.deadline, earlier.counts, radius or state.radius
    return state, iterate(state, warm=False)
