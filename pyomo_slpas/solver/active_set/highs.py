"""The subproblem's LP in HiGHS's dual simplex, warm-started from a working set.

It is posed with m rows, J d + e⁺ - e⁻ within the constraints' bounds, and the cost ω on e⁺ and e⁻.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.active_set.subproblem import LpError, Subproblem
from pyomo_slpas.solver.linalg.basis import WorkingSet

_SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 1,  # dual
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge solves m systems for each new basis
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_LARGEST_COST, _ROUNDING = 1e4, 1e-12  # empirical
_ERROR = highspy.HighsStatus.kError
_STATUS = highspy.HighsBasisStatus
_STATUSES = np.array([_STATUS.kLower, _STATUS.kUpper, _STATUS.kBasic], dtype=object)


class LpSolution(NamedTuple):
    working: WorkingSet
    values: Floats
    multipliers: Floats
    pivots: int


def solve_lp(sub: Subproblem, start: WorkingSet, seconds: float) -> LpSolution:
    pivots = 0
    for warm in (True, False):
        highs = _load(sub, seconds)
        if warm and highs.setBasis(_highs_basis(sub, start)) == _ERROR:
            continue
        if highs.run() == _ERROR and not warm:
            break
        pivots += max(highs.getInfo().simplex_iteration_count, 0)
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return _solution(sub, highs, pivots)
        if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            break
    raise LpError(f"HiGHS ended an LP with '{highs.modelStatusToString(highs.getModelStatus())}'")


def _load(sub: Subproblem, seconds: float) -> Any:
    n, m, matrix = sub.n, len(sub.segment), sub.at.matrix
    highs = highspy.Highs()
    for name, value in (_SETTINGS | {"time_limit": max(seconds, 0.0)}).items():
        _check(highs.setOptionValue(name, value), f"the option {name}")
    # The matrix already ends in -I, which is e⁻.
    starts = np.concatenate([matrix.indptr, matrix.nnz + 1 + np.arange(m, dtype=np.int32)])
    rows, data = (
        np.concatenate([matrix.indices, np.arange(m, dtype=np.int32)]),
        np.concatenate([matrix.data, np.ones(m)]),
    )
    cost = np.concatenate([sub.cost[:n], np.full(2 * m, sub.penalty)]) / _cost_scale(sub)
    lower, upper = (
        np.concatenate([sub.lower[:n], np.zeros(2 * m)]),
        np.concatenate([sub.upper[:n], np.full(2 * m, np.inf)]),
    )
    sizes = (n + 2 * m, m, len(data), int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0)
    status = highs.passModel(
        *sizes, cost, lower, upper, sub.floor[n:], sub.ceiling[n:], starts, rows, data, np.zeros(len(cost), np.int32)
    )
    _check(status, "an LP, whose numbers are too large for it")
    return highs


def _check(status: Any, what: str) -> None:
    if status == _ERROR:
        raise LpError(f"HiGHS refused {what}")


def _cost_scale(sub: Subproblem) -> float:
    """HiGHS gives up on costs that dwarf its absolute tolerances."""
    return max(1.0, sub.penalty / _LARGEST_COST)


def _highs_basis(sub: Subproblem, start: WorkingSet) -> Any:
    n, m = sub.n, len(sub.segment)
    codes = (start.side > 0).astype(np.intp)
    codes[n:][np.isinf(sub.floor[n:])] = 1
    codes[start.basic] = 2
    outside = start.segment * (codes[n:] == 2)
    basis = highspy.HighsBasis()
    basis.col_status = _STATUSES[np.concatenate([codes[:n], 2 * (outside > 0), 2 * (outside < 0)])].tolist()
    basis.row_status = _STATUSES[np.where(outside, outside > 0, codes[n:])].tolist() if m else []
    basis.valid = True
    return basis


def _solution(sub: Subproblem, highs: Any, pivots: int) -> LpSolution:
    n, m = sub.n, len(sub.segment)
    solution = highs.getSolution()
    columns = np.array(solution.col_value)
    values = np.concatenate([columns[:n], np.array(solution.row_value) + columns[n : n + m] - columns[n + m :]])
    status, listed = highs.getBasicVariables() if m else (None, np.zeros(0))
    _check(status, "to give its basis")
    listed = listed.astype(np.intp)
    segment = np.zeros(m, dtype=np.int8)
    segment[listed[(listed >= n) & (listed < n + m)] - n] = 1
    segment[listed[listed >= n + m] - n - m] = -1
    basic = np.where(listed < 0, n - 1 - listed, np.where(listed >= n + m, listed - m, listed))
    for bound in (sub.floor, sub.ceiling):  # a nonbasic row's value comes back with rounding
        on_bound = abs(values - bound) <= _ROUNDING * np.maximum(1, abs(values))
        values[on_bound] = bound[on_bound]
    side = (values == sub.ceiling).astype(np.int8) - (values == sub.floor)
    side[basic] = 0
    return LpSolution(WorkingSet(basic, side, segment), values, -np.array(solution.row_dual) * _cost_scale(sub), pivots)
