"""The default method: Algorithm 1's loop, with Algorithm 2's Newton steps inside its trust region."""

from pyomo_slpas.solver import optimality, penalty
from pyomo_slpas.solver.lu import SingularError
from pyomo_slpas.solver.result import OPTIMAL, Ending
from pyomo_slpas.solver.search import Trial, merit_noise, search
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.step import Step, compute_step

MAX_IDLE = 5  # steps in a row whose gain is rounding
VERDICT_PENALTY = 1e4  # over the first ω: high enough that the objective no longer holds the point back
INFEASIBLE = Ending("infeasible", "the violation is at a local minimum, which is not a proof that no solution exists")


def iterate(state: State, warm: bool) -> Ending:
    options = state.options
    may_curve = options.active_set and bool(state.problem.nonlinear.any())
    second_order, idle, step = may_curve and warm and bool(state.multipliers.any()), 0, None
    while True:
        stationary = _is_stationary(state)
        if stationary and not (may_curve and _may_be_saddle(state, step)):
            return OPTIMAL
        if ending := state.reached_best_objective() or state.reached_limit() or (idle >= MAX_IDLE and _STALLED):
            return _settle(state, ending)
        multipliers = state.multipliers
        step = compute_step(state, second_order or stationary, probing=stationary or idle > 0)
        if stationary and step.predicted() <= options.tol * max(1, abs(state.point.objective)) + merit_noise(state):
            state.multipliers = multipliers
            state.record("active_set", 0.0, step.sub.changes, "no saddle")
            return OPTIMAL
        state.multipliers = step.multipliers
        stuck = penalty.is_stuck(state, step)
        if stuck and state.penalty >= VERDICT_PENALTY * state.first_penalty and (step.hessian is not None or not may_curve):
            if step.predicted() <= 1e-6 * state.penalty * state.point.violation or not may_curve:
                state.record(_phase(step), 0.0, step.sub.changes, "stuck")
                return INFEASIBLE
        if not options.active_set and _is_flat(state, step):
            state.record("lp", 0.0, step.sub.changes, "flat")
            return state.flat_ending()
        idle = idle + 1 if step.predicted() <= merit_noise(state) else 0
        trial = search(state, step)
        if trial.at is not None:
            state.move(trial.at)
        state.record(_phase(step), trial.share * step.length, step.sub.changes, trial.outcome)
        second_order = may_curve and (stuck or _wants_curvature(state, step, trial))
        _update_radius(state, step, trial)


_STALLED = Ending("failed", "no step makes progress, yet the KKT conditions do not hold")


def _phase(step: Step) -> str:
    return "lp" if step.hessian is None else "active_set"


def _is_stationary(state: State) -> bool:
    """Test the step's multipliers, and then the basis's own at the new point."""
    tol = state.options.tol
    if state.infeasibility() > tol:
        return False
    if state.error() <= tol:
        return True
    try:
        state.basis.use(state.at.matrix, state.working.basic)
    except SingularError:
        return False
    multipliers = -state.basis.solve_transposed(state.at.gradient[state.working.basic])
    if optimality.dual_error(state.problem, state.at, multipliers) > tol:
        return False
    state.multipliers = multipliers
    return True


def _may_be_saddle(state: State, step: Step | None) -> bool:
    """Whether a nonlinear variable could move at no first-order cost, along a curvature not yet seen."""
    problem, at, x = state.problem, state.at, state.point.x
    reduced = (at.gradient + at.transpose @ state.multipliers)[: problem.n]
    loose = (abs(reduced) <= 10 * state.options.tol * at.column_norms[: problem.n]) & (problem.lower < problem.upper)
    loose[state.working.basic[state.working.basic < problem.n]] = False
    if step is not None and step.hessian is not None and step.exact and step.length < 0.5 * state.radius:
        loose &= problem.nonlinear & ((x == problem.lower) | (x == problem.upper))
    return bool(loose.any()) and bool(problem.hessian(state.point, state.multipliers).data.any())


def _is_flat(state: State, step: Step) -> bool:
    """Test (b), at a feasible point."""
    flat = step.exact and step.predicted() <= state.options.flatness * min(state.radius, 1) + merit_noise(state)
    return flat and state.infeasibility() <= state.options.tol


def _wants_curvature(state: State, step: Step, trial: Trial) -> bool:
    """LP steps are Newton's steps while the constraints alone determine them."""
    if step.hessian is not None:
        return trial.outcome != "uphill"  # an LP step is never uphill
    determined = step.length < 0.99 * state.radius and trial.ratio > state.options.expand_ratio and trial.share == 1
    return not (determined and (step.sub.changes <= 2 or state.counts.lp == 1 and step.sub.changes < 10))


def _update_radius(state: State, step: Step, trial: Trial) -> None:
    options = state.options
    taken = trial.share * step.length or state.radius
    if trial.ratio < options.shrink_ratio:
        state.radius = options.shrink_factor * taken
    elif trial.share < 1:
        state.radius = taken
    elif trial.ratio > options.expand_ratio:
        state.radius = min(max(state.radius, options.expand_factor * step.length), options.radius_range[1])


def _settle(state: State, ending: Ending) -> Ending:
    if ending.status == "failed" and state.error() <= state.options.acceptable_tol:
        return Ending("optimal", f"the KKT conditions hold to {state.options.acceptable_tol:g}; rounding stops further progress")
    return ending
