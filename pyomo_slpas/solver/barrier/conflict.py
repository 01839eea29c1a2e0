"""Confirms an infeasible verdict on the few rows that carry it, at a fraction of the price of all.

Without the other rows the point has more ways out, so a minimum that only traps the run mostly vanishes. A few rows
are tried first, and then a share of all.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.sparse import entry_columns
from pyomo_slpas.solver.barrier.handover import barrier_run
from pyomo_slpas.solver.part import PartialNLP
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import Ending
from pyomo_slpas.solver.safeguarded import penalty
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE
from pyomo_slpas.solver.state import SecondOpinion, State

# All empirical.
FEW_ROWS, FEW_SHARE, MOST_SHARE = 30, 0.25, 0.12  # of all rows; a larger part would have the traps of the whole
NEGLIGIBLE = 1e-4  # of the largest multiplier
MOST_STEPS = 120
AGREEMENT = 0.25  # of the rows' violation: a part that is left with less has found some other trouble
MOST_PLACES = 12  # a quarter of large grids need more than three, and all cost less than the whole model's try


class _Clues(NamedTuple):
    """A point of the run, and the violations there of the rows that are taken for the conflict."""

    at: Linearization
    multipliers: Floats
    violations: Floats


def verdict_of_a_part(state: State, start: Floats, *, is_early: bool = False) -> Ending | None:
    """None unless the restoration phase, from the start, cannot meet the rows around the worst by themselves.

    While ω may still be too low, the verdict `is_early`. Its rows must then hold nearly all of the violation,
    since callers take each violated row for a conflict.
    """
    violations = penalty.violations_at_the_penalty(state, state.point, state.multipliers)
    clues = _Clues(state.at, state.multipliers, violations)
    rows = _around(_links(state.problem, clues), int(violations.argmax()), state.problem.m)
    few, most = min(FEW_ROWS, int(FEW_SHARE * state.problem.m)), int(MOST_SHARE * state.problem.m)
    least = penalty.NEARLY_ALL * violations.sum() if is_early else 0.0
    for size in [few, most] if min(most, len(rows)) > 2 * few else [max(few, most)]:
        part = np.sort(rows[:size])
        if violations[part].sum() > least and _cannot_be_met(state, clues, part, start):
            return _confirmed_by(part)
    return None


def verdict_of_many_places(
    state: State, at: Linearization, multipliers: Floats, start: Floats, second_opinion: SecondOpinion
) -> Ending | None:
    """An early verdict where many rows give way at this point. The state then moves to the other search's point.

    That search can fall into the same traps as this run, however many, so a part must confirm them both.
    The run need not have settled, so only rows that both leave violated are taken for the conflict.
    """
    problem = state.problem
    if state.best or not penalty.many_rows_give_way(state, at.point, multipliers):
        return None
    if (x := second_opinion.point_of_many_conflicts()) is None or (other := problem.linearize_near(x)) is None:
        return None
    is_shared = other.point.violations > penalty.CLEARLY * problem.row_scale
    clues = _Clues(at, multipliers, penalty.violations_at_the_penalty(state, at.point, multipliers) * is_shared)
    part = next((part for part in _places(problem, clues) if _cannot_be_met(state, clues, part, start)), None)
    if part is None:
        return None
    state.multipliers = multipliers
    state.move(other)
    return _confirmed_by(part)


def _confirmed_by(part: Ints) -> Ending:
    return Ending("infeasible", f"for {len(part)} of the constraints alone, {INFEASIBLE.message}", is_confirmed=True)


def _places(problem: Problem, clues: _Clues) -> Iterator[Ints]:
    """The few rows around the worst violation, then those around the worst of the others, and so on.

    The worst is that which needs the longest move of the row's variables.
    """
    slopes = clues.at.magnitudes @ np.ones(problem.n + problem.m)
    left, links = clues.violations / slopes, _links(problem, clues)
    for _ in range(MOST_PLACES):
        if not left.any():
            return
        part = np.sort(_around(links, int(left.argmax()), problem.m)[:FEW_ROWS])
        left[part] = 0
        yield part


def _links(problem: Problem, clues: _Clues) -> csr_matrix:
    """Between each row and its variables, which are numbered after the rows. Large multipliers make short links."""
    n, m, sizes, matrix = problem.n, problem.m, abs(clues.multipliers), clues.at.matrix
    columns = entry_columns(matrix, n)
    rows = matrix.indices[: len(columns)]
    is_link = (sizes > NEGLIGIBLE * sizes.max())[rows] & (problem.lower < problem.upper)[columns]
    rows, columns = rows[is_link], m + columns[is_link]
    ends = np.append(rows, columns), np.append(columns, rows)
    return csr_matrix((np.tile(1 / sizes[rows], 2), ends), shape=(m + n, m + n))


def _around(links: csr_matrix, row: int, rows: int) -> Ints:
    """The rows that are linked to this one, the nearest first."""
    distances = dijkstra(links, indices=row)[:rows]
    return np.argsort(distances, kind="stable")[: np.count_nonzero(np.isfinite(distances))]


def _cannot_be_met(state: State, clues: _Clues, rows: Ints, start: Floats) -> bool:
    whole, point = state.problem, clues.at.point
    columns = np.flatnonzero(np.diff(clues.at.matrix[rows].indptr[: whole.n + 1]))
    if not len(columns):
        return False
    part = Problem((whole.part_of or partial(PartialNLP, point=point.x / whole.x_scale))(whole.nlp, rows, columns))
    part.nonlinear = whole.nonlinear[columns]
    least = AGREEMENT * float((point.violations[rows] / whole.row_scale[rows]).sum())
    if (run := barrier_run(state, part, start[columns], MOST_STEPS, least)) is None:
        return False
    state.log.event(f"trying the {len(rows)} constraints around the worst violation alone")
    # With weight on a row's mere leftover too, the weights would be even again, and so would the trap.
    finish = run.restore_with_emphasis(clues.violations[rows] / whole.row_scale[rows])
    state.record("start", 0.0, 0, "")
    if finish is None or finish.status != "infeasible":
        return False
    return bool((finish.at.point.violations / part.row_scale).sum() >= least)
