"""Brings a path to rest at a merely feasible point, for a caller who does not need the objective's last percent."""

import math

from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.result import Ending
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem.path import Path

# All empirical.
LEVEL_WINDOW, LEVEL_GAP = 3, 0.3  # iterations that gain less than the leeway, with a gap under this share
MEMORY = 10  # iterations: early ones may have been cheap only because rows gave way
CLEAN_GAP, CLEAN_BARRIER = 1e-3, 1e-7  # of the objective, and a bound: the bounds that hold then stand out
MAX_HALTINGS = 20
MAX_CHORDS, CHORD_PROGRESS = 6, 0.3
LEVELLED_OUT = Ending("optimal", "the point is feasible, and the objective has levelled out", is_confirmed=True)


def may_rest(state: State, path: Path) -> bool:
    """Such a path goes on even where it crawls, since ordinary steps would crawl there at many times the price."""
    return bool(state.path_rules.leeway) and path.residual_worth < path.gap


class Levels:
    """What a path's recent points would cost once they were brought to rest."""

    def __init__(self, leeway: float) -> None:
        self._leeway, self._costs = leeway, [math.inf] * LEVEL_WINDOW

    def has_levelled_out(self, path: Path) -> bool:
        """Asked after each iteration."""
        if not self._leeway:
            return False
        objective = path.at.point.objective
        cost = objective + path.residual_worth - path.padding
        costs = self._costs = [*self._costs[1 - MEMORY :], cost]
        is_level = max(min(costs[:-LEVEL_WINDOW]) - cost, cost - min(costs)) < self._leeway * abs(objective)
        return is_level and path.gap <= LEVEL_GAP * abs(objective)


def brought_to_rest(state: State, path: Path) -> Ending | None:
    path.halt()
    for _ in range(MAX_HALTINGS):
        if _is_clean(path) and _meets_the_rows(state, path):
            return LEVELLED_OUT
        if state.seconds_left <= 0 or not path.advance():
            break
    return None


def _is_clean(path: Path) -> bool:
    return path.gap <= CLEAN_GAP * abs(path.at.point.objective) and path.mean_gap <= CLEAN_BARRIER


def _meets_the_rows(state: State, path: Path) -> bool:
    """By the chord method. Whole iterations would lower the barrier too, and so keep moving the point."""
    for _ in range(MAX_CHORDS):
        before = optimality.infeasibility(state.problem, path.at)
        if before <= state.options.tol or not path.correct():
            break
        if optimality.infeasibility(state.problem, path.at) > CHORD_PROGRESS * before:
            break
    return optimality.infeasibility(state.problem, path.at) <= state.options.tol
