"""From a run of the main method to the barrier method, and back."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.barrier.method import Barrier
from pyomo_slpas.solver.barrier.run import BarrierRun, Finish, pushed_inside
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import OPTIMAL, Ending, Iteration
from pyomo_slpas.solver.safeguarded import penalty
from pyomo_slpas.solver.safeguarded.termination import INFEASIBLE, rounded_optimum
from pyomo_slpas.solver.start import continued, first_point, iterate
from pyomo_slpas.solver.state import PATIENCE, State, WarmStart
from pyomo_slpas.solver.subproblem import crash

# Both empirical.
POLISHING_STEPS = 20
MOST_WORTH = 1e-4  # of the objective
UNCONFIRMED = Ending("failed", "no feasible point was found, though the violation is not at a local minimum")

Attempt = tuple[State, Ending]


def from_the_interior(state: State, start: Floats, *, expects_infeasible: bool = False) -> Attempt | None:
    problem = state.problem.unscaled()
    if (run := barrier_run(state, problem, start)) is None:
        return None
    return _taken_over(state, problem, run.solve(expects_infeasible=expects_infeasible))


def restored(state: State) -> Attempt | None:
    """The restoration phase from where the run stands."""
    problem = state.problem.unscaled()
    if not problem.m or (run := barrier_run(state, problem, state.point.x / state.problem.x_scale)) is None:
        return None
    attempt = _taken_over(state, problem, run.restore(to_the_end=True) or run.solve())
    return attempt if attempt and (attempt[0].best or attempt[1] is INFEASIBLE) else None


def least_violation(state: State) -> Attempt | None:
    """The restoration phase from where the run stands, if it ends at an infeasible point."""
    problem = state.problem.unscaled()
    if not problem.m or (run := barrier_run(state, problem, state.point.x / state.problem.x_scale)) is None:
        return None
    finish = run.restore(to_the_end=True)
    return _taken_over(state, problem, finish) if finish and finish.status == "infeasible" else None


def barrier_run(
    state: State, problem: Problem, start: Floats, most_steps: float = math.inf, enough: float = 0.0
) -> BarrierRun | None:
    """On the state's budget. The unscaled `problem` is scaled its own way, since the barrier parameter has no unit.

    It stops where the rows' violations add up to less than `enough`, in the model's units.
    """
    at = first_point(problem, pushed_inside(start, problem.lower, problem.upper), scale=False)
    if state.seconds_left <= 0 or isinstance(at, Ending):
        return None
    problem.scale_for_a_barrier(at)
    if (scaled := problem.linearize_at(at.point.x * problem.x_scale)) is None:
        return None
    last_step = state.budget.barrier_steps + min(state.options.max_iter, most_steps)

    def watch(barrier: Barrier) -> bool:
        point = barrier.at.point
        state.counts.active_set += 1
        state.budget.barrier_steps += 1
        violations, objective = point.violations / problem.row_scale, point.objective / problem.objective_scale
        violation = float(violations.max(initial=0))
        state.log.add(
            Iteration(barrier.form.phase, objective, violation, barrier.length, 0.0, barrier.barrier, 0, "accepted")
        )
        return state.budget.barrier_steps < last_step and state.seconds_left > 0 and violations.sum() >= enough

    return BarrierRun(problem, scaled, state.options, watch)


def _taken_over(earlier: State, source: Problem, finish: Finish) -> Attempt | None:
    """Active-set steps finish what the barrier method found, and our own tests judge it."""
    problem = earlier.problem
    x = np.clip(finish.at.point.x / source.x_scale * problem.x_scale, problem.lower, problem.upper)
    if (at := problem.linearize_at(x)) is None:
        return None
    problem = problem.rescaled(at) or problem
    at = problem.linearize_at(x) or at
    multipliers = finish.multipliers * source.row_scale / problem.row_scale
    working = crash.working_set_from_activity(problem, at, finish.side, np.zeros(problem.m, dtype=np.int8))
    if finish.status == "infeasible":
        multipliers *= earlier.penalty / abs(multipliers).max()
        return continued(earlier, at, WarmStart(problem, working, multipliers, earlier.penalty)), INFEASIBLE
    multipliers *= problem.objective_scale / source.objective_scale
    warm = WarmStart(
        problem,
        working,
        multipliers,
        max(penalty.first_penalty(at), penalty.MARGIN * float(abs(multipliers).max(initial=0))),
    )
    interior = continued(earlier, at, warm)
    as_it_is = OPTIMAL if interior.error() <= interior.options.tol else rounded_optimum(interior)
    side = finish.side[: problem.n]
    on_bounds = problem.linearize_at(np.where(side < 0, problem.lower, np.where(side > 0, problem.upper, x)))
    polished = continued(earlier, on_bounds if on_bounds and finish.status == "converged" else at, warm)
    polished.patience = POLISHING_STEPS if as_it_is else PATIENCE
    ending = iterate(polished, warm=True)
    margin = earlier.options.acceptable_tol * max(1, abs(interior.objective))
    if ending.status == "optimal" and _leans_on_the_tolerance(polished):
        return None
    if (
        as_it_is
        and not _leans_on_the_tolerance(interior)
        and (ending.status != "optimal" or polished.objective > interior.objective + margin)
    ):
        return interior, as_it_is
    polished.best = polished.best or interior.best
    return polished, UNCONFIRMED if ending is INFEASIBLE else ending


def _leans_on_the_tolerance(state: State) -> bool:
    """Whether huge multipliers make a violation within the tolerance worth a part of the objective."""
    worth = float(abs(state.multipliers) @ np.maximum(state.point.violations - state.at.row_noise, 0))
    return worth > MOST_WORTH * max(state.problem.objective_scale, abs(state.point.objective))
