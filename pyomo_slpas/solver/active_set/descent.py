"""Descent from a feasible basic solution of the subproblem: the safeguarded form of Algorithm 2.

It takes Newton steps in the null space of the working set, and tweaks that set by the paper's
rules: a variable that meets a bound is added, and a multiplier of the wrong sign is dropped. Unlike
the paper it makes one tweak at a time, so the model falls at every step and no attempt is wasted.
Negative curvature is followed to a bound. Without a Hessian this is the primal simplex method.
"""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask, smallest
from pyomo_slpas.solver.active_set.candidates import Candidates
from pyomo_slpas.solver.active_set.null_space import NullSpace
from pyomo_slpas.solver.active_set.subproblem import Freedom, Subproblem

DUAL_TOLERANCE, _ROUNDING = 1e-10, 1e-13  # absolute, and relative to the largest multiplier
AT_ONCE = 8  # candidates; KLU solves for four at a time
_PIVOT_TOLERANCE = 1e-11  # relative to the largest change of a row


class TooManyDegreesError(Exception):
    """The null space is too large to hold as a dense matrix."""


def descend(sub: Subproblem, hessian: csc_matrix | None, limit: int, *, probing: bool = False) -> bool:
    """Returns whether a minimum was reached within `limit` changes.

    With `probing`, variables that rest on a bound with a zero reduced cost are searched for negative
    curvature too.
    """
    space = NullSpace(sub, hessian)
    stop = sub.changes + limit

    def release(columns: Ints, slopes: Floats, responses: Floats | None = None) -> bool:
        """Returns whether the minimum over all that is free was reached."""
        if len(space.columns) + len(columns) > space.capacity:
            raise TooManyDegreesError
        space.add(columns, responses)
        space.slopes = slopes
        while space.columns and sub.changes <= stop and _advance(sub, space):
            sub.changes += 1
        return sub.changes <= stop

    reduced, tolerance = _priced(sub, hessian)
    if hessian is not None and len(columns := _free_at_first(sub, abs(reduced) <= tolerance, probing=probing)):
        if not (limit and release(columns, reduced[columns])):
            return False
        reduced, tolerance = _priced(sub, hessian)
    while True:
        columns, pending = _most_attractive(sub, reduced, tolerance, space.columns)
        if not pending:
            space.balance()
            sub.freedom = Freedom(np.array(space.columns, dtype=np.intp), space.responses, space.curvature, sub.changes)
            return True
        waiting = space.waiting = Candidates(sub, columns, reduced, tolerance)
        space.slopes = reduced[space.columns]
        if (best := waiting.take()) is None:  # the responses have overflowed
            return False
        while best is not None:
            sub.changes += hessian is not None
            if sub.is_hopeless(pending) or sub.changes >= stop:
                return False
            slopes = np.append(space.slopes, waiting.slopes[best])
            if not release(columns[best : best + 1], slopes, waiting.responses[best]):
                return False
            waiting.reprice(hessian)
            best = waiting.take()
        reduced, tolerance = _priced(sub, hessian)


def _priced(sub: Subproblem, hessian: csc_matrix | None) -> tuple[Floats, Floats]:
    """The reduced costs, and the size up to which each counts as 0."""
    multipliers, reduced = sub.price(hessian)
    return reduced, DUAL_TOLERANCE + (_ROUNDING * abs(multipliers).max(initial=0)) * sub.at.column_norms


def _free_at_first(sub: Subproblem, idle: Mask, *, probing: bool) -> Ints:
    inside = sub.unheld()
    inside[sub.n :] |= sub.nonbasic[sub.n :] & (sub.segment != 0)
    curved = np.concatenate([sub.problem.nonlinear, np.ones(len(sub.segment), dtype=bool)])
    released = inside & (curved | ~idle)
    if probing:
        released |= sub.nonbasic & idle & curved & (sub.lower < sub.upper)
    return np.flatnonzero(released)


def _most_attractive(sub: Subproblem, reduced: Floats, tolerance: Floats, free: list[int]) -> tuple[Ints, int]:
    """The nonbasic columns whose release pays most, and how many pay.

    A slack that should leave its bounds is sent across, and goes alone.
    """
    n = sub.n
    movable = ((reduced < 0) & (sub.values < sub.upper)) | ((reduced > 0) & (sub.values > sub.lower))
    gains = abs(reduced)
    gains[n:] -= sub.penalty * ~movable[n:]
    gains[:n] *= movable[:n]
    gains[free] = 0
    paying = np.flatnonzero(gains > tolerance)
    best = paying[smallest((tolerance[paying] - gains[paying]) / sub.at.column_norms[paying], AT_ONCE)]
    if len(best) and not movable[column := best[0]]:
        direction = 1 if reduced[column] < 0 else -1
        sub.cross(column, direction)
        reduced[column] += direction * sub.penalty
        return best[:1], len(paying)
    return best[movable[best]], len(paying)


def _advance(sub: Subproblem, space: NullSpace) -> bool:
    """Move to the minimum on the working set, or to the first bound. Returns whether a bound stopped it."""
    free_moves, length = space.direction()
    columns = np.concatenate([sub.basis.basic, space.columns])
    moves = np.concatenate([free_moves @ space.responses, free_moves])
    values = sub.values.take(columns)
    room = np.maximum((sub.upper.take(columns) - values) / moves, (sub.lower.take(columns) - values) / moves)
    first, length = _first_bound(sub, columns, moves, room, length)
    if length == np.inf:
        return False
    sub.values[columns] = values + length * moves
    space.slopes += length * (space.curvature @ free_moves)
    if first is not None:
        space.restrict(first)
        sub.rest(columns[first], 1 if moves[first] > 0 else -1)
    return first is not None


def _first_bound(
    sub: Subproblem, columns: Ints, moves: Floats, room: Floats, length: float
) -> tuple[int | None, float]:
    """The place of the column that stops the move, if one does, and the length until then.

    Harris's test: among bounds that are met at nearly the same time, take the firmest pivot.
    """
    near = (room < length).nonzero()[0]
    near = near[moves[near] != 0]
    if not len(near):
        return None, length
    impact = abs(moves) * sub.at.column_norms.take(columns)
    near = near[impact[near] > _PIVOT_TOLERANCE * impact.max()]
    relaxed = max((room[near] + sub.tolerance[columns[near]] / abs(moves[near])).min(initial=np.inf), 0.0)
    if not relaxed < length:
        return None, length
    near = near[room[near] <= relaxed]
    first = int(near[impact[near].argmax()])
    return first, max(room[first], 0.0)
