"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import dataclasses
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.plugin.engine import Write
from pyomo_slpas.solver.barrier.alone import follow_the_barrier
from pyomo_slpas.solver.elastic import ElasticNLP, Soft
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.run import run
from pyomo_slpas.solver.state import PathRules

__all__ = ["Soft", "follow_the_barrier"]  # for packages that may not import the solver

# All empirical.
FIRST_BARRIER = 1e-2  # a larger one takes the path far past the soft bounds, to poor local minima
LEEWAY = 1e-2  # of the cost: its last percent lies along flat valleys, and can take ten times as long as the rest
NEARLY_FEASIBLE = 1e-3  # the largest excess
MANY_BOUNDS = 10  # that give way by more
EMPHASIS, MOST_DETOURS = 5.0, 2  # on the bounds that gave way, and searches under such weights
MARGIN = 1.05  # over the cost of a known relaxation

Softener = Callable[[Any], list[Soft]]  # the bounds of an NLP that may give way


class Relaxation(NamedTuple):
    """A point that is feasible once each soft bound gives way by its excess."""

    soft: list[Soft]
    x: Floats
    excesses: Floats

    @property
    def gives_way(self) -> Mask:
        return self.excesses > NEARLY_FEASIBLE

    @property
    def cost(self) -> float:
        return float(np.array([each.weight for each in self.soft]) @ self.excesses)


def smallest_relaxation(
    nlp: Any, soft: list[Soft], start: Floats, options: Options, *, is_far: bool = False
) -> Relaxation | None:
    """None if even with these bounds soft no feasible point is found. What `is_far` is beyond pivoting's reach."""
    if not soft:
        return None
    options = dataclasses.replace(options, published=False, active_set=True, penalty=None, best_objective=None)
    result = run(ElasticNLP(nlp, soft, start), options, path_rules=PathRules(FIRST_BARRIER, LEEWAY, is_far))
    nlp.set_obj_factor(1.0)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return Relaxation(soft, *np.split(result.x, [nlp.n_primals()])) if result.feasible else None


class RelaxationSearch:
    """The smallest relaxation from the start. It is sought once, when a solve that begins now first needs it."""

    def __init__(self, nlp: Any, soften: Softener, start: Floats, options: Options) -> None:
        self.nlp, self.options = nlp, options
        self._soften, self._start, self._began = soften, start, time.perf_counter()
        self.is_far = False

    @cached_property
    def found(self) -> Relaxation | None:
        return self._smallest(self._soften(self.nlp))

    def point_of_many_conflicts(self) -> Floats | None:
        """Its point, if many bounds give way. A solve asks when it has many violated rows."""
        self.is_far = True
        return self.found.x if self.found and np.count_nonzero(self.found.gives_way) >= MANY_BOUNDS else None

    def nearly_feasible_point(self) -> Floats | None:
        self.is_far = True
        return self.nearly_feasible(most_detours=0)

    def nearly_feasible(self, most_detours: int) -> Floats | None:
        """A detour makes the bounds that gave way dearer, which leads past a minimum that the weights have made."""
        last = self.found
        for _ in range(most_detours):
            if last is None or not last.gives_way.any():
                break
            before = last.gives_way
            factors = np.where(last.excesses > self.options.acceptable_tol, EMPHASIS, 1.0)
            last = self._smallest(
                [each._replace(weight=each.weight * factor) for each, factor in zip(last.soft, factors, strict=True)]
            )
            if last and (last.gives_way == before).all():
                break
        return last.x if last and not last.gives_way.any() else None

    def _smallest(self, soft: list[Soft]) -> Relaxation | None:
        options = self.options.after(time.perf_counter() - self._began)
        return smallest_relaxation(self.nlp, soft, self._start, options, is_far=self.is_far)


def explaining(result: Run, nlp: Any, soften: Softener, start: Floats, options: Options) -> Relaxation | None:
    """The relaxation from the start, unless the result's own point shows that one to be a poor local minimum."""
    first = result.relaxation or smallest_relaxation(nlp, soften(nlp), start, options, is_far=result.has_followed)
    if first and first.cost <= MARGIN * _cost_of_the_violations(result, first.soft, options.tol):
        return first
    second = smallest_relaxation(nlp, first.soft if first else soften(nlp), result.x, options)
    return min(filter(None, (first, second)), key=lambda each: each.cost, default=None)


def _cost_of_the_violations(result: Run, soft: list[Soft], tolerance: float) -> float:
    """Infinite if a violated row may not give way."""
    weights, rows = np.full(len(result.violations), np.inf), [each for each in soft if not each.is_variable]
    weights[[each.position for each in rows]] = [each.weight for each in rows]
    violated = result.violations > tolerance
    return float(weights[violated] @ result.violations[violated])


def with_a_last_try(result: Run, search: RelaxationSearch, write: Write) -> Run:
    """The relaxation that explains an infeasible verdict goes its own way, and may show that the verdict is false."""
    nlp, options = search.nlp, search.options
    if result.status != "infeasible" or result.proven_infeasible or options.published:
        return result
    began, search.is_far = time.perf_counter(), result.has_followed
    result.relaxation, near = search.found, search.nearly_feasible(0 if result.is_confirmed else MOST_DETOURS)
    result.seconds += time.perf_counter() - began
    if near is None:
        return result
    trial = run(nlp, options.after(result.seconds), write, near, is_trial=True)
    if not trial.feasible and trial.status != "interrupted":
        result.seconds += trial.seconds
        return result
    trial.include(result)
    if trial.status != "failed":
        return trial
    finished = run(nlp, options.after(trial.seconds), write, trial.x)
    finished.include(trial)
    return finished
