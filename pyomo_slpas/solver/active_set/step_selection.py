"""Computes a step by the cheapest means that works, under a steered penalty.

First come pivots and tweaks on the kept basis. If those run out, HiGHS solves an LP, and the
interior method a subproblem with curvature. The interior method then stays in charge until the
active set settles.
"""

import math

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.active_set import crash, handover, penalty
from pyomo_slpas.solver.active_set.descent import TooManyDegreesError, descend
from pyomo_slpas.solver.active_set.dual_simplex import make_feasible
from pyomo_slpas.solver.active_set.mending import factor_or_mend
from pyomo_slpas.solver.active_set.quadratic import QuadraticSolve
from pyomo_slpas.solver.active_set.step import BasicStep, InteriorStep, Step
from pyomo_slpas.solver.active_set.subproblem import LpError, Subproblem
from pyomo_slpas.solver.linalg.basis import WorkingSet
from pyomo_slpas.solver.problem import reach
from pyomo_slpas.solver.state import INTERIOR_ITERATION, State

# The constants are empirical.
# A Levenberg-Marquardt term, in proportion to the KKT error, keeps steps short along directions
# that nothing determines, and vanishes fast enough to leave the convergence quadratic.
DAMPING, DAMPING_RANGE = 1e-3, (1e-11, 1e-5)
PATIENCE = 3  # pivot limits, after a step that pivoting solved: a turn to the interior method tends to last
STRETCH_MARGIN, MAX_STRETCH = 1.1, 4.0  # of the first radius, to fit Newton's step
CAUTIOUS_REMAINDER = 0.1  # of the violation: a first LP that leaves more is solved again under the full ω
POLISHING_PIVOTS = 20
SETTLED = 0.3  # of the pivot limit: so few changes of the active set that pivoting is worth another try
SINGULAR = "the basis is singular, so this step is not pivoted"


def compute_step(state: State, *, second_order: bool, probing: bool) -> Step | None:
    """None where pivoting gives up, and the run may hand over to the interior method."""
    is_cautious = not (second_order or state.steps or state.options.penalty) and state.may_curve
    if state.may_hand_over and is_cautious and handover.is_hopeless_from_the_start(state):
        return None
    problem = state.problem
    sub = Subproblem(problem, state.at, state.radius * reach(problem, state.at), state.penalty, state.basis)
    if is_cautious:
        if (step := _cautious_step(state, sub)) is None:
            return _interior_step(state, sub, None)
        if step.violation <= CAUTIOUS_REMAINDER * state.point.violation:
            return step
    if second_order and not (state.steps or probing) and (step := _determined_step(state, sub)):
        return step
    if state.may_hand_over:
        handover.limit_pivoting(state, sub, is_first=False)
    step = _solve(state, sub, damped_hessian(state, state.multipliers) if second_order else None, None, probing=probing)
    for _ in range(penalty.MAX_RAISES if problem.nonlinear.any() else penalty.MAX_LINEAR_RAISES):
        if step is None or not penalty.is_too_low(state, step):
            break
        state.penalty *= penalty.FACTOR
        sub.set_penalty(state.penalty)
        if not step.violation:  # the same step is still the best
            continue
        if isinstance(step, InteriorStep) and (step.predicted() > 0 or not step.exact):  # a new one is dear
            break
        # The multipliers of violated rows, and of all that they lean on, grow with the penalty.
        hessian = None if step.hessian is None else damped_hessian(state, penalty.FACTOR * step.multipliers)
        step = _solve(state, sub, hessian, step, probing=probing)
    if step and (lower := penalty.lowered(state, step)):
        state.penalty, state.penalty_cuts = lower, state.penalty_cuts + 1
    sub.set_penalty(state.penalty)
    return step


def _cautious_step(state: State, sub: Subproblem) -> Step | None:
    """The first LP under a modest ω. None if pivoting runs out."""
    sub.set_penalty(penalty.modest_penalty(state.at))
    if state.may_hand_over:
        handover.limit_pivoting(state, sub, is_first=True)
    try:
        factor_or_mend(state.problem, state.at, state.basis, state.working)
        sub.start_from(state.working)
        # Nothing has tested the first radius yet, so it should not bend Newton's step, least of all a square system's.
        wanted = STRETCH_MARGIN * float((abs(sub.step) / sub.box).max())
        within_bounds = ((sub.values >= sub.floor - sub.tolerance) & (sub.values <= sub.ceiling + sub.tolerance)).all()
        most = min(MAX_STRETCH if sub.unheld().any() else np.inf, state.options.radius_range[1] / state.radius)
        if within_bounds and 1 < wanted <= most:
            state.radius *= wanted
            sub.set_box(wanted * sub.box)
        step = _basic_step(sub, None) if _pivot(sub, None, state.options.pivot_limit) else None
    except SingularError:
        state.context.log.event(SINGULAR)
        step = None
    sub.set_penalty(state.penalty)
    return step


