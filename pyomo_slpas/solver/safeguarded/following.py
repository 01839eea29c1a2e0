"""One long step along the interior path, for a large problem on which pivoting has run out."""

import math

import numpy as np

from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.result import OPTIMAL, Ending
from pyomo_slpas.solver.safeguarded import penalty, plain_newton, resting
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE
from pyomo_slpas.solver.state import INTERIOR_ITERATION, State
from pyomo_slpas.solver.subproblem import crash
from pyomo_slpas.solver.subproblem.path import Path, Reached
from pyomo_slpas.solver.subproblem.subproblem import Subproblem

# All empirical.
MAX_ITERATIONS, MAX_SHARPENINGS, MAX_SETTLINGS = 200, 4, 10
WINDOW, PROGRESS = 40, 0.5  # in so many iterations, the gap and the residuals must fall to this share
NEAR = 1e-6  # of the objective: a gap at which the KKT test is worth its cost
WITHIN_A_CHORD = 1e3  # tolerances
# Of the penalty on the violation: to raise ω, to call it a local minimum, and to tell which rows are violated.
SETTLED, STATIONARY, CLEAN = 1e-1, 1e-3, 1e-5


def follow_the_path(state: State) -> Ending | None:
    """None if ordinary steps must go on. The state has then moved only if that lowers the ℓ1 merit function."""
    state.may_follow = False
    state.penalty = max(state.penalty, state.first_penalty)
    state.kkt.is_lenient, start = bool(state.path_rules.leeway), (state.at, state.working)
    if not state.path_rules.goes_first:
        plain_newton.come_nearer(state)
    while True:
        problem, rules, is_last = state.problem, state.path_rules, penalty.is_overwhelming(state)
        sub = Subproblem(problem, state.at, np.full(problem.n, np.inf), state.penalty, state.basis)
        path = Path(sub, state.kkt, state.multipliers, state.error(), rules.most_barrier, is_bold=rules.is_bold)
        ending = _to_the_end(state, path, STATIONARY if is_last else SETTLED)
        if ending and ending.is_confirmed and ending.status == "infeasible":
            _count(state, path, 0, "followed")
            return ending
        is_minimum = ending is OPTIMAL and path.is_convex
        if is_minimum:
            reached = _sharpened(state, path)
        else:
            reached = _settled(state, path) if ending is INFEASIBLE and is_last else path.reached()
        is_taken = ending is not None or reached.at.point.merit(state.penalty) < state.point.merit(state.penalty)
        _count(state, path, _take(state, reached) if is_taken else 0, "followed" if is_taken else "rejected")
        wide_verdict = state.wide_verdict if ending in (None, INFEASIBLE) and not is_last else None
        if wide_verdict and (wide := wide_verdict(state, state.at, state.multipliers)):
            return wide
        if ending is not INFEASIBLE or is_last:
            if ending in (None, INFEASIBLE) and _takes_the_way_out(state):
                continue
            goes_on = ending is OPTIMAL and (_takes_a_cheaper_point(state, *start) or not is_minimum)
            return None if goes_on else ending
        if state.early_verdict and not state.best and (verdict := state.early_verdict(state)):
            _take(state, _settled(state, path))
            if penalty.has_settled(state, state.point, state.multipliers):
                return verdict
        if limit := state.reached_budget():
            return limit
        state.penalty = penalty.OVERWHELMING * state.first_penalty


def _count(state: State, path: Path, moved: int, outcome: str) -> None:
    state.counts.active_set, state.counts.tweaks = state.counts.active_set + 1, state.counts.tweaks + moved
    state.last_phase, state.unsettled = "interior", True
    state.work += INTERIOR_ITERATION * path.iterations
    state.record("interior", path.length, moved, outcome)


def _takes_the_way_out(state: State) -> bool:
    """Once. What else would follow a path without a feasible point takes several times as long."""
    problem, way_out, state.way_out = state.problem, state.way_out, None
    if state.best or not way_out or (x := way_out()) is None:
        return False
    if (at := problem.linearize_near(x)) is None:
        return False
    state.penalty, state.multipliers, state.wide_verdict = state.first_penalty, np.zeros(problem.m), None
    state.early_verdict = None
    state.move(at)
    state.record("start", 0.0, 0, "")
    return True


