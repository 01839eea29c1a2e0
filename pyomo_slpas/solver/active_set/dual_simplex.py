"""Dual simplex pivots on the kept factorisation, until every basic value is within its bounds.

Handing HiGHS a basis costs as much as about a hundred pivots here, and most subproblems need far
fewer. Reduced costs of the wrong sign count by their size, and the descent that follows puts that right.
As zeros they would let one pivot flip hundreds of weak columns.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, smallest
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.active_set.candidates import exchange
from pyomo_slpas.solver.active_set.subproblem import Subproblem

PIVOT_TOLERANCE = 1e-8  # relative to the column and to the row of the basis's inverse
_FIRST_FEW = 40  # of the cheapest columns; mostly no more need sorting
_TIE_BREAK = 1e-7  # a cost on every move, so that of equally cheap columns the strongest enters
HOPELESS = 0.6  # of the infeasible values: with as many left after a quarter of the limit, it will not be enough
_SKETCHES = 4  # all of these are empirical
FEWEST_TO_JUDGE = 10  # pivots


def make_feasible(sub: Subproblem, hessian: csc_matrix | None, limit: int, *, patient: bool) -> bool:
    """Returns False if `limit` pivots were not enough, or, unless `patient`, clearly will not be."""
    basis, basic = sub.basis, sub.basis.basic
    values, lower, upper, tolerance = (part[basic] for part in (sub.values, sub.lower, sub.upper, sub.tolerance))
    reduced = sketch = None
    first_count = 0
    try:
        for spent in range(limit + 1):
            excess = np.maximum(lower - values, values - upper)
            infeasible = np.flatnonzero(excess > tolerance)
            if not len(infeasible) or spent == limit:
                return not len(infeasible)
            first_count = first_count or len(infeasible)
            judging = not patient and spent == limit // 4 > FEWEST_TO_JUDGE
            if judging and len(infeasible) > max(HOPELESS * first_count, limit // 4):
                return False
            if sub.is_hopeless(len(infeasible)) or (
                not patient and spent == FEWEST_TO_JUDGE and len(infeasible) > limit
            ):
                return False
            reduced = sub.price(hessian)[1] if reduced is None else reduced
            position = infeasible[0]
            if len(infeasible) > 1:
                # Steepest edge: B⁻¹ times a few random vectors estimates the norms of its rows.
                sketch = basis.solve(_random_vectors(len(basic))) if sketch is None else sketch
                norms = np.square(sketch[:, infeasible]).sum(axis=0) + 1e-300
                position = infeasible[np.argmax(excess[infeasible] ** 2 / norms)]
            leaving = basic[position]
            direction = 1 if values[position] > upper[position] else -1
            entering = _ratio_test(sub, reduced, values, position, direction, excess[position])
            if entering is None:
                return False
            if entering != leaving:
                solved = basis.solve_columns([entering])[0]
                reduced[leaving] += sub.rest(leaving, direction)
                move = (values[position] - sub.values[leaving]) / solved[position]
                values -= move * solved
                values[position] = sub.values[entering] + move
                if sketch is not None:
                    exchange(sketch, position, solved)
                    sketch[:, position] *= -1
                sub.nonbasic[entering] = False
                basis.replace(position, entering, solved)
            lower[position], upper[position] = sub.lower[entering], sub.upper[entering]
            tolerance[position] = sub.tolerance[entering]
            sub.changes += 1
    finally:
        sub.values[basic] = values
    return False


@lru_cache(maxsize=2)
def _random_vectors(size: int) -> Floats:
    return np.random.default_rng(0).random((_SKETCHES, size)) - 0.5


def _ratio_test(
    sub: Subproblem, reduced: Floats, values: Floats, position: int, direction: int, excess: float
) -> int | None:
    """The column that takes over the excess most cheaply; cheaper ones that are too short flip bounds.

    Updates the reduced costs and the basic values. If paying the penalty is cheapest, the leaving
    slack crosses into its next segment and is itself the answer.
    """
    n, penalty, leaving = sub.n, sub.penalty, sub.basis.basic[position]
    inverse_row = sub.basis.inverse_row(position)
    rates = sub.at.transpose @ (inverse_row if direction > 0 else -inverse_row)  # at which a move removes excess
    least = PIVOT_TOLERANCE * abs(inverse_row).max()
    if not least < np.inf:
        raise SingularError
    movable = ((rates > 0) & (sub.values < sub.upper)) | ((rates < 0) & (sub.values > sub.lower))
    columns = np.flatnonzero(movable & sub.nonbasic)
    strength, norms = abs(rates[columns]), sub.at.column_norms[columns]
    costs = abs(reduced[columns])
    ratios = np.where(strength > least * norms, (costs + _TIE_BREAK * norms) / strength, np.nan)
    # A nonbasic slack can also leave its bounds, at the penalty's price and without limit.
    exits = (penalty + np.sign(rates[n:]) * reduced[n:]) / abs(inverse_row)
    exits[~sub.nonbasic[n:] | (abs(inverse_row) <= least)] = np.inf
    entering = n + int(exits.argmin())
    length = max(exits[entering - n], 0.0)
    if leaving >= n and penalty <= length:
        entering, length = leaving, penalty
    affordable = np.flatnonzero(ratios <= length + _TIE_BREAK)
    for count in (_FIRST_FEW, len(affordable)):
        cheaper = affordable[smallest(ratios[affordable], count)]
        chosen = columns[cheaper]
        bounds = np.where(rates[chosen] > 0, sub.upper[chosen], sub.lower[chosen])
        flips = int(np.searchsorted(np.cumsum(strength[cheaper] * abs(bounds - sub.values[chosen])), excess))
        if flips < len(cheaper) or len(cheaper) == len(affordable):
            break
    columns, strength = chosen, strength[cheaper]
    crossing = flips == len(columns)
    if not crossing:
        entering, length = columns[flips], costs[cheaper[flips]] / strength[flips]
    elif length == np.inf:
        return None
    if flips:
        moves = np.zeros(len(rates))
        moves[columns[:flips]] = bounds[:flips] - sub.values[columns[:flips]]
        values -= sub.basis.solve(sub.at.matrix @ moves)
        sub.values[columns[:flips]] = bounds[:flips]
    reduced -= length * rates
    if crossing:
        towards = direction if entering == leaving else int(np.sign(rates[entering]))
        if np.isfinite(sub.upper[entering] if towards > 0 else sub.lower[entering]):
            sub.cross(entering, towards)
    reduced[leaving], reduced[entering] = -length * direction, 0
    return int(entering)
