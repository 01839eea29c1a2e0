"""Finishes a run at a vertex on the last step's factorisation, by the chord method.

Where the working set leaves no freedom, a new Hessian and LU buy little. Nothing is kept unless it passes the KKT test.
"""

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

# All empirical.
MAX_ITERATIONS = 10
CONTRACTION = 0.3  # each residual must fall to this share
AIM = 0.5  # of the tolerance


def finish(state: State, sub: Subproblem) -> None:
    """Move the state to the KKT point of the subproblem's working set, if there is one. Its step was taken whole."""
    if sub.segment.any() or sub.unheld().any():
        return
    # The prices go first, since one of the wrong sign spares the rest.
    multipliers = _priced(state, sub, state.at, state.multipliers)
    if multipliers is None or (at := _on_the_rows(state, sub)) is None:
        return
    multipliers = multipliers if at is state.at else _priced(state, sub, at, multipliers)
    if multipliers is not None and state.error_at(at, multipliers) <= state.options.tol:
        state.multipliers = multipliers
        state.move(at)


def _priced(state: State, sub: Subproblem, at: Linearization, multipliers: Floats) -> Floats | None:
    """By iterative refinement. None if that is slow, or if a bound should be released."""
    last, tol = np.inf, state.options.tol
    for _ in range(MAX_ITERATIONS):
        reduced = at.reduced_costs(multipliers)
        size = float(abs(reduced[sub.basis.basic]).max(initial=0))
        is_slow = not size <= CONTRACTION * last
        if size <= AIM * tol or is_slow:
            return multipliers if max(size, (state.working.side * reduced).max()) <= tol else None
        multipliers, last = multipliers - sub.basis.solve_transposed(reduced[sub.basis.basic]), size
    return None


def _on_the_rows(state: State, sub: Subproblem) -> Linearization | None:
    """The basic variables move until the working set's rows hold. None if that is slow, or breaks a bound."""
    problem, point, n, last = state.problem, state.point, sub.n, np.inf
    if state.infeasibility() <= state.options.tol:
        return state.at
    targets = np.where(state.working.side[n:] > 0, problem.row_upper, problem.row_lower)
    for _ in range(MAX_ITERATIONS):
        residual = np.where(sub.nonbasic[n:], point.constraints - targets, 0)
        size = float(((abs(residual) - state.at.row_noise) / np.minimum(problem.row_scale, 1)).max(initial=0))
        if size <= AIM * state.options.tol:
            return problem.linearize(point)
        values = np.append(point.x, targets)
        values[sub.basis.basic] -= sub.basis.solve(residual)
        x = np.clip(values[:n], problem.lower, problem.upper)
        if not size <= CONTRACTION * last or (abs(x - values[:n]) > sub.tolerance[:n]).any():
            return None
        if (reached := problem.evaluate(x)) is None:
            return None
        point, last = reached, size
    return None