def _determined_step(state: State, sub: Subproblem) -> Step | None:
    """Newton's step, if a warm start's working set leaves no freedom and still fits. It needs no Hessian."""
    is_loose = (state.working.side == 0) & (sub.floor < 0) & (sub.ceiling > 0)
    is_loose[state.working.basic] = False
    if not state.point.violation or is_loose.any():
        return None
    try:
        factor_or_mend(state.problem, state.at, state.basis, state.working)
    except SingularError:
        return None
    sub.start_from(state.working)
    if not sub.is_feasible() or sub.unheld().any():
        return None
    sub.price(None)
    step = _basic_step(sub, None, exact=False)
    return step if step.is_inside and not penalty.is_too_low(state, step) else None


def damped_hessian(state: State, multipliers: Floats) -> csc_matrix:
    least, most = DAMPING_RANGE
    error = state.error() if DAMPING * state.infeasibility() < most else math.inf
    damping = min(max(DAMPING * error, least), most) / np.maximum(1, abs(state.point.x)) ** 2
    return state.problem.hessian(state.point, np.clip(multipliers, -state.penalty, state.penalty), damping)


def _solve(
    state: State, sub: Subproblem, hessian: csc_matrix | None, earlier: Step | None, *, probing: bool
) -> Step | None:
    limit = state.options.pivot_limit
    if hessian is None or not (state.is_crowded or isinstance(earlier, InteriorStep)):
        try:
            if earlier is None:
                factor_or_mend(state.problem, state.at, state.basis, state.working)
                sub.start_from(state.working)
            patient = hessian is not None and state.last_phase in ("lp", "active_set")
            if _pivot(sub, hessian, limit, probing=probing, patient=patient):
                return _basic_step(sub, hessian)
            working = sub.working_set()
        except (SingularError, TooManyDegreesError) as error:
            if isinstance(error, SingularError):
                state.context.log.event(SINGULAR)
            working = state.working
        state.interior_returns += state.last_phase == "qp"
        if hessian is None and (not state.may_curve or state.is_crowded):
            return _highs_step(state, sub, working)
    return _interior_step(state, sub, hessian)


def _pivot(
    sub: Subproblem, hessian: csc_matrix | None, limit: int, *, probing: bool = False, patient: bool = False
) -> bool:
    limit *= PATIENCE if patient else 1
    return make_feasible(sub, hessian, limit, patient=patient) and descend(sub, hessian, limit, probing=probing)


def _basic_step(sub: Subproblem, hessian: csc_matrix | None, *, exact: bool = True) -> Step:
    """The subproblem must have been priced since its last change, as a descent that reaches its minimum has."""
    return BasicStep(
        sub, hessian, sub.step.copy(), sub.values[sub.n :].copy(), sub.multipliers, sub.working_set(), exact=exact
    )


def _highs_step(state: State, sub: Subproblem, working: WorkingSet) -> Step:
    from pyomo_slpas.solver.active_set.highs import solve_lp  # most runs never load HiGHS

    solution = solve_lp(sub, working, state.context.budget.seconds_left)
    sub.changes += solution.pivots
    try:
        factor_or_mend(state.problem, state.at, state.basis, solution.working)
        sub.start_from(solution.working, solution.values)
        _pivot(sub, None, min(state.options.pivot_limit, POLISHING_PIVOTS))  # HiGHS's tolerances are wider than ours
    except SingularError:
        raise LpError("HiGHS ended on a basis that is numerically singular") from None
    sub.price(None)
    return _basic_step(sub, None)


def _interior_step(state: State, sub: Subproblem, known: csc_matrix | None) -> Step | None:
    if state.may_hand_over:
        return None
    n, at, hessian = sub.n, sub.at, damped_hessian(state, state.multipliers) if known is None else known

    solve = QuadraticSolve(sub, hessian, state.kkt, state.multipliers, state.error())
    exact, point = solve.run(state.context.budget), solve.point
    state.work += INTERIOR_ITERATION * solve.iterations
    if solve.has_failed:
        state.context.log.event("no shift made the KKT matrix definite, so this step is inexact")
    side, segment = point.activity()
    # What the trust region holds is free as far as the true bounds go.
    side[:n] *= np.where(side[:n] < 0, sub.lower[:n] == sub.floor[:n], sub.upper[:n] == sub.ceiling[:n])
    moved = int(np.count_nonzero((side != state.working.side) & (sub.floor < sub.ceiling)))
    sub.changes += moved
    state.is_crowded = moved > SETTLED * state.options.pivot_limit / state.interior_returns
    working = crash.working_set_from_activity(state.problem, at, side, segment)
    step = InteriorStep(
        sub, hessian, point.at.point.x, point.at.point.constraints, point.multipliers, working, exact=exact, solve=solve
    )
    if exact and not segment.any():
        step.inexactness = sub.penalty * step.violation + point.gap
        step.violations[:] = 0  # what is left is the barrier's
    return step
