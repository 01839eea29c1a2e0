"""The solver's part in relaxations: the smallest one of chosen bounds, and the barrier method for a convex one."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import compress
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

LAST_RESORT = 1000.0  # the weight of a bound that gives way only when no other can

# All empirical.
FIRST_BARRIER = 1e-2  # a larger one takes the path far past the soft bounds, to poor local minima
WIDE_BARRIER = 1.0  # without the last resorts' excesses, a smaller one jams the path
LEEWAY = 1e-2  # of the cost: its last percent lies along flat valleys, and can take ten times as long as the rest
NEARLY_FEASIBLE = 1e-3  # the largest excess
MANY_BOUNDS = 10  # that give way by more
WORTH_A_TRY = 1e-2  # the largest excess, where the path has led to a verdict that no part confirms
EMPHASIS = 5.0  # of a detour, on the bounds that gave way
DETOUR_BARRIERS = (1.0, 0.1, 0.01)  # the first barrier of each
QUICK_DETOURS = 3  # more, without the last resorts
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


Way = Callable[[list[Soft]], Relaxation | None]


def smallest_relaxation(
    nlp: Any, soft: list[Soft], start: Floats, options: Options, *, is_far: bool = False
) -> Relaxation | None:
    """None if even with these bounds soft no feasible point is found. What `is_far` is beyond pivoting's reach."""
    if is_far and (found := _without_last_resorts(nlp, soft, start, options)):
        return found
    return _with_all_soft(nlp, soft, start, options, FIRST_BARRIER, is_far=is_far)


def _without_last_resorts(nlp: Any, soft: list[Soft], start: Floats, options: Options) -> Relaxation | None:
    """One path, on which ω stands in for the excesses of those rows. That halves its cost. None if they need them."""
    is_kept = np.array([each.is_variable or each.weight < LAST_RESORT for each in soft], dtype=bool)
    if not is_kept.any():
        return None
    elastic = ElasticNLP(nlp, list(compress(soft, is_kept)), start)
    options = dataclasses.replace(options, penalty=LAST_RESORT, max_iter=1)
    result = _solved(elastic, options, PathRules(WIDE_BARRIER, LEEWAY, goes_first=True, is_bold=False), is_trial=True)
    if result.status != "optimal":
        return None
    excesses = np.zeros(len(soft))
    x, excesses[is_kept] = np.split(result.x, [nlp.n_primals()])
    return Relaxation(soft, x, excesses)


def _with_all_soft(
    nlp: Any, soft: list[Soft], start: Floats, options: Options, barrier: float, *, is_far: bool
) -> Relaxation | None:
    if not soft:
        return None
    rules = PathRules(barrier, LEEWAY, goes_first=is_far, is_bold=False)
    result = _solved(ElasticNLP(nlp, soft, start), dataclasses.replace(options, penalty=None), rules, is_trial=False)
    return Relaxation(soft, *np.split(result.x, [nlp.n_primals()])) if result.feasible else None


def _solved(elastic: ElasticNLP, options: Options, rules: PathRules, *, is_trial: bool) -> Run:
    options = dataclasses.replace(options, published=False, active_set=True, best_objective=None)
    result = run(elastic, options, is_trial=is_trial, path_rules=rules)
    elastic.give_back()
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


class RelaxationSearch:
    """The smallest relaxation from the start. It is sought once, when a solve that begins now first needs it."""

    def __init__(self, nlp: Any, soften: Softener, start: Floats, options: Options) -> None:
        self.nlp, self.options = nlp, options
        self._soften, self._start, self._began = soften, start, time.perf_counter()
        self._firsts: dict[str, Relaxation | None] = {}  # under the caller's own weights, by the way's name
        self.is_far = False

    @property
    def found(self) -> Relaxation | None:
        """The cheapest so far. If none is, the quicker way goes first."""
        if not self._firsts and self.is_far:
            self._first(self._quickly)
        if not any(self._firsts.values()):
            self._first(self._carefully)
        return _cheapest(self._firsts.values())

    def point_of_many_conflicts(self) -> Floats | None:
        """Its point, if many variables' bounds give way. Rows do not count, since a modeler's may each hold a trap."""
        self.is_far = True
        if (found := self.found) is None:
            return None
        count = sum(each.is_variable for each in compress(found.soft, found.gives_way))
        return found.x if count >= MANY_BOUNDS else None

    def nearly_feasible_point(self) -> Floats | None:
        self.is_far = True
        self._first(self._carefully)
        return _point_within(NEARLY_FEASIBLE, self.found)

    def with_detours(self) -> Relaxation | None:
        """The cheapest of a few. Dearer bounds where those gave way, and other barriers, lead to other minima."""
        careful: list[Way] = [partial(self._carefully, barrier=each) for each in DETOUR_BARRIERS]
        best = _cheapest([*self._detours(self._first(self._carefully), careful), self.found])
        if self.is_far and best and NEARLY_FEASIBLE < best.excesses.max() <= WORTH_A_TRY:
            return _cheapest([best, *self._detours(self._first(self._quickly), [self._quickly] * QUICK_DETOURS)])
        return best

    def _first(self, way: Way) -> Relaxation | None:
        if way.__name__ not in self._firsts:
            self._firsts[way.__name__] = way(self._soft)
        return self._firsts[way.__name__]

    def _detours(self, last: Relaxation | None, ways: list[Way]) -> list[Relaxation]:
        """With the first. Each way gets the weights of the one before, raised where that gave way."""
        known = [last] if last else []
        for way in ways:
            if last is None or not (before := last.gives_way).any():
                break
            factors = np.where(last.excesses > self.options.acceptable_tol, EMPHASIS, 1.0)
            soft = [each._replace(weight=each.weight * factor) for each, factor in zip(last.soft, factors, strict=True)]
            if last := way(soft):
                known.append(last._replace(soft=self._soft))
                if (last.gives_way == before).all():
                    break
        return known

    @cached_property
    def _soft(self) -> list[Soft]:
        return self._soften(self.nlp)

    def _carefully(self, soft: list[Soft], barrier: float = FIRST_BARRIER) -> Relaxation | None:
        return _with_all_soft(self.nlp, soft, self._start, self._options_now(), barrier, is_far=self.is_far)

    def _quickly(self, soft: list[Soft]) -> Relaxation | None:
        return _without_last_resorts(self.nlp, soft, self._start, self._options_now())

    def _options_now(self) -> Options:
        return self.options.after(time.perf_counter() - self._began)


def _cheapest(relaxations: Iterable[Relaxation | None]) -> Relaxation | None:
    return min(filter(None, relaxations), key=lambda each: (each.gives_way.any(), each.cost), default=None)


def _point_within(most_excess: float, relaxation: Relaxation | None) -> Floats | None:
    return relaxation.x if relaxation and relaxation.excesses.max() <= most_excess else None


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
    result.relaxation = search.found if result.is_confirmed else search.with_detours()
    result.seconds += time.perf_counter() - began
    most_excess = WORTH_A_TRY if search.is_far and not result.is_confirmed else NEARLY_FEASIBLE
    if (near := _point_within(most_excess, result.relaxation)) is None:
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
