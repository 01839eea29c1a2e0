"""The default method: Algorithm 1's loop, with Algorithm 2's Newton steps inside its trust region."""

from pyomo_slpas.solver.active_set import chord
from pyomo_slpas.solver.active_set.line_search import Trial, search
from pyomo_slpas.solver.active_set.merit import Merit
from pyomo_slpas.solver.active_set.step import BasicStep, Step
from pyomo_slpas.solver.active_set.step_selection import compute_step
from pyomo_slpas.solver.active_set.termination import Termination, kkt_multipliers, may_be_saddle
from pyomo_slpas.solver.result import Stop
from pyomo_slpas.solver.state import State

# Empirical: an LP that needs no more pivots has the active set of the one before, or of the crash basis.
FEW_PIVOTS, FEW_FIRST_PIVOTS = 3, 9


def iterate(state: State, *, warm: bool) -> Stop:
    termination, merit = Termination(state), Merit(state)
    second_order = state.may_curve and warm and bool(state.multipliers.any())
    step = None
    while True:
        multipliers = kkt_multipliers(state)
        stationary = multipliers is not None
        if multipliers is not None:
            state.multipliers = multipliers
            if not may_be_saddle(state, step):
                return Stop.CONVERGED
        if stop := termination.before_step():  # tests (a), (c) and (d)
            return stop
        probing = stationary or termination.suspects_saddle
        state.may_hand_over &= not probing
        step = compute_step(state, second_order=second_order or stationary, probing=probing)
        if step is None:
            return Stop.CROWDED
        merit.update(step)
        stop = termination.on_step(step, merit.noise(), stationary=stationary)  # test (b), and infeasibility
        if stop is not Stop.CONVERGED:
            state.multipliers = step.multipliers
        if stop:
            _record(state, step, 0.0, "final")
            return stop
        trial = search(state, step, merit, whole_or_nothing=not (state.options.active_set or termination.flat))
        state.working = trial.working
        if trial.at is not None:
            state.move(trial.at)
            if state.may_curve and trial.share == 1 and isinstance(step, BasicStep):
                chord.finish(state, step)
        _record(state, step, trial.share, trial.outcome)
        second_order = state.may_curve and (termination.suspects_saddle or _wants_curvature(state, step, trial))
        state.radius = _next_radius(state, step, trial)


def _record(state: State, step: Step, share: float, outcome: str) -> None:
    counts, changes = state.context.budget.counts, int(step.sub.changes)
    if step.hessian is None:
        counts.lp, counts.simplex = counts.lp + 1, counts.simplex + changes
    else:
        counts.active_set, counts.tweaks = counts.active_set + 1, counts.tweaks + changes
    state.last_phase, state.work, state.steps = step.phase, state.work + 1, state.steps + 1
    state.record(step.phase, share * step.reach * state.radius, changes, outcome)


def _wants_curvature(state: State, step: Step, trial: Trial) -> bool:
    """LP steps are Newton's steps for as long as the constraints alone determine them."""
    if step.hessian is not None:
        return trial.outcome != "uphill"  # an LP step is never uphill
    determined = step.is_inside and trial.ratio > state.options.expand_ratio and trial.share == 1
    return not (determined and step.sub.changes <= (FEW_FIRST_PIVOTS if state.steps == 1 else FEW_PIVOTS))


def _next_radius(state: State, step: Step, trial: Trial) -> float:
    """As in Algorithm 1, but from the length of the step rather than from the old radius."""
    options = state.options
    taken = trial.share * (step.reach or 1) * state.radius
    if trial.ratio < options.shrink_ratio:
        return options.shrink_factor * taken
    if trial.share < 1:
        return taken
    if trial.ratio > options.expand_ratio:
        return min(max(1, options.expand_factor * step.reach) * state.radius, options.radius_range[1])
    return state.radius
