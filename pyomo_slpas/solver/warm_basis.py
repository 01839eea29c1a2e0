"""Readies an optimum to be the start of many solves.

An interior method's basis is a guess from the active bounds, and each solve would repeat the pivots that mend it.
"""

import numpy as np

from pyomo_slpas._util.lu import SingularError
from pyomo_slpas._util.threads import single_threaded
from pyomo_slpas.solver.active_set.descent import TooManyDegreesError, descend
from pyomo_slpas.solver.active_set.dual_simplex import make_feasible
from pyomo_slpas.solver.active_set.mending import factor_or_mend
from pyomo_slpas.solver.active_set.step_selection import damped_hessian
from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.linalg.basis import Basis
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import reach
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.start import state_at

# Both empirical.
RADIUS = 1e-3
PATIENCE = 10  # pivot limits


def make_the_basis_optimal(result: Run, options: Options) -> None:
    """The NLP must still have the numbers that it was solved with. Only `result.warm` changes, if anything."""
    if result.warm is None or options.published or not options.active_set:
        return
    problem, limit = result.warm.problem, PATIENCE * options.pivot_limit
    with np.errstate(all="ignore"), single_threaded():
        if not problem.n or (at := problem.linearize_at(result.x * problem.x_scale)) is None:
            return
        state = state_at(problem, at, Context.of(options), result.warm)
        sub = Subproblem(problem, at, RADIUS * reach(problem, at), state.penalty, state.basis)
        hessian = damped_hessian(state, state.multipliers)
        try:
            factor_or_mend(problem, at, state.basis, state.working)
            sub.start_from(state.working)
            if not (make_feasible(sub, hessian, limit, patient=True) and descend(sub, hessian, limit)):
                return
            working, basis = sub.working_set(), Basis(problem.m)
            factor_or_mend(problem, at, basis, working)
        except (SingularError, TooManyDegreesError):
            return
    result.warm = result.warm._replace(working=working, analysis=basis.analysis._replace(matrix=at.matrix))
