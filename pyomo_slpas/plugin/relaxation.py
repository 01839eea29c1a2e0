"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.solver.barrier.alone import follow_the_barrier
from pyomo_slpas.solver.elastic import ElasticNLP, Soft, needed_excesses, soft_bounds
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.run import run
from pyomo_slpas.solver.state import PathRules

__all__ = ["Soft", "follow_the_barrier", "soft_bounds"]  # for packages that may not import the solver

LAST_RESORT = 1000.0  # the weight of a bound that gives way only when no other can

# All empirical.
FIRST_BARRIER = 1e-2  # a larger one takes the path far past the soft bounds, to poor local minima
WIDE_BARRIER = 1.0  # without the last resorts' excesses, a smaller one jams the path
LEEWAY = 1e-2  # of the cost: its last percent lies along flat valleys, and can take ten times as long as the rest
NEARLY_FEASIBLE = 1e-3  # the largest excess
MARGIN = 1.05  # over the cost of a known relaxation

Softener = Callable[[Any], Soft]  # the bounds of an NLP that may give way


class Relaxation(NamedTuple):
    """A point that is feasible once each soft bound gives way by its excess."""

    soft: Soft
    x: Floats
    excesses: Floats

    @property
    def gives_way(self) -> Mask:
        return self.excesses > NEARLY_FEASIBLE

    @property
    def cost(self) -> float:
        return float((self.soft["weight"] * self.excesses).sum())


def smallest_relaxation(
    nlp: Any, soft: Soft, start: Floats, options: Options, *, is_far: bool = False
) -> Relaxation | None:
    """None if even with these bounds soft no feasible point is found. What `is_far` is beyond pivoting's reach."""
    if is_far and (found := without_last_resorts(nlp, soft, start, options)):
        return found
    return with_all_soft(nlp, soft, start, options, FIRST_BARRIER, is_far=is_far)


def without_last_resorts(nlp: Any, soft: Soft, start: Floats, options: Options) -> Relaxation | None:
    """One path, on which ω stands in for the excesses of those rows. That halves its cost. None if they need them."""
    is_kept = soft["is_variable"] | (soft["weight"] < LAST_RESORT)
    if not is_kept.any():
        return None
    options = dataclasses.replace(options, penalty=LAST_RESORT, max_iter=1)  # a whole path counts as one step
    rules = PathRules(WIDE_BARRIER, LEEWAY, goes_first=True, is_bold=False)
    result = _solved(nlp, soft[is_kept], start, options, rules, is_trial=True)
    return _read(nlp, soft, is_kept, result) if result.status == "optimal" else None


def with_all_soft(
    nlp: Any, soft: Soft, start: Floats, options: Options, barrier: float, *, is_far: bool
) -> Relaxation | None:
    if not len(soft):
        return None
    rules = PathRules(barrier, LEEWAY, goes_first=is_far, is_bold=False)
    result = _solved(nlp, soft, start, dataclasses.replace(options, penalty=None), rules, is_trial=False)
    return _read(nlp, soft, np.ones(len(soft), dtype=bool), result) if result.feasible else None


def _read(nlp: Any, soft: Soft, has_excess: Mask, result: Run) -> Relaxation:
    """A barrier leaves each excess a little larger than the point needs."""
    excesses = np.zeros(len(soft))
    x, excesses[has_excess] = np.split(result.x, [nlp.n_primals()])
    return Relaxation(soft, x, np.minimum(excesses, needed_excesses(nlp, soft, x)))


def _solved(nlp: Any, soft: Soft, start: Floats, options: Options, rules: PathRules, *, is_trial: bool) -> Run:
    options = dataclasses.replace(options, published=False, active_set=True, best_objective=None)
    result = run(ElasticNLP(nlp, soft, start), options, is_trial=is_trial, path_rules=rules)
    nlp.set_obj_factor(1.0)  # the relaxation weighed it down
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def explaining(result: Run, nlp: Any, soften: Softener, start: Floats, options: Options) -> Relaxation | None:
    """The relaxation from the start, unless the result's own point shows that one to be a poor local minimum."""
    first = result.relaxation or smallest_relaxation(nlp, soften(nlp), start, options, is_far=result.has_followed)
    if first and first.cost <= MARGIN * _cost_of_the_violations(result, first.soft, options.tol):
        return first
    second = smallest_relaxation(nlp, first.soft if first else soften(nlp), result.x, options)
    return min(filter(None, (first, second)), key=lambda each: each.cost, default=None)


def _cost_of_the_violations(result: Run, soft: Soft, tolerance: float) -> float:
    """Infinite if a violated row may not give way."""
    weights, rows = np.full(len(result.violations), np.inf), soft[~soft["is_variable"]]
    weights[rows["position"]] = rows["weight"]
    violated = result.violations > tolerance
    return float(weights[violated] @ result.violations[violated])
