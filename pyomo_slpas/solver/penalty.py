"""Steers ω, after Byrd, Nocedal and Waltz: high enough that steps head for feasibility, and no higher."""

from typing import TYPE_CHECKING

from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.state import State

if TYPE_CHECKING:
    from pyomo_slpas.solver.step import Step

FACTOR = 10.0
MAX_RAISES = 2  # in one step
MAX_GROWTH = 1e10  # over the first ω
MAX_CUTS = 10  # in one run, so that ω cannot cycle
OBJECTIVE_SHARE = 0.5  # the most of the penalty's gain that the objective may trade away


def first_penalty(at: Linearization) -> float:
    """The paper's ten times the largest injection, which is the objective's largest slope there."""
    return FACTOR * max(1.0, float(abs(at.gradient).max(initial=0)))


def raise_if_needed(state: State, step: "Step") -> bool:
    gain = state.penalty * (state.point.violation - step.violation)
    if step.violation > state.options.tol:
        needed = abs(step.slope) > OBJECTIVE_SHARE * gain or is_stuck(state, step)
    else:
        needed = state.infeasibility() > state.options.tol and step.slope + step.curvature > OBJECTIVE_SHARE * gain
    if not needed or state.penalty >= MAX_GROWTH * state.first_penalty:
        return False
    state.penalty *= FACTOR
    return True


def lower_if_excessive(state: State, step: "Step") -> None:
    """A needlessly high ω makes the merit function reject good steps along curved constraints."""
    if step.violation or state.penalty_cuts >= MAX_CUTS:
        return
    enough = FACTOR * max(float(abs(step.multipliers).max(initial=0)), 0.1)
    if state.point.violation:
        enough = max(enough, (step.slope + step.curvature) / (OBJECTIVE_SHARE * state.point.violation))
    if state.penalty > FACTOR * enough and step.multipliers.any():
        state.penalty = enough
        state.penalty_cuts += 1


def is_stuck(state: State, step: "Step") -> bool:
    """Whether the point is infeasible and the model sees no way to less violation."""
    violation = state.point.violation
    gain = violation - step.violation
    if not step.exact or state.infeasibility() <= state.options.tol:
        return False
    if not state.options.active_set:
        return gain <= state.options.flatness * min(1, violation) * min(1, state.radius)
    return gain <= 1e-6 * violation and (step.length < 0.99 * state.radius or gain <= 1e-8 * min(1, violation) * state.radius)
