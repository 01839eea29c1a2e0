"""Algorithm 1 as published: a fixed ω, every LP in HiGHS, and no safeguard."""

import numpy as np

from pyomo_slpas.solver.published.algorithm2 import ACTIVITY, run_heuristic
from pyomo_slpas.solver.result import OPTIMAL, Ending
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem.highs import solve_lp
from pyomo_slpas.solver.subproblem.subproblem import Subproblem


def iterate(state: State) -> Ending:
    problem, options = state.problem, state.options
    while state.error() > options.tol:
        if ending := state.reached_best_objective() or state.reached_limit():  # tests (a), (c) and (d)
            return ending
        sub = Subproblem(problem, state.at, np.full(problem.n, state.radius), state.penalty, state.basis)
        lp = solve_lp(sub, state.working, state.seconds_left)
        changes = np.count_nonzero((lp.working.side != state.working.side) & (sub.floor < sub.ceiling))
        sub.values, state.working, state.multipliers = lp.values, lp.working, lp.multipliers
        state.counts.lp += 1
        state.counts.simplex += lp.pivots
        left = sub.violations(lp.values[problem.n :]).sum()
        predicted = state.penalty * (state.point.violation - left) - sub.cost[: problem.n] @ sub.step
        flat = predicted / state.radius <= options.flatness
        trial = problem.evaluate(np.clip(state.point.x + sub.step, problem.lower, problem.upper))
        actual = -np.inf if trial is None else state.point.merit(state.penalty) - trial.merit(state.penalty)
        ratio = actual / predicted if predicted > 0 else 0.0
        reached = problem.linearize(trial) if trial and ratio >= options.accept_ratio else None
        if reached:
            state.move(reached)
        length = float(abs(sub.step).max())
        state.record("lp", length, lp.pivots, "accepted" if reached else "rejected")
        if flat and (left > options.acceptable_tol or state.infeasibility() <= options.acceptable_tol):  # test (b)
            return _flat_ending(state)
        underdetermined = length >= state.radius * (1 - ACTIVITY)
        if ratio < options.shrink_ratio or not reached:
            state.radius *= options.shrink_factor
        elif ratio > options.expand_ratio:
            state.radius = min(options.expand_factor * state.radius, options.radius_range[1])
        settled = reached and underdetermined and changes < options.settled_changes
        if options.active_set and settled and run_heuristic(state, lp.working.side):
            break
    return OPTIMAL


def _flat_ending(state: State) -> Ending:
    """Test (b) says that the penalty function is flat, not that the point is feasible."""
    if state.infeasibility() <= state.options.acceptable_tol:
        return state.flat_ending()
    return Ending(
        "infeasible", "the penalty function is flat at an infeasible point; ω may be too low, so this is no proof"
    )
