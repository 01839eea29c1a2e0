"""Steers ω, after Byrd, Nocedal and Waltz: high enough that steps head for feasibility, and no higher."""

from pyomo_slpas.solver.problem import Linearization
from pyomo_slpas.solver.safeguarded.step import Step
from pyomo_slpas.solver.state import State

FACTOR = 10.0
MAX_RAISES, MAX_LINEAR_RAISES = 2, 12  # in one step; with no curvature to mislead, ω may go all the way
MAX_GROWTH = 1e10  # over the first ω
OVERWHELMING = 1e3
MARGIN = 10.0  # over the largest multiplier
MODEST = 2.0
MAX_CUTS = 20  # in one run, so that ω cannot cycle
CRAWL = 1e-2  # of the violation
OBJECTIVE_SHARE = 0.5  # the most of the penalty's gain that the objective may trade away


def first_penalty(at: Linearization) -> float:
    """The paper's ten times the largest injection, which is the objective's largest slope there."""
    return FACTOR * max(1.0, float(abs(at.gradient).max(initial=0)))


def modest_penalty(at: Linearization) -> float:
    """A little above what any one variable charges for a unit of a constraint.

    Far from a solution the linearisation is poor, and under a high ω the first LP would pay dearly
    to mend violations that are not real.
    """
    n = len(at.point.x)
    charges = abs(at.gradient[:n]) / at.column_norms[:n]
    charge = float(charges[at.column_norms[:n] > 1e-8].max(initial=0))
    return min(MODEST * max(charge, 0.1), first_penalty(at))


def raise_if_needed(state: State, step: Step) -> bool:
    gain = state.penalty * (state.point.violation - step.violation)
    if step.violation > state.options.tol:
        crawling = is_crawling(state, step)
        needed = crawling or abs(step.slope) > OBJECTIVE_SHARE * gain
        if (crawling or not step.exact) and state.problem.nonlinear.any() and is_overwhelming(state):
            return False
    else:
        needed = state.infeasibility() > state.options.tol and step.slope + step.curvature > OBJECTIVE_SHARE * gain
    if not needed or state.penalty >= MAX_GROWTH * state.first_penalty:
        return False
    state.penalty *= FACTOR
    return True


def lower_if_excessive(state: State, step: Step) -> None:
    """A needlessly high ω makes the merit function reject good steps along curved constraints."""
    if step.violation or state.penalty_cuts >= MAX_CUTS:
        return
    enough = MARGIN * max(float(abs(step.multipliers).max(initial=0)), 0.1)
    if state.point.violation:
        enough = max(enough, (step.slope + step.curvature) / (OBJECTIVE_SHARE * state.point.violation))
    if state.penalty > MARGIN * enough and step.multipliers.any():
        state.penalty = enough
        state.penalty_cuts += 1


def is_overwhelming(state: State) -> bool:
    """Whether ω is so high that the objective no longer holds the point back from feasibility."""
    return state.penalty >= OVERWHELMING * state.first_penalty


def is_crawling(state: State, step: Step) -> bool:
    """Whether the point is infeasible and the step, even if scaled up to radius 1, would hardly help."""
    if not step.violation or state.infeasibility() <= state.options.tol:
        return False
    share = 1 - step.violation / state.point.violation
    return step.exact and share <= (CRAWL * min(state.radius, 1) if step.reach > 0.99 else CRAWL**2)
