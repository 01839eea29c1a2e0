"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import math

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.solver.barrier.alone import follow_the_barrier
from pyomo_slpas.solver.elastic import Relaxation, Soft
from pyomo_slpas.solver.run import Softener, smallest_relaxation

__all__ = ["Soft", "Softener", "follow_the_barrier", "relaxation_of"]


def relaxation_of(outcome: Outcome, soften: Softener) -> Relaxation | None:
    """The solve's own, if it sought one."""
    nlp, options = outcome.nlp, outcome.options
    seconds = math.inf if options.max_cpu_time is None else options.max_cpu_time
    return outcome.result.relaxation or smallest_relaxation(nlp, soften(nlp), outcome.start, options, seconds)
