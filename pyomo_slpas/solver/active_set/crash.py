"""A first basis from the problem's structure.

Variables that cost nothing are matched to the equations in which they weigh most. In a grid that
picks voltages and angles, so that the first LP starts from Newton's step; in a discretised process
it picks the states. Inequalities, and equations that are left over, keep their slacks.
"""

from functools import partial

import numpy as np

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas._util.sparse import entry_columns
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.linalg.matching import match_by_size
from pyomo_slpas.solver.problem import Linearization, Problem

_NEGLIGIBLE = 1e-6  # of both its row and its column: no entry to pivot on


def first_working_set(problem: Problem, at: Linearization) -> WorkingSet:
    costless = (at.gradient[: problem.n] == 0) & (problem.lower < problem.upper)
    basic = partial(_match, at, problem.row_lower == problem.row_upper, costless)
    return WorkingSet(basic, np.zeros(problem.n + problem.m, dtype=np.int8), np.zeros(problem.m, dtype=np.int8))


def working_set_from_activity(problem: Problem, at: Linearization, side: Ints, segment: Ints) -> WorkingSet:
    """A basis among the columns that no bound holds."""
    rows = ((side[problem.n :] != 0) | (problem.row_lower == problem.row_upper)) & (segment == 0)
    columns = (side[: problem.n] == 0) & (problem.lower < problem.upper)
    return WorkingSet(partial(_match, at, rows, columns), side, segment)


def adapted_working_set(problem: Problem, at: Linearization, earlier: WorkingSet) -> WorkingSet:
    """An earlier solve's working set, mended where variables were fixed or constraints dropped since."""
    working = earlier.copy()
    is_basic = np.zeros(problem.n + problem.m, dtype=bool)
    is_basic[working.basic] = True
    columns, rows = is_basic[: problem.n], ~is_basic[problem.n :]
    fixed, dropped = problem.lower == problem.upper, np.isinf(problem.row_lower) & np.isinf(problem.row_upper)
    vacant = np.flatnonzero(np.append(fixed, np.zeros(problem.m, dtype=bool))[working.basic])
    if np.array_equal(vacant, np.flatnonzero(rows & dropped)):  # each has left with the row that it was matched to
        working.basic[vacant] = problem.n + vacant
    else:
        working.basic = _match(at, rows & ~dropped, columns & ~fixed)
    working.segment[:] = 0
    return working


def rematched(problem: Problem, at: Linearization, basic: Ints) -> Ints:
    """The same columns, each at the position of a row that it has an entry in; slacks fill the gaps."""
    is_basic = np.zeros(problem.n + problem.m, dtype=bool)
    is_basic[basic] = True
    return _match(at, ~is_basic[problem.n :], is_basic[: problem.n])


def _match(at: Linearization, rows: Mask, columns: Mask) -> Ints:
    n, m, matrix = len(columns), len(rows), at.magnitudes
    column = entry_columns(matrix, n)
    row, size = matrix.indices[: len(column)].astype(np.intp), matrix.data[: len(column)]
    eligible = np.flatnonzero(rows[row] & columns[column] & (size > 0))
    matched = match_by_size(row[eligible], column[eligible], size[eligible], (m, n), _NEGLIGIBLE)
    return np.where(matched >= 0, matched, n + np.arange(m))
