"""The interior method's iterates, for a caller that judges them itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.threads import single_threaded
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.interior.optimise import with_hard_rows
from pyomo_slpas.solver.interior.restoration import restore
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import Stop


def central_path(nlp: Any, first_barrier: float, iterations: int, seconds: float) -> Iterator[tuple[Floats, Floats]]:
    """Each point with its multipliers, up to an optimum."""
    problem, context = Problem(nlp), Context.of(Options(max_cpu_time=seconds))
    context.budget.allow(iterations)
    with np.errstate(all="ignore"), single_threaded():
        method, stop = with_hard_rows(problem, nlp.init_primals(), context, first_barrier), None
        while method and not stop:
            point, stop = method.point, method.step()
            stop = restore(method) if stop is Stop.STALLED else stop
            yield point.at.point.x / problem.x_scale, point.multipliers * problem.row_scale / problem.objective_scale
            stop = stop or (
                Stop.CONVERGED
                if optimality.is_kkt_point(problem, point.at, point.multipliers, context.options.tol)
                else None
            )
