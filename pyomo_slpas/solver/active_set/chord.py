"""Finishes a run on the last step's factorisation, by the chord method.

At a vertex, or after a short step, a new Hessian and LU buy little. Nothing is kept unless it passes the KKT test.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, clipped
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.active_set.step import BasicStep
from pyomo_slpas.solver.active_set.subproblem import Freedom, Subproblem
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.state import State

# All empirical.
MAX_ITERATIONS = 10
CONTRACTION = 0.3  # each residual must fall to this share
AIM, NEAR = 0.5, 10.0  # of the tolerance: for the residuals, and for the KKT test to be worth its cost
SHORT, MOST_WITH_FREEDOM = 2e-2, 6  # a step, relative to the variables; and iterations, which each linearise
UNDECIDED = 1e-5  # so near to a bound, the KKT test cannot tell whether a variable belongs on it, and Newton's step can


def finish(state: State, step: BasicStep) -> None:
    """Move the state to the KKT point of the step's working set, if there is one. The step was taken whole."""
    sub = step.sub
    if sub.segment.any():
        return
    if not sub.unheld().any():
        _at_a_vertex(state, sub)
    elif step.hessian is not None and step.is_inside and step.reach * state.radius <= SHORT:
        freedom = sub.freedom
        if freedom and len(freedom.columns) and freedom.changes == sub.changes and state.error() > state.options.tol:
            _with_freedom(state, sub, freedom, step.hessian)


def _with_freedom(state: State, sub: Subproblem, freedom: Freedom, hessian: csc_matrix) -> None:
    """Newton's steps on the KKT equations, with new residuals and the old matrices."""
    problem, n, basic, at, multipliers = state.problem, sub.n, sub.basis.basic, state.at, state.multipliers
    targets = np.where(state.working.side[n:] > 0, problem.row_upper, problem.row_lower)
    factor, is_indefinite = lapack.dpotrf(freedom.curvature)
    if is_indefinite:
        return
    is_held, moving, last = (sub.nonbasic & ~sub.unheld())[n:], np.append(basic, freedom.columns), np.inf

    def gradient(move: Floats) -> Floats:
        reduced = at.reduced_costs(multipliers)
        return np.concatenate([reduced[:n] + hessian @ move[:n], reduced[n:]])

    for _ in range(MOST_WITH_FREEDOM):
        move = np.zeros(len(sub.values))
        move[basic] = -sub.basis.solve(np.where(is_held, at.point.constraints - targets, 0))
        slopes = gradient(move)
        move[freedom.columns] = -lapack.dpotrs(factor, slopes[freedom.columns] + freedom.responses @ slopes[basic])[0]
        move[basic] += move[freedom.columns] @ freedom.responses
        multipliers = multipliers - sub.basis.solve_transposed(gradient(move)[basic])
        x = _within_bounds(state, sub, at.point.x + move[:n])
        if x is None or (reached := problem.linearize_at(x)) is None:
            return
        at = reached
        size = max(optimality.infeasibility(problem, at), float(abs(at.reduced_costs(multipliers)[moving]).max()))
        if size <= NEAR * state.options.tol and state.error_at(at, multipliers) <= state.options.tol:
            room = np.minimum(x - problem.lower, problem.upper - x)
            if not ((room > state.options.tol) & (room < UNDECIDED)).any():
                state.multipliers = multipliers
                state.move(at)
            return
        if not size <= CONTRACTION * last:
            return
        last = size


def _within_bounds(state: State, sub: Subproblem, x: Floats) -> Floats | None:
    """None if it is beyond one by more than rounding."""
    within = clipped(x, state.problem.lower, state.problem.upper)
    return None if (abs(within - x) > sub.tolerance[: sub.n]).any() else within


def _at_a_vertex(state: State, sub: Subproblem) -> None:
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
        if not size <= CONTRACTION * last or (x := _within_bounds(state, sub, values[:n])) is None:
            return None
        if (reached := problem.evaluate(x)) is None:
            return None
        point, last = reached, size
    return None
