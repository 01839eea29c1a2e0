"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import dataclasses

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.solver.barrier.alone import follow_the_barrier
from pyomo_slpas.solver.elastic import ElasticNLP, Soft
from pyomo_slpas.solver.run import run

__all__ = ["Soft", "follow_the_barrier", "least_excesses"]


def least_excesses(outcome: Outcome, soft: list[Soft]) -> Floats | None:
    """By how much each soft bound must give way; None if even that finds no feasible point."""
    options = dataclasses.replace(outcome.options, published=False, active_set=True, penalty=None, best_objective=None)
    result = run(ElasticNLP(outcome.nlp, soft, outcome.start), options)
    outcome.nlp.set_obj_factor(1.0)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result.x[outcome.nlp.n_primals() :] if result.feasible else None
