"""The methods that the ladder tries. Each runs once from its start, and returns a judged attempt."""

import math
from dataclasses import replace

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.active_set import crash, loop, penalty
from pyomo_slpas.solver.active_set.handover import is_large
from pyomo_slpas.solver.active_set.subproblem import LpError
from pyomo_slpas.solver.elastic import Restarts
from pyomo_slpas.solver.interior.form import Form
from pyomo_slpas.solver.interior.iterate import pushed_inside, warm_start
from pyomo_slpas.solver.interior.method import InteriorMethod
from pyomo_slpas.solver.interior.optimise import Finish, optimise, with_hard_rows
from pyomo_slpas.solver.result import Stop
from pyomo_slpas.solver.start import state_at
from pyomo_slpas.solver.state import INTERIOR_ITERATION, PATIENCE, State
from pyomo_slpas.solver.verdict import Attempt, leans_on_the_tolerance

# All empirical.
MAX_RESCALINGS = 3
POLISHING_STEPS, LEAST_INTERIOR_ITERATIONS = 20, 100
SETTLED, STATIONARY = 1e-1, 1e-3  # of the penalty on the violation: errors at which to raise ω, and to stop


def active_set(state: State, patience: float, *, warm: bool = False) -> Attempt:
    """Sℓ1LP. On a large problem it hands over to the interior method where pivoting cannot keep up."""
    state.patience, state.may_hand_over = state.work + patience, is_large(state) and not state.work
    attempt = _steps(state, warm=warm)
    if attempt.stop is Stop.CROWDED:
        attempt = _elastic_interior(state)
    for _ in range(MAX_RESCALINGS):  # a steep start may have made the scaling far too small for where the run ended
        state = attempt.state
        if attempt.is_final or attempt.stop is Stop.SLOW or not (problem := state.problem.rescaled(state.at)):
            break
        if (at := problem.linearize_at(state.point.x)) is None:
            break
        state = state_at(problem, at, state.context)
        state.patience = patience
        attempt = _steps(state, warm=False)
    return attempt


def _steps(state: State, *, warm: bool) -> Attempt:
    try:
        if not state.problem.n:
            stop = Stop.CONVERGED if state.infeasibility() <= state.options.tol else Stop.CONFLICT
        elif state.options.published:
            from pyomo_slpas.solver.published import algorithm1  # and with it HiGHS

            stop = algorithm1.iterate(state)
        else:
            stop = loop.iterate(state, warm=warm)
    except LpError as error:
        state.context.log.event(str(error))
        stop = state.reached_limit() or Stop.NO_STEP
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    return Attempt.judged(state, stop)


def _elastic_interior(state: State) -> Attempt:
    """On the penalty function itself: under the run's ω and, if a violation stays, under an overwhelming one."""
    context, before = state.context, state.context.budget.counts.interior
    context.log.event("too many bounds change for pivoting, so the interior method takes over")
    state.penalty, state.may_hand_over, state.is_crowded = max(state.penalty, state.first_penalty), False, True
    if (point := warm_start(Form(state.problem, state.penalty), state.at, state.multipliers, state.error())) is None:
        return _steps(state, warm=True)
    with context.budget.at_most(max(state.patience / INTERIOR_ITERATION, LEAST_INTERIOR_ITERATIONS)):
        finish = optimise(InteriorMethod(point, state.kkt, context, is_adaptive=True), SETTLED)
        if finish.stop is Stop.CONFLICT and not penalty.is_overwhelming(state):
            state.penalty = penalty.OVERWHELMING * state.first_penalty
            point = point.under(Form(state.problem, state.penalty))
            finish = optimise(InteriorMethod(point, state.kkt, context, is_adaptive=True), STATIONARY)
    state.work += INTERIOR_ITERATION * (context.budget.counts.interior - before)
    if finish.stop is not Stop.CONVERGED and finish.at.point.merit(state.penalty) > state.point.merit(state.penalty):
        return Attempt.judged(state, state.context.budget.spent() or Stop.SLOW)
    return _crossover(state, finish)


