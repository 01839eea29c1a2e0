"""The default method: Algorithm 1's loop, with Algorithm 2's Newton steps inside its trust region."""

from pyomo_slpas.solver.result import OPTIMAL, Ending
from pyomo_slpas.solver.safeguarded.line_search import Trial, search
from pyomo_slpas.solver.safeguarded.merit import Merit
from pyomo_slpas.solver.safeguarded.step import Step
from pyomo_slpas.solver.safeguarded.step_selection import compute_step
from pyomo_slpas.solver.safeguarded.termination import Verdicts, is_stationary, may_be_saddle
from pyomo_slpas.solver.state import State

FEW_PIVOTS = 3  # an LP that needs no more has the active set of the one before


def iterate(state: State, warm: bool) -> Ending:
    verdicts, merit = Verdicts(state), Merit(state)
    second_order = state.may_curve and warm and bool(state.multipliers.any())
    step = None
    while True:
        stationary = is_stationary(state)
        if stationary and not may_be_saddle(state, step):
            return OPTIMAL
        if ending := verdicts.before_step():  # tests (a), (c) and (d)
            return ending
        step = compute_step(state, second_order or stationary, probing=stationary or verdicts.suspects_saddle)
        merit.update(step)
        if ending := verdicts.on_step(step, stationary, merit.noise()):  # test (b), and infeasibility
            _record(state, step, 0.0, "final")
            return ending
        state.multipliers = step.multipliers
        trial = search(state, step, merit, plain=not (state.options.active_set or verdicts.flat))
        if trial.at is not None:
            state.move(trial.at)
        _record(state, step, trial.share, trial.outcome)
        second_order = state.may_curve and (verdicts.suspects_saddle or _wants_curvature(state, step, trial))
        _update_radius(state, step, trial)


def _record(state: State, step: Step, share: float, outcome: str) -> None:
    counts, changes = state.counts, int(step.sub.changes)
    if step.hessian is None:
        counts.lp, counts.simplex = counts.lp + 1, counts.simplex + changes
    else:
        counts.active_set, counts.tweaks = counts.active_set + 1, counts.tweaks + changes
    state.record(step.phase, share * step.reach * state.radius, changes, outcome)


def _wants_curvature(state: State, step: Step, trial: Trial) -> bool:
    """LP steps are Newton's steps for as long as the constraints alone determine them."""
    if step.hessian is not None:
        return trial.outcome != "uphill"  # an LP step is never uphill
    determined = step.reach < 0.99 and trial.ratio > state.options.expand_ratio and trial.share == 1
    return not (determined and step.sub.changes <= FEW_PIVOTS * (3 if state.counts.lp == 1 else 1))


def _update_radius(state: State, step: Step, trial: Trial) -> None:
    """As in Algorithm 1, but from the length of the step rather than from the old radius."""
    options = state.options
    taken = trial.share * (step.reach or 1) * state.radius
    if trial.ratio < options.shrink_ratio:
        state.radius = options.shrink_factor * taken
    elif trial.share < 1:
        state.radius = taken
    elif trial.ratio > options.expand_ratio:
        state.radius = min(max(1, options.expand_factor * step.reach) * state.radius, options.radius_range[1])
