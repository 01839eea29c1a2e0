"""Steers ω, after Byrd, Nocedal and Waltz: high enough that steps head for feasibility, and no higher."""

from pyomo_slpas.solver.active_set.step import Step
from pyomo_slpas.solver.problem import LEAST_NORM, Linearization
from pyomo_slpas.solver.state import State

# The factor is Byrd, Nocedal and Waltz's. The rest is empirical.
FACTOR = 10.0
MAX_RAISES, MAX_LINEAR_RAISES = 2, 12  # in one step; with no curvature to mislead, ω may go all the way
MAX_GROWTH = 1e10  # over the first ω
OVERWHELMING = 1e3
MARGIN = 10.0  # over the largest multiplier
MODEST = 2.0  # over the largest charge
LEAST_MULTIPLIER = 0.1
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
    charge = float(charges[at.column_norms[:n] > LEAST_NORM].max(initial=0))
    return min(MODEST * max(charge, LEAST_MULTIPLIER), first_penalty(at))


def is_too_low(state: State, step: Step) -> bool:
    gain = state.penalty * (state.point.violation - step.violation)
    if step.violation > state.options.tol:
        crawling = is_crawling(state, step)
        needed = crawling or abs(step.slope) > OBJECTIVE_SHARE * gain
        if (crawling or not step.exact) and state.problem.nonlinear.any() and is_overwhelming(state):
            return False
    else:
        needed = state.infeasibility() > state.options.tol and step.slope + step.curvature > OBJECTIVE_SHARE * gain
    return needed and state.penalty < MAX_GROWTH * state.first_penalty


def lowered(state: State, step: Step) -> float | None:
    """A needlessly high ω makes the merit function reject good steps along curved constraints."""
    if step.violation or state.penalty_cuts >= MAX_CUTS:
        return None
    enough = MARGIN * max(float(abs(step.multipliers).max(initial=0)), LEAST_MULTIPLIER)
    if state.point.violation:
        enough = max(enough, (step.slope + step.curvature) / (OBJECTIVE_SHARE * state.point.violation))
    return enough if state.penalty > MARGIN * enough and step.multipliers.any() else None


def is_overwhelming(state: State) -> bool:
    """Whether ω is so high that the objective no longer holds the point back from feasibility."""
    return state.penalty >= OVERWHELMING * state.first_penalty


def is_crawling(state: State, step: Step) -> bool:
    """Whether the point is infeasible and the step, even if scaled up to radius 1, would hardly help."""
    if not step.violation or state.infeasibility() <= state.options.tol:
        return False
    share = 1 - step.violation / state.point.violation
    return step.exact and share <= (CRAWL**2 if step.is_inside else CRAWL * min(state.radius, 1))