def _takes_a_cheaper_point(state: State, start: Linearization, working: WorkingSet) -> bool:
    """A path through negative curvature may pass by the solution that lies nearest to its start."""
    to_beat = state.point.objective - state.options.acceptable_tol * max(1, abs(state.point.objective))
    if state.path_rules.goes_first or not state.kkt.last_shift or start.point.objective >= to_beat:
        return False
    if (at := plain_newton.feasible_point(state, start, working)) is None or at.point.objective >= to_beat:
        return False
    state.working, state.multipliers, state.unsettled = working, np.zeros(state.problem.m), False
    state.move(at)
    state.record("start", 0.0, 0, "")
    return True


def _to_the_end(state: State, path: Path, share: float) -> Ending | None:
    errors, levels = [math.inf] * WINDOW, resting.Levels(state.path_rules.leeway)
    wide_verdict = None if penalty.is_overwhelming(state) else state.wide_verdict
    while path.iterations < MAX_ITERATIONS and state.seconds_left > 0 and path.advance():
        point = path.at.point
        if path.iterations == path.first_gave_way:  # that raised the gap, so progress counts from here
            errors = errors[:WINDOW]
        errors.append(path.gap + path.residual_worth)
        if path.gap <= NEAR * max(1, abs(point.objective)) and _ends_here(state, path):
            return OPTIMAL
        if wide_verdict and penalty.many_rows_give_way(state, point, path.multipliers):
            if verdict := wide_verdict(state, path.at, path.multipliers):
                return verdict
            wide_verdict = None
        if levels.has_levelled_out(path):
            return resting.brought_to_rest(state, path)
        has_settled = errors[-1] <= share * state.penalty * min(path.excess, point.violation)
        is_violated = has_settled and optimality.infeasibility(state.problem, path.at) > state.options.acceptable_tol
        if is_violated and path.activity()[1].any():
            return INFEASIBLE
        if min(errors[-WINDOW:]) > PROGRESS * min(errors[:-WINDOW]) and not resting.may_rest(state, path):
            return None
    return resting.brought_to_rest(state, path) if resting.may_rest(state, path) else None


def _ends_here(state: State, path: Path) -> bool:
    """Where only the last step's curvature is left in the rows, a chord step costs a third of an iteration."""
    if _is_kkt_point(state, path):
        return True
    tol, problem = state.options.tol, state.problem
    is_near = path.is_convex and optimality.infeasibility(problem, path.at) <= WITHIN_A_CHORD * tol and path.is_sharp
    is_near = is_near and optimality.dual_error(problem, path.at, path.multipliers) <= tol
    return is_near and path.correct() and _is_kkt_point(state, path)


def _is_kkt_point(state: State, path: Path) -> bool:
    return state.error_at(path.at, path.multipliers) <= state.options.tol


def _sharpened(state: State, path: Path) -> Reached:
    """The KKT test lets a cheap variable stay visibly off its bound, and a plan would list that as an action."""
    best = path.reached()
    for _ in range(MAX_SHARPENINGS):
        if path.is_sharp or not path.advance(is_centred=False):
            break
        if _is_kkt_point(state, path):
            best = path.reached()
    return best


def _settled(state: State, path: Path) -> Reached:
    """Rows that only the barrier or the last step keeps violated would be named as part of the conflict."""
    best, least = path.reached(), path.at.point.violation
    if not path.is_convex:
        path.halt()
    for _ in range(MAX_SETTLINGS):
        is_clean = path.gap + path.residual_worth <= CLEAN * state.penalty * least
        if (is_clean and penalty.has_settled(state, path.at.point, path.multipliers)) or not path.advance():
            break
        if path.at.point.violation < least:
            best, least = path.reached(), path.at.point.violation
    return best


def _take(state: State, reached: Reached) -> int:
    """Returns the number of bounds that changed."""
    moved = int(np.count_nonzero(reached.side != state.working.side))
    state.working = crash.working_set_from_activity(state.problem, reached.at, reached.side, reached.segment)
    state.multipliers = reached.multipliers
    state.move(reached.at)
    return moved
