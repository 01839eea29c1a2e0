"""One model, solved by slpas and by its peers."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import ComponentUID
from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import MissingExtraError
from pyomo_slpas._util.presentable import Printable
from pyomo_slpas.nlp.components import active_objective
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.plugin.solver import Slpas
from pyomo_slpas.shedding.building import build_model
from pyomo_slpas.solver.solve import solve_nlp
from pyomo_slpas.studies import peers
from pyomo_slpas.studies.peers import Answer


@dataclass(frozen=True, kw_only=True)
class Entry:
    """The objective and the violation are worked out from the solver's point, not taken on trust."""

    solver: str
    status: str  # as the solver says, or "missing"
    objective: float | None = None
    violation: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Comparison(Printable):
    rows: tuple[Entry, ...]


def _ours(nlp: Any, **options: Any) -> Answer:
    result = solve_nlp(nlp, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return Answer(result.status, result.x, result.counts.iterations, result.seconds)


SOLVERS: dict[str, Callable[[Any], Answer]] = {
    "slpas": _ours,
    "slpas, no heuristic": lambda nlp: _ours(nlp, active_set=False),
    "Ipopt, exact Hessian": peers.ipopt,
    "Ipopt, L-BFGS": lambda nlp: peers.ipopt(nlp, {"hessian_approximation": "limited-memory"}),
    "MIPS": peers.mips,
}


def compare(model: Any) -> Comparison:
    """Solve any Pyomo model, or a case's default model, with each solver on one evaluator and from one start.

    The model keeps its values. Times leave out the extraction, except for an Ipopt executable's.
    """
    import pyomo.environ as pyo

    model = model if isinstance(model, BlockData) else build_model(model)
    nlp, objective = extract(model, "auto"), active_objective(model)
    sense = 1 if objective is None else int(objective.sense)
    nlp.nnz_hessian_lag()  # so that the first solver does not pay for the pattern
    solvers = dict(SOLVERS)
    executable = pyo.SolverFactory("ipopt")
    if not isinstance(executable, Slpas) and executable.available(exception_flag=False):
        solvers["Ipopt executable"] = lambda nlp: _by_pyomo(executable, model, nlp)
    return Comparison(rows=tuple(_entry(name, solve, nlp, sense) for name, solve in solvers.items()))


def _entry(name: str, solve: Callable[[Any], Answer], nlp: Any, sense: int) -> Entry:
    try:
        answer = solve(nlp)
    except MissingExtraError as error:
        return Entry(solver=name, status="missing", note=str(error))
    except Exception as error:  # a peer's crash is its result
        return Entry(solver=name, status="failed", note=f"{type(error).__name__}: {error}")
    violation = peers.violation(nlp, answer.x)
    return Entry(
        solver=name,
        status=answer.status,
        objective=sense * float(nlp.evaluate_objective()),
        violation=violation,
        iterations=answer.iterations,
        seconds=answer.seconds,
    )


def _by_pyomo(solver: Any, model: Any, nlp: Any) -> Answer:
    copy = model.clone()
    began = time.perf_counter()
    status = str(solver.solve(copy).solver.termination_condition)
    seconds = time.perf_counter() - began
    values = [
        ComponentUID(variable, context=model).find_component_on(copy).value or 0.0
        for variable in nlp.get_pyomo_variables()
    ]
    return Answer(status, np.array(values), None, seconds)
