"""When pivoting gives way to the interior method. All that chooses a method by size is here, and all is empirical."""

import math

import numpy as np

from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.state import State

LARGE = 400  # variables and rows
FAR_OFF = 1e-2  # an equation's violation
PENDING_SHARE, PENDING_BY_ROW = 0.6, 0.04  # changes in sight: of the pivot limit or the rows' root, and for each row
CROWDED_BY_SIZE, LEAST_CROWDED = 0.2, 15  # pivots that may have more in sight: of the rows' root, and at least


def is_large(state: State) -> bool:
    problem = state.problem
    has_rows = bool(np.isfinite([problem.row_lower, problem.row_upper]).any())
    return state.may_curve and not state.options.published and has_rows and problem.n + problem.m >= LARGE


def is_hopeless_from_the_start(state: State) -> bool:
    """Whether inequalities outnumber the equations, most of which the point is far from."""
    problem = state.problem
    is_equation = problem.row_lower == problem.row_upper
    equations, rows = is_equation.sum(), (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper)).sum()
    return bool(rows > 2 * equations and 2 * (state.point.violations[is_equation] > FAR_OFF).sum() > equations)


def limit_pivoting(state: State, sub: Subproblem, *, is_first: bool) -> None:
    """The steps after a cold start's first LP need several times its pivots, so that one gives up sooner."""
    rows, root = state.problem.m, math.sqrt(state.problem.m)
    if is_first:
        sub.most_pending = max(PENDING_SHARE * root, PENDING_BY_ROW * rows / 2)
    else:
        sub.most_pending = max(PENDING_SHARE * state.options.pivot_limit, PENDING_BY_ROW * rows)
    sub.most_crowded = max(CROWDED_BY_SIZE * root, LEAST_CROWDED / 3 if is_first else LEAST_CROWDED)
