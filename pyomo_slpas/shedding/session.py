"""A model that is extracted once and then solved for one scenario after another."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.plugin.engine import Write
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.switching import FROM_THE_MODEL, Effort, SolverMaker, SwitchingEngine
from pyomo_slpas.plugin.switching import Start as SolverStart
from pyomo_slpas.shedding.conflict import softener_for_a_last_try
from pyomo_slpas.shedding.cuts import CUTS
from pyomo_slpas.shedding.decisions import next_scenario
from pyomo_slpas.shedding.formulation.model import blueprint_of, model_for
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.exchanges import exchanged, is_better
from pyomo_slpas.shedding.search.tree import Search
from pyomo_slpas.shedding.search.trips import TripSearch, Untripped
from pyomo_slpas.shedding.upper_branch import has_wide_angles, off_the_lower_branch, set_flat_voltages
from pyomo_slpas.templates.members import members_of

EXCHANGE = Effort(20, is_trial=True)
NEAR_SIDE = Effort(20, is_trial=True, stays_near=True)  # from flat voltages, after a solution with wide angles
LARGE_ISLAND = 500  # buses
GROUP = 60  # buses: so few that pivoting solves them, and one hopeless island holds up few others

Setter = Callable[[], None]  # gives the model's variables their starting values
Start = Outcome | Setter | None


class Solved(NamedTuple):
    plan: Plan
    outcome: Outcome
    scenario: Scenario


class Session:
    """`solver` takes the place of slpas between the decisions. A block is solved with the whole of its model.

    If nobody else looks at the model, `is_private` spares writing each result to its variables.
    If nobody has had it since it was built, `is_as_built` spares looking for edits.
    """

    def __init__(
        self,
        model: Any,
        options: Mapping[str, Any] | None = None,
        write: Write = None,
        solver: SolverMaker | None = None,
        *,
        is_private: bool = False,
        is_as_built: bool = False,
    ) -> None:
        self.blueprint, self.top = blueprint_of(model), model.model() or model
        if not is_as_built:
            self.blueprint.adopt_parameters()
        self._options, self._solver = options or {}, solver
        self.time_limit = read_options(self._options)[0].max_cpu_time
        kept = (each for each in self.blueprint.components if each.parent_block() is not None)
        families = (each for each in kept if each.ctype in (Var, Constraint))
        switchable = [member for each in families for member in members_of(each)]
        soften = softener_for_a_last_try(self.blueprint)
        self._engine = (
            solver(self.top, switchable)
            if solver
            else SwitchingEngine(self.top, switchable, self._options, write, soften)
        )
        self._loads = not (is_private and self.blueprint.reads_by_family)
        self._holds_main_island = True
        self._unseen: list[Any] = []  # changed since the engine last looked

    def solve(self, scenario: Scenario, after: Start = None) -> Outcome:
        """Solve, take the decisions that the result calls for, and solve again until there are none.

        `after` may be an earlier outcome of this session to start from. It is left unchanged.
        """
        began = time.perf_counter()
        scenario, trial = self._with_lesser_islands_tried(self.blueprint.prepared(scenario), began)
        outcome = self._with_decisions(began, scenario, after)
        if outcome.result.status == "optimal" and not self.blueprint.own_pieces:  # whose choices are final
            attempt = partial(self._attempt, began, None)  # cold, since dark buses have no voltage to start from
            outcome = self._put_back(began, *exchanged(self.blueprint, scenario, outcome, attempt))
        if trial:
            outcome.include(trial)
        solve = partial(self._with_decisions, began)
        outcome = self._put_back(began, *off_the_lower_branch(self.blueprint, outcome, solve))
        if outcome.result.status == "optimal" and has_wide_angles(self.blueprint):
            outcome = self._with_the_near_side_tried(outcome, began)
        if scenario.policy.needs_a_search and self._holds_main_island and outcome.result.status == "optimal":
            outcome, self._unseen = Search(self.blueprint, outcome, partial(self._solve_narrowed, began)).run()
        return outcome

    def _with_the_near_side_tried(self, wide: Outcome, began: float) -> Outcome:
        """A wide angle is no fault, since a weak line may need one. So the first result stays if it is cheaper."""
        blueprint, scenario = self.blueprint, self.blueprint.scenario
        near = self._solve_once(scenario, partial(set_flat_voltages, blueprint), self._seconds_left(began), NEAR_SIDE)
        is_as_good = (
            is_better(blueprint, near, wide, wins_a_tie=True)
            and next_scenario(blueprint, near, holds_main_island=self._holds_main_island) is scenario
        )
        kept, other = (near, wide) if is_as_good else (wide, near)
        kept.include(other)
        return self._held(kept)

    def _solve_narrowed(
        self, began: float, narrowed: list[Any], scenario: Scenario, after: Outcome, effort: Effort
    ) -> Outcome:
        changed = narrowed + (self.blueprint.apply(scenario) if scenario is not self.blueprint.scenario else [])
        return self._run(changed, after, self._seconds_left(began), effort)

    def _with_decisions(self, began: float, scenario: Scenario, after: Start) -> Outcome:
        outcome = self._solve_once(scenario, after, self._seconds_left(began))
        before_cuts: Scenario | None = None
        untripped: Untripped | None = None
        while (
            scenario := next_scenario(self.blueprint, outcome, holds_main_island=self._holds_main_island)
        ) is not self.blueprint.scenario:
            if outcome.result.status == "optimal":
                after, untripped = outcome, untripped or Untripped.of(self.blueprint, outcome)
            elif before_cuts is None and any(reason in CUTS for _, reason in scenario.blackouts):
                before_cuts = self.blueprint.scenario
            earlier, outcome = outcome, self._solve_once(scenario, after, self._seconds_left(began))
            outcome.include(earlier)
        if before_cuts and outcome.result.status == "infeasible":
            # Cutting did not help: the first conflict is the true one.
            earlier, outcome = outcome, self._solve_once(before_cuts, None, self._seconds_left(began))
            outcome.include(earlier)
        if untripped and outcome.result.status in ("optimal", "infeasible"):
            search = TripSearch(self.blueprint, untripped, outcome, partial(self._attempt, began, untripped.outcome))
            return self._put_back(began, *search.run())
        return outcome

    def _put_back(self, began: float, chosen: Scenario, outcomes: list[Outcome]) -> Outcome:
        """The model returns to the first outcome, which is that of `chosen`. The others count as work."""
        outcome, *others = outcomes
        if others and chosen is not self.blueprint.scenario:
            others.insert(0, outcome)
            if outcome.result.status == "optimal":
                outcome = self._solve_once(chosen, outcome, None)
            else:
                outcome = self._solve_once(chosen, None, self._seconds_left(began))
        for earlier in others:
            outcome.include(earlier)
        return outcome

    def _attempt(self, began: float, after: Start, scenario: Scenario) -> Outcome:
        outcome = self._solve_once(scenario, after, self._seconds_left(began), EXCHANGE)
        while outcome.result.status == "optimal":
            scenario = next_scenario(self.blueprint, outcome, holds_main_island=self._holds_main_island)
            if scenario is self.blueprint.scenario:
                break
            earlier, outcome = outcome, self._solve_once(scenario, outcome, self._seconds_left(began), EXCHANGE)
            outcome.include(earlier)
        return outcome

    def _seconds_left(self, began: float) -> float | None:
        return self.time_limit and max(0.0, self.time_limit - (time.perf_counter() - began))

    def _with_lesser_islands_tried(self, scenario: Scenario, began: float) -> tuple[Scenario, Outcome | None]:
        """Find the islands that cannot live in small models of their own, not at a large grid's price."""
        live = scenario.live
        if not live.island.any():  # all in one
            return scenario, None
        main = live.island == live.main_island
        lesser = live.in_service & ~main
        # A small model would lack a modeler's parts, and the other end of a DC line.
        has_own_parts = self.blueprint.injections.listed or self.blueprint.own_pieces
        tied = live.island[live.dc_ends[:, live.dc_on]]
        lesser &= ~np.isin(live.island, tied)
        if not self._holds_main_island or has_own_parts or main.sum() < LARGE_ISLAND or not lesser.any():
            return scenario, None
        outcome = None
        for group in _in_groups(live.island, lesser):
            building = time.perf_counter()
            apart = Scenario.of(edited(live.case, "bus", ~group, Bus.TYPE, BusType.ISOLATED), scenario.policy)
            trial = Session(
                model_for(self.blueprint.recipe, apart), self._options, solver=self._solver, is_as_built=True
            )
            trial.time_limit, trial._holds_main_island = self._seconds_left(began), False
            built = time.perf_counter() - building
            earlier, outcome = outcome, trial.solve(apart)
            outcome.extract_seconds += built
            if earlier:
                outcome.include(earlier)
            for rows, reason in trial.blueprint.scenario.blackouts:
                scenario = scenario.without_buses(np.isin(np.arange(live.size), rows), reason)
            scenario = scenario.without_units(trial.blueprint.scenario.tripped)
        return scenario, outcome

    def _solve_once(
        self, scenario: Scenario, after: Start, seconds: float | None, effort: Effort | None = None
    ) -> Outcome:
        if callable(after):
            self.blueprint.unloaded.load()
        changed, self._unseen = self._unseen + self.blueprint.apply(scenario), []
        if callable(after):
            after()
        return self._run(changed, FROM_THE_MODEL if callable(after) else after, seconds, effort)

    def _run(self, changed: list[Any], after: SolverStart, seconds: float | None, effort: Effort | None) -> Outcome:
        return self._held(self._engine.solve(changed, after, seconds, effort))

    def _held(self, outcome: Outcome) -> Outcome:
        self.blueprint.unloaded.hold(outcome)
        if self._loads:
            self.blueprint.unloaded.load()
        return outcome


def _in_groups(island: Ints, buses: Mask) -> Iterator[Mask]:
    """Whole islands, the smallest first, in groups of up to `GROUP` buses. A larger island stands alone."""
    labels, sizes = np.unique(island[buses], return_counts=True)
    group: list[int] = []
    total = 0
    for size, label in sorted(zip(sizes.tolist(), labels.tolist(), strict=True)):
        if group and total + size > GROUP:
            yield buses & np.isin(island, group)
            group, total = [], 0
        group.append(label)
        total += size
    yield buses & np.isin(island, group)
