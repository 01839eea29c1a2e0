"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.plugin.engine import Write
from pyomo_slpas.solver.barrier.alone import follow_the_barrier
from pyomo_slpas.solver.elastic import ElasticNLP, Soft
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.run import run

__all__ = ["Soft", "Softener", "follow_the_barrier", "smallest_relaxation", "with_a_last_try"]

# Both empirical.
FIRST_BARRIER = 1e-2  # a larger one takes the path far past the soft bounds, to poor local minima
NEARLY_FEASIBLE = 1e-3  # the largest excess

Softener = Callable[[Any], list[Soft]]  # the bounds of an NLP that may give way


class Relaxation(NamedTuple):
    """A point that is feasible once each soft bound gives way by its excess."""

    soft: list[Soft]
    x: Floats
    excesses: Floats


def smallest_relaxation(nlp: Any, soft: list[Soft], start: Floats, options: Options) -> Relaxation | None:
    """None if even with these bounds soft no feasible point is found."""
    if not soft:
        return None
    options = dataclasses.replace(options, published=False, active_set=True, penalty=None, best_objective=None)
    result = run(ElasticNLP(nlp, soft, start), options, most_barrier=FIRST_BARRIER)
    nlp.set_obj_factor(1.0)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return Relaxation(soft, *np.split(result.x, [nlp.n_primals()])) if result.feasible else None


def with_a_last_try(result: Run, nlp: Any, soften: Softener, start: Floats, options: Options, write: Write) -> Run:
    """The relaxation that explains an infeasible verdict goes its own way, and may show that the verdict is false."""
    if result.status != "infeasible" or result.proven_infeasible or options.published:
        return result
    began = time.perf_counter()
    relaxation = result.relaxation = smallest_relaxation(nlp, soften(nlp), start, options.after(result.seconds))
    result.seconds += time.perf_counter() - began
    if relaxation is None or relaxation.excesses.max() > NEARLY_FEASIBLE:
        return result
    trial = run(nlp, options.after(result.seconds), write, relaxation.x, is_trial=True)
    if not trial.feasible and trial.status != "interrupted":
        result.seconds += trial.seconds
        return result
    trial.include(result)
    if trial.status != "failed":
        return trial
    finished = run(nlp, options.after(trial.seconds), write, trial.x)
    finished.include(trial)
    return finished
