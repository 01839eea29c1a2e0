"""The barrier method on its own, for a caller that judges the iterates itself."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.barrier.method import Barrier
from pyomo_slpas.solver.barrier.run import BarrierRun, pushed_inside
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.threads import single_threaded


def follow_the_barrier(nlp: Any, first_barrier: float, watch: Callable[[Floats, Floats], bool]) -> None:
    """`watch` gets each point with its multipliers, and returns whether another may follow. The NLP is unscaled."""
    problem = Problem(nlp)

    def watcher(barrier: Barrier) -> bool:
        return watch(barrier.at.point.x, barrier.multipliers * problem.row_scale / problem.objective_scale)

    with np.errstate(all="ignore"), single_threaded():
        if first := problem.linearize_at(pushed_inside(nlp.init_primals(), problem.lower, problem.upper)):
            problem.find_nonlinear(first.point)
            problem.scale_for_a_barrier(first)
            BarrierRun(problem, problem.linearize_at(first.point.x) or first, Options(), watcher, first_barrier).solve()
