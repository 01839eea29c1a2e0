"""What the benchmarks share: instances, an independent KKT check, and tables."""

import functools
import platform
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pyomo_slpas as slpas
from pyomo_slpas.studies import peers

read = functools.cache(slpas.read_case)
FEASIBLE = 1e-6


def is_kkt_point(nlp, result, tolerance=1e-5):
    """Checks a result from the NLP's own derivatives, with none of the solver's code."""
    if peers.violation(nlp, result.x) > FEASIBLE:
        return False
    gradient = nlp.evaluate_grad_objective()
    forces = np.concatenate([gradient + nlp.evaluate_jacobian().T @ result.multipliers, -result.multipliers])
    values = np.concatenate([result.x, nlp.evaluate_constraints()])
    lower = np.concatenate([nlp.primals_lb(), nlp.constraints_lb()])
    upper = np.concatenate([nlp.primals_ub(), nlp.constraints_ub()])
    room = np.clip(np.where(forces > 0, values - lower, upper - values), 0, 1)
    return bool((abs(forces) * room).max(initial=0) <= tolerance * max(1, abs(gradient).max(initial=0)))


def checked_objective(nlp, answer):
    """The objective of an answer that is called optimal and is feasible; otherwise None."""
    solved = answer.status == "optimal" and peers.violation(nlp, answer.x) <= FEASIBLE
    nlp.set_primals(np.clip(answer.x, nlp.primals_lb(), nlp.primals_ub()))  # Ipopt relaxes bounds by 1e-8
    return nlp.evaluate_objective() if solved else None


def evaluator(model):
    """With its Hessian's pattern found, so that no solver pays for that."""
    nlp = slpas.NumpyNLP(model)
    nlp.nnz_hessian_lag()
    return nlp


def timed(function, *arguments, **keywords):
    began = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - began


def geometric_mean(values):
    return statistics.geometric_mean(values) if (values := list(values)) else float("nan")


def in_parallel(function, items, jobs):
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(function, items)


def header(*cells):
    print(f"\n| {' | '.join(cells)} |\n|{'---|' * len(cells)}")


def row(*cells):
    shown = ("-" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def announce():
    print(f"pyomo-slpas {slpas.__version__}, Python {platform.python_version()}, {platform.machine()}")
