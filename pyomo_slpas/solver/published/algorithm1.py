"""Algorithm 1 as published: a fixed ω, every LP in HiGHS, and no safeguard."""

import numpy as np

from pyomo_slpas.solver.active_set.highs import solve_lp
from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.published.algorithm2 import ACTIVITY, run_heuristic
from pyomo_slpas.solver.result import Stop
from pyomo_slpas.solver.state import State


def iterate(state: State) -> Stop:
    problem, options, budget = state.problem, state.options, state.context.budget
    while state.error() > options.tol:
        if stop := state.reached_best_objective() or state.reached_limit():  # tests (a), (c) and (d)
            return stop
        if state.work > state.patience and not state.best:  # it cannot tell an infeasible model from a slow run
            return Stop.SLOW
        sub = Subproblem(problem, state.at, np.full(problem.n, state.radius), state.penalty, state.basis)
        lp = solve_lp(sub, state.working, budget.seconds_left)
        changes = np.count_nonzero((lp.working.side != state.working.side) & (sub.floor < sub.ceiling))
        sub.values, state.working, state.multipliers = lp.values, lp.working, lp.multipliers
        budget.counts.lp, state.work = budget.counts.lp + 1, state.work + 1
        budget.counts.simplex += lp.pivots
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
            # It says that the penalty function is flat, not that the point is feasible.
            return Stop.FLAT if state.infeasibility() <= options.acceptable_tol else Stop.CONFLICT
        underdetermined = length >= state.radius * (1 - ACTIVITY)
        if ratio < options.shrink_ratio or not reached:
            state.radius *= options.shrink_factor
        elif ratio > options.expand_ratio:
            state.radius = min(options.expand_factor * state.radius, options.radius_range[1])
        settled = reached and underdetermined and changes < options.settled_changes
        if options.active_set and settled and run_heuristic(state, lp.working.side):
            break
    return Stop.CONVERGED
