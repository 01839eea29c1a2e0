"""A model that is extracted once and then solved for one scenario after another."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Constraint, Var

from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.plugin.engine import Write
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.switching import FROM_THE_MODEL, Effort, SolverMaker, SwitchingEngine
from pyomo_slpas.plugin.switching import Start as SolverStart
from pyomo_slpas.shedding.conflict import softener_for_a_last_try
from pyomo_slpas.shedding.cuts import CUTS
from pyomo_slpas.shedding.decisions import next_scenario
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, model_for, unshared
from pyomo_slpas.shedding.islands import IslandTrials
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.exchanges import WarmTrial, exchanged
from pyomo_slpas.shedding.search.regulators import with_regulators_switched, with_set_points_spared
from pyomo_slpas.shedding.search.stops import with_sources_stopped
from pyomo_slpas.shedding.search.tree import Search
from pyomo_slpas.shedding.search.trips import TripSearch, Untripped
from pyomo_slpas.shedding.upper_branch import off_the_lower_branch
from pyomo_slpas.templates.members import members_of

EXCHANGE = Effort(20, is_trial=True)

Setter = Callable[[], None]  # gives the model's variables their starting values
Start = Outcome | Setter | None
SecondThought = Callable[[Blueprint, Outcome, WarmTrial], tuple[Scenario, list[Outcome]]]


class Solved(NamedTuple):
    plan: Plan
    outcome: Outcome
    scenario: Scenario


class Session:
    """`solver` takes the place of slpas between the decisions. A block is solved with the whole of its model.

    If nobody else looks at the model, `is_private` spares writing each result to its variables.
    """

    def __init__(
        self,
        model: Any,
        options: Mapping[str, Any] | None = None,
        write: Write = None,
        solver: SolverMaker | None = None,
        *,
        is_private: bool = False,
    ) -> None:
        self.blueprint, self.top = blueprint_of(model), model.model() or model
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
        scenario, islands = self.blueprint.prepared(scenario), self._island_trials(began)
        scenario = islands.beside_a_large_one(scenario) if self._holds_main_island else scenario
        outcome = self._with_decisions(began, scenario, after)
        if outcome.result.status == "optimal" and not self.blueprint.own_pieces:  # whose choices are final
            attempt = partial(self._attempt, began, None)  # cold, since dark buses have no voltage to start from
            anew = partial(self._with_decisions, began, after=None)
            outcome = self._put_back(began, *exchanged(self.blueprint, scenario, outcome, attempt, anew))
        for trial in islands.outcomes:
            outcome.include(trial)
        solve = partial(self._with_decisions, began)
        outcome = self._put_back(began, *off_the_lower_branch(self.blueprint, outcome, solve))
        for second_thought in (with_sources_stopped, with_set_points_spared, with_regulators_switched):
            if self._holds_main_island and outcome.result.status == "optimal":
                outcome = self._on_second_thought(began, second_thought, outcome)
        if scenario.policy.needs_a_search and self._holds_main_island and outcome.result.status == "optimal":
            outcome, self._unseen = Search(self.blueprint, outcome, partial(self._solve_narrowed, began)).run()
        return outcome

    def _on_second_thought(self, began: float, search: SecondThought, outcome: Outcome) -> Outcome:
        """On units and regulators, which the paper's model does not have."""
        if self.blueprint.recipe.is_the_papers:
            return outcome
        return self._put_back(began, *search(self.blueprint, outcome, partial(self._attempt, began)))

    def _solve_narrowed(
        self, began: float, narrowed: list[Any], scenario: Scenario, after: Outcome, effort: Effort
    ) -> Outcome:
        changed = narrowed + (self.blueprint.apply(scenario) if scenario is not self.blueprint.scenario else [])
        return self._run(changed, after, self._seconds_left(began), effort)

    def _with_decisions(self, began: float, scenario: Scenario, after: Start) -> Outcome:
        outcome = self._solve_once(scenario, after, self._seconds_left(began))
        if outcome.result.status == "infeasible":  # before any bus is cut out for it
            outcome = self._on_second_thought(began, with_sources_stopped, outcome)
        before_cuts: tuple[Scenario, Outcome] | None = None
        untripped: Untripped | None = None
        islands = self._island_trials(began)
        while (
            scenario := next_scenario(self.blueprint, outcome, holds_main_island=self._holds_main_island)
        ) is not self.blueprint.scenario:
            if outcome.result.status == "optimal":
                after, untripped = outcome, untripped or Untripped.of(self.blueprint, outcome)
            elif spared := islands.spared(scenario):
                scenario, after = spared, partial(islands.set_start, outcome)
            elif before_cuts is None and any(reason in CUTS for _, reason in scenario.blackouts):
                before_cuts = self.blueprint.scenario, outcome
            earlier, outcome = outcome, self._solve_once(scenario, after, self._seconds_left(began))
            outcome.include(earlier)
        for trial in islands.outcomes:
            outcome.include(trial)
        if before_cuts and outcome.result.status == "infeasible":
            # Cutting did not help: the first conflict is the true one.
            self._unseen += self.blueprint.apply(before_cuts[0])
            outcome = self._held(before_cuts[1].taken_up_again(self._unseen, outcome))
        if untripped and outcome.result.status in ("optimal", "infeasible"):
            search = TripSearch(self.blueprint, untripped, outcome, partial(self._attempt, began, untripped.outcome))
            return self._put_back(began, *search.run())
        return outcome

    def _put_back(self, began: float, chosen: Scenario, outcomes: list[Outcome]) -> Outcome:
        """The model returns to the first outcome, which is that of `chosen`. The others count as work."""
        outcome, *others = outcomes
        if others and chosen is not self.blueprint.scenario:
            self._unseen += self.blueprint.apply(chosen)
            outcome = self._held(outcome.taken_up_again(self._unseen, outcome))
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

    def _island_trials(self, began: float) -> IslandTrials:
        return IslandTrials(self.blueprint, partial(self._solve_apart, began))

    def _solve_apart(self, began: float, apart: Scenario) -> tuple[Blueprint, Outcome]:
        building = time.perf_counter()
        trial = Session(unshared(model_for(self.blueprint.recipe, apart)), self._options, solver=self._solver)
        trial.time_limit, trial._holds_main_island = self._seconds_left(began), False
        built = time.perf_counter() - building
        outcome = trial.solve(apart)
        outcome.extract_seconds += built
        return trial.blueprint, outcome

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
        self.blueprint.unloaded.hold(self.blueprint.places_in(outcome.nlp), outcome.result.x)
        if self._loads:
            self.blueprint.unloaded.load()
        return outcome
