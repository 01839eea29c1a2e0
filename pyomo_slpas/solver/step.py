"""One step: the subproblem, solved by the cheapest means that works, under a steered penalty."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_matrix, diags

from pyomo_slpas._arrays import Floats
from pyomo_slpas.solver import penalty
from pyomo_slpas.solver.basis import WorkingSet
from pyomo_slpas.solver.crash import slack_working_set
from pyomo_slpas.solver.descent import TooManyDegreesError, descend, model_gradient
from pyomo_slpas.solver.dual_simplex import make_feasible
from pyomo_slpas.solver.highs import LpError, solve_lp
from pyomo_slpas.solver.lu import SingularError
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem import Subproblem, reach

MAX_TWEAKS = 1000
# A Levenberg-Marquardt term, in proportion to the KKT error, keeps steps short along directions
# that nothing determines, and vanishes fast enough to leave the convergence quadratic.
DAMPING, DAMPING_RANGE = 1e-3, (1e-11, 1e-5)


@dataclass
class Step:
    sub: Subproblem
    hessian: csc_matrix | None  # damped
    direction: Floats
    multipliers: Floats
    slope: float  # gᵀd
    curvature: float  # ½ dᵀHd
    violation: float  # of the linearised constraints
    length: float  # in the trust region's norm
    exact: bool  # the subproblem was solved to the end

    def predicted(self, share: float = 1.0) -> float:
        """The decrease of the merit function that the model expects from a share of the step."""
        gained = self.sub.penalty * (self.sub.at.point.violation - self.violation)
        return share * (gained - self.slope) - share**2 * self.curvature


def compute_step(state: State, second_order: bool, probing: bool = False) -> Step:
    problem = state.problem
    scales = reach(problem, state.point.x)
    sub = Subproblem(problem, state.at, state.radius * scales, state.penalty, state.basis)
    _start(state, sub)
    hessian = _hessian(state) if second_order else None
    step = _solve(state, sub, hessian, probing)
    for _ in range(penalty.MAX_RAISES):
        if not penalty.raise_if_needed(state, step):
            break
        sub.set_penalty(state.penalty)
        if hessian is not None and step.violation:  # violated rows' multipliers have grown with the penalty
            state.multipliers = sub.price(model_gradient(sub, None))[0]
            hessian = _hessian(state)
        step = _solve(state, sub, hessian, probing)
    penalty.lower_if_excessive(state, step)
    sub.set_penalty(state.penalty)
    if second_order:
        state.counts.active_set += 1
        state.counts.tweaks += sub.changes
    else:
        state.counts.lp += 1
        state.counts.simplex += sub.changes
    return step


def _start(state: State, sub: Subproblem) -> None:
    try:
        sub.start_from(state.working)
    except SingularError:
        _hand_over(state, sub, state.working)


def _hessian(state: State) -> csc_matrix:
    multipliers = np.clip(state.multipliers, -state.penalty, state.penalty)
    damping = np.clip(DAMPING * state.error(), *DAMPING_RANGE) / np.maximum(1, abs(state.point.x)) ** 2
    return state.problem.hessian(state.point, multipliers) + diags(damping, format="csc")


def _solve(state: State, sub: Subproblem, hessian: csc_matrix | None, probing: bool) -> Step:
    limit = state.options.pivot_limit
    exact = False
    for attempt in range(2):
        try:
            spent = sub.changes
            feasible = make_feasible(sub, model_gradient(sub, hessian), limit + attempt * 50)
            if feasible:
                left = limit - (sub.changes - spent) + attempt * 50 if hessian is None else MAX_TWEAKS
                exact = descend(sub, hessian, left, probing)
            if exact or (feasible and hessian is not None) or attempt:
                break
        except SingularError:
            if attempt:
                raise LpError("the basis is singular") from None
        _hand_over(state, sub, sub.working_set())
    direction = sub.step.copy()
    return Step(
        sub=sub,
        hessian=hessian,
        direction=direction,
        multipliers=sub.price(model_gradient(sub, hessian))[0],
        slope=float(sub.cost[: sub.n] @ direction),
        curvature=0.0 if hessian is None else 0.5 * float(direction @ (hessian @ direction)),
        violation=sub.violation(),
        length=state.radius * float((abs(direction) / sub.box).max(initial=0)),
        exact=exact,
    )


def _hand_over(state: State, sub: Subproblem, working: WorkingSet) -> None:
    """Let HiGHS solve the LP from this working set, which it mends if it is singular."""
    solution = solve_lp(sub, working, state.seconds_left)
    sub.changes += solution.pivots
    try:
        sub.start_from(solution.working, solution.values)
    except SingularError:
        sub.start_from(slack_working_set(state.problem, state.at))
