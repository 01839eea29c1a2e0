"""Relaxations as a second opinion on a solve that finds no feasible point: to confirm that, or to overturn it."""

import time
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.plugin.engine import Write
from pyomo_slpas.plugin.relaxation import (
    FIRST_BARRIER,
    NEARLY_FEASIBLE,
    Relaxation,
    Soft,
    Softener,
    with_all_soft,
    without_last_resorts,
)
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.run import run

# All empirical.
MANY_BOUNDS = 10  # of variables, that give way
WORTH_A_TRY = 1e-2  # the largest excess, where the path has led to a verdict that no part confirms
EMPHASIS = 5.0  # of a detour, on the bounds that gave way
DETOUR_BARRIERS = (1.0, 0.1, 0.01)  # the first barrier of each
QUICK_DETOURS = 3  # more, without the last resorts

Way = Callable[[Soft], Relaxation | None]


class RelaxationSearch:
    """The smallest relaxation from the start. It is sought when a solve that begins now first needs it."""

    def __init__(self, nlp: Any, soften: Softener, start: Floats, options: Options) -> None:
        self.nlp, self.options = nlp, options
        self._soften, self._start, self._began = soften, start, time.perf_counter()
        self._firsts: dict[bool, Relaxation | None] = {}  # under the caller's own weights, by whether it is quick
        self.is_far = False

    @property
    def found(self) -> Relaxation | None:
        """The nearest so far. Where none has been sought, the quick way goes first."""
        if not self._firsts and self.is_far:
            self._first(is_quick=True)
        if not any(self._firsts.values()):
            self._first(is_quick=False)
        return _nearest(self._firsts.values())

    def point_of_many_conflicts(self) -> Floats | None:
        """Its point, if many variables' bounds give way. Rows do not count, since a modeler's may each hold a trap."""
        self.is_far = True
        if (found := self.found) is None:
            return None
        count = np.count_nonzero(found.soft["is_variable"] & found.gives_way)
        return found.x if count >= MANY_BOUNDS else None

    def nearly_feasible_point(self) -> Floats | None:
        self.is_far = True
        self._first(is_quick=False)
        return _point_within(NEARLY_FEASIBLE, self.found)

    def with_detours(self) -> list[Relaxation | None]:
        """Dearer bounds where those gave way, and other barriers, lead to other minima."""
        careful: list[Way] = [partial(self._carefully, barrier=each) for each in DETOUR_BARRIERS]
        known = [*self._detours(self._first(is_quick=False), careful), self.found]
        if self.is_far and (best := _nearest(known)) and NEARLY_FEASIBLE < best.excesses.max() <= WORTH_A_TRY:
            known += self._detours(self._first(is_quick=True), [self._quickly] * QUICK_DETOURS)
        return known

    def _first(self, *, is_quick: bool) -> Relaxation | None:
        if is_quick not in self._firsts:
            self._firsts[is_quick] = self._quickly(self._soft) if is_quick else self._carefully(self._soft)
        return self._firsts[is_quick]

    def _detours(self, last: Relaxation | None, ways: list[Way]) -> list[Relaxation]:
        """With the first. Each way gets the weights of the one before, raised where that gave way."""
        known = [last] if last else []
        for way in ways:
            if last is None or not (is_eased := last.excesses > self.options.acceptable_tol).any():
                break
            soft, before = last.soft.copy(), last.gives_way
            soft["weight"][is_eased] *= EMPHASIS
            if last := way(soft):
                known.append(last._replace(soft=self._soft))
                if before.any() and (last.gives_way == before).all():
                    break
        return known

    @cached_property
    def _soft(self) -> Soft:
        return self._soften(self.nlp)

    def _carefully(self, soft: Soft, barrier: float = FIRST_BARRIER) -> Relaxation | None:
        return with_all_soft(self.nlp, soft, self._start, self._options_now(), barrier, is_far=self.is_far)

    def _quickly(self, soft: Soft) -> Relaxation | None:
        return without_last_resorts(self.nlp, soft, self._start, self._options_now())

    def _options_now(self) -> Options:
        return self.options.after(time.perf_counter() - self._began)


def _nearest(relaxations: Iterable[Relaxation | None]) -> Relaxation | None:
    """The cheapest of those that are nearly feasible, or else of all."""
    return min(filter(None, relaxations), key=lambda each: (each.gives_way.any(), each.cost), default=None)


def _point_within(most_excess: float, relaxation: Relaxation | None) -> Floats | None:
    return relaxation.x if relaxation and relaxation.excesses.max() <= most_excess else None


def with_a_last_try(result: Run, search: RelaxationSearch, write: Write) -> Run:
    """The relaxation that explains an infeasible verdict goes its own way, and may show that the verdict is false."""
    nlp, options = search.nlp, search.options
    if result.status != "infeasible" or result.proven_infeasible or options.published:
        return result
    began, search.is_far = time.perf_counter(), result.has_followed
    known = [search.found] if result.is_confirmed else search.with_detours()
    result.relaxation = min(filter(None, known), key=lambda each: each.cost, default=None)
    result.seconds += time.perf_counter() - began
    most_excess = WORTH_A_TRY if search.is_far and not result.is_confirmed else NEARLY_FEASIBLE
    if (near := _point_within(most_excess, _nearest(known))) is None:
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