def interior(earlier: Attempt, start: Floats, push: float) -> Attempt | None:
    """With hard rows and monotone steps, as Ipopt would. None where a function is undefined, or nothing is pushed."""
    state, context, source = earlier.state, earlier.state.context, earlier.state.problem.unscaled()
    inside = pushed_inside(start, source.lower, source.upper, push)
    if (push and np.array_equal(inside, start)) or (method := with_hard_rows(source, inside, context)) is None:
        return None
    context.log.event(
        f"{'the optimum is degenerate' if earlier.optimum else 'no optimum was found'}; trying the interior"
    )
    with context.budget.at_most(context.budget.iterations_left / 2):
        finish = optimise(method, may_jam=earlier.is_feasible)
    problem = state.problem
    if (at := problem.linearize_near(finish.at.point.x / source.x_scale)) is None:
        return None
    problem = problem.rescaled(at) or problem
    at = problem.linearize_at(at.point.x) or at
    multipliers = (
        finish.multipliers * source.row_scale / problem.row_scale * problem.objective_scale / source.objective_scale
    )
    state = state_at(problem, at, context)
    state.penalty = max(state.penalty, penalty.MARGIN * float(abs(multipliers).max(initial=0)))
    if finish.stop is not Stop.CONVERGED and not state.best:
        state.multipliers = multipliers
        return Attempt.judged(state, finish.stop)
    attempt = _crossover(state, finish._replace(at=at, multipliers=multipliers))
    return None if attempt.is_feasible and leans_on_the_tolerance(attempt.state) else attempt


def _crossover(state: State, finish: Finish) -> Attempt:
    """From an interior point to a working set. Active-set steps finish the solve, unless they do worse."""
    state.working = crash.working_set_from_activity(state.problem, finish.at, finish.side, finish.segment)
    state.multipliers, state.last_phase, state.is_crowded = finish.multipliers, "qp", is_large(state)
    state.move(finish.at)
    inside = Attempt.judged(state, finish.stop)
    if (inside.optimum and finish.is_sharp) or inside.is_final or finish.stop is Stop.CONFLICT:
        return inside
    polishing = state.copy()
    polishing.patience = state.work + POLISHING_STEPS if inside.optimum else state.patience
    polished = _steps(polishing, warm=True)
    margin = state.options.acceptable_tol * max(1, abs(state.objective))
    is_worse = not polished.optimum or polishing.objective > state.objective + margin
    return inside if inside.optimum and is_worse else polished


def elastic(earlier: Attempt, restarts: Restarts) -> Attempt | None:
    """The next restart, and active-set steps from its point if that is near the constraints."""
    problem, context = earlier.state.problem, earlier.state.context
    context.log.event("no feasible point was found; minimising the violation")
    relaxation, is_near = restarts.next(earlier.state)
    if stop := context.budget.spent():
        return None if restarts.cheapest else earlier._replace(stop=stop)
    if relaxation is None or (at := problem.linearize_near(relaxation.x)) is None:
        return None
    state = state_at(problem, at, context)
    if context.options.published:  # whose own point stands
        return earlier._replace(state=replace(earlier.state, best=state.best))
    if is_near:
        return active_set(state, PATIENCE)
    multipliers = relaxation.multipliers / problem.row_scale
    state.multipliers = multipliers * earlier.state.penalty / (abs(multipliers).max() or 1)
    return Attempt(state, Stop.CONFLICT, "")


def resumed(attempt: Attempt) -> Attempt | None:
    """A slow run goes on. One that has lost feasibility returns to it: steps stay near, under an overwhelming ω."""
    state = attempt.state
    if attempt.stop is Stop.SLOW:
        return active_set(state, math.inf, warm=True)
    if attempt.stop is not Stop.CONFLICT or not state.best or state.options.published:
        return None
    near = state_at(state.problem, state.best[0], state.context)
    near.penalty = penalty.OVERWHELMING * state.first_penalty
    return _steps(near, warm=False)
