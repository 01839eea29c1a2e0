"""Telling a degenerate corner, where the KKT conditions hold for want of slopes, from an optimum."""

import numpy as np

from pyomo_slpas.solver.interior.iterate import pushed_inside
from pyomo_slpas.solver.state import State

VANISHED = 1e-4  # of an entry's size just inside the bounds; empirical


def is_degenerate_corner(state: State) -> bool:
    """Whether derivatives vanish only because variables are at a bound of zero, as a flow or a duration may be."""
    problem, at, x = state.problem, state.at, state.point.x
    tolerance = state.options.acceptable_tol
    is_on_a_bound = ((problem.lower == 0) | (problem.upper == 0)) & (abs(x) <= tolerance)
    cornered = problem.nonlinear & (problem.lower < problem.upper) & is_on_a_bound
    if not (cornered.any() and state.may_curve) or state.options.best_objective is not None:
        return False
    inside = problem.linearize_at(np.where(cornered, pushed_inside(x, problem.lower, problem.upper), x))
    if inside is None or not np.array_equal(inside.matrix.indices, at.matrix.indices):
        return False
    movable, rows = np.append(problem.lower < problem.upper, np.zeros(problem.m, dtype=bool)), at.point.constraints
    binding = (rows <= problem.row_lower + tolerance) | (rows >= problem.row_upper - tolerance)
    entries = np.flatnonzero(abs(at.matrix.data) < VANISHED * abs(inside.matrix.data))
    columns = np.searchsorted(at.matrix.indptr, entries, side="right") - 1
    in_rows = (binding[at.matrix.indices[entries]] & movable[columns]).any()
    flat = (abs(at.gradient) < VANISHED * abs(inside.gradient))[: problem.n] & cornered
    return bool(
        in_rows or (flat.any() and (problem.hessian(at.point, state.multipliers).diagonal()[flat] <= tolerance).any())
    )
