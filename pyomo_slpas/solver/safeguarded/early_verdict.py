"""Calls a large problem infeasible before ω is overwhelming, where a part of it confirms that.

The last raises of ω take most of such a run's time, and move its violation by a few percent.
"""

from pyomo_slpas.solver.result import Ending
from pyomo_slpas.solver.safeguarded import penalty
from pyomo_slpas.solver.safeguarded.step import Step
from pyomo_slpas.solver.state import State

LEVEL = 0.99  # of the violation: a step that leaves this share has levelled out; empirical


def after_a_step(state: State, step: Step) -> Ending | None:
    """It is tried once, where the violation levels out under an ω that has been raised already."""
    if not state.early_verdict or state.best or step.penalty <= state.first_penalty or penalty.is_overwhelming(state):
        return None
    is_level = step.violation > LEVEL * step.sub.at.point.violation
    if not (is_level and penalty.has_settled(state, state.point, state.multipliers)):
        return None
    in_one_place, state.early_verdict = state.early_verdict, None
    return (state.wide_verdict and state.wide_verdict(state, state.at, state.multipliers)) or in_one_place(state)
