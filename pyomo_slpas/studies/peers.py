"""Other solvers on the same NLP, each with its own defaults."""

import time
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import import_extra

_IPOPT_STATUSES = {
    0: "optimal",
    1: "optimal",
    2: "infeasible",
    4: "unbounded",
    -1: "iteration_limit",
    -4: "time_limit",
    -5: "time_limit",
}


class Answer(NamedTuple):
    status: str
    x: Floats
    iterations: int | None
    seconds: float
    multipliers: tuple[Floats, ...] = ()  # of the constraints, the lower bounds and the upper bounds


def violation(nlp: Any, x: Floats) -> float:
    """The largest by which a point breaks a constraint or a bound."""
    nlp.set_primals(x)
    values = nlp.evaluate_constraints()
    excesses = [
        nlp.constraints_lb() - values,
        values - nlp.constraints_ub(),
        nlp.primals_lb() - x,
        x - nlp.primals_ub(),
    ]
    return float(np.concatenate(excesses).max(initial=0))


class _IpoptCallbacks:
    def __init__(self, nlp: Any, *, exact_hessian: bool) -> None:
        self._nlp, self.iterations = nlp, 0
        self._jacobian = nlp.evaluate_jacobian()
        if exact_hessian:
            self._hessian = nlp.evaluate_hessian_lag()
            self._lower = np.flatnonzero(self._hessian.row >= self._hessian.col)
            self.hessian = self._lower_hessian
            self.hessianstructure = lambda: (self._hessian.row[self._lower], self._hessian.col[self._lower])

    def _at(self, x: Floats) -> Any:
        self._nlp.set_primals(x)
        return self._nlp

    def objective(self, x: Floats) -> Any:
        return self._at(x).evaluate_objective()

    def gradient(self, x: Floats) -> Any:
        return self._at(x).evaluate_grad_objective()

    def constraints(self, x: Floats) -> Any:
        return self._at(x).evaluate_constraints()

    def jacobianstructure(self) -> Any:
        return self._jacobian.row, self._jacobian.col

    def jacobian(self, x: Floats) -> Any:
        return self._at(x).evaluate_jacobian(out=self._jacobian).data

    def _lower_hessian(self, x: Floats, duals: Floats, factor: float) -> Any:
        self._nlp.set_duals(duals)
        self._nlp.set_obj_factor(factor)
        return self._at(x).evaluate_hessian_lag(out=self._hessian).data[self._lower]

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> None:
        self.iterations = iteration


def ipopt(
    nlp: Any, options: Mapping[str, Any] | None = None, after: Answer | None = None, library: Any = None
) -> Answer:
    """With `after`, Ipopt starts from that answer's point and multipliers. `library` stands in for cyipopt."""
    cyipopt = library or import_extra("cyipopt", "ipopt", "Ipopt")
    if not nlp.n_primals():  # cyipopt refuses this, and a grid with every bus dead has none
        x = np.zeros(0)
        status = "infeasible" if violation(nlp, x) else "optimal"
        return Answer(status, x, 0, 0.0, (np.zeros(nlp.n_constraints()), x, x))
    began = time.perf_counter()
    options = {"print_level": 0, "sb": "yes", **(options or {})}
    callbacks = _IpoptCallbacks(nlp, exact_hessian="hessian_approximation" not in options)
    bounds = nlp.primals_lb(), nlp.primals_ub(), nlp.constraints_lb(), nlp.constraints_ub()
    problem = cyipopt.Problem(nlp.n_primals(), nlp.n_constraints(), callbacks, *map(np.array, bounds))
    for name, value in options.items():
        problem.add_option(name, value)
    x, info = problem.solve(after.x, *after.multipliers) if after else problem.solve(np.array(nlp.init_primals()))
    nlp.set_obj_factor(1.0)
    status = _IPOPT_STATUSES.get(info["status"], "failed")
    return Answer(
        status,
        x,
        callbacks.iterations,
        time.perf_counter() - began,
        (info["mult_g"], info["mult_x_L"], info["mult_x_U"]),
    )


def mips(nlp: Any) -> Answer:
    """PYPOWER's port of MIPS, which takes g(x) = 0 and h(x) <= 0."""
    pips = import_extra("pypower.pips", "mips", "MIPS").pips
    began = time.perf_counter()
    low, high = nlp.constraints_lb(), nlp.constraints_ub()
    equal, above, below = (
        np.flatnonzero(rows) for rows in (low == high, (low < high) & (high < np.inf), (low < high) & (low > -np.inf))
    )

    def objective(x: Floats, *unused: Any) -> Any:
        nlp.set_primals(x)
        return nlp.evaluate_objective(), nlp.evaluate_grad_objective()

    def constraints(x: Floats) -> Any:
        nlp.set_primals(x)
        values, jacobian = nlp.evaluate_constraints(), csr_matrix(nlp.evaluate_jacobian())
        sides = np.concatenate([values[above] - high[above], low[below] - values[below]])
        slopes = vstack([jacobian[above], -jacobian[below]]).T.tocsr() if len(sides) else None
        return sides, values[equal] - low[equal], slopes, jacobian[equal].T.tocsr() if len(equal) else None

    def hessian(x: Floats, multipliers: dict[str, Floats], factor: float) -> Any:
        duals = np.zeros(len(low))
        duals[equal] = multipliers["eqnonlin"]
        duals[above] += multipliers["ineqnonlin"][: len(above)]
        duals[below] -= multipliers["ineqnonlin"][len(above) :]
        nlp.set_primals(x)
        nlp.set_duals(duals)
        nlp.set_obj_factor(factor)
        return csr_matrix(nlp.evaluate_hessian_lag())

    start = np.clip(nlp.init_primals(), nlp.primals_lb(), nlp.primals_ub())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of each singular matrix on its way to failing
        found = pips(
            objective,
            start,
            xmin=nlp.primals_lb().copy(),
            xmax=nlp.primals_ub().copy(),
            gh_fcn=constraints,
            hess_fcn=hessian,
        )
    nlp.set_obj_factor(1.0)
    status = "optimal" if found["eflag"] > 0 else "failed"
    return Answer(status, found["x"], found["output"]["iterations"], time.perf_counter() - began)
