"""A model that is extracted once and then searched for one scenario's plan after another."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Constraint, Var

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.repeated import FROM_THE_MODEL, RepeatedSlpas, SolverMaker
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.conflict import weights
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, model_for, unshared
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario, Searched
from pyomo_slpas.shedding.search.best_first import Search
from pyomo_slpas.shedding.search.candidate import Candidate, Node, Start
from pyomo_slpas.shedding.search.dials import Dials
from pyomo_slpas.shedding.search.islands import Islands
from pyomo_slpas.shedding.search.moves import Choosing
from pyomo_slpas.shedding.search.steps import Stepping
from pyomo_slpas.templates.internals import members_of


class Solved(NamedTuple):
    plan: Plan
    outcome: Outcome
    scenario: Scenario


class Session:
    """`solver` takes the place of slpas between the choices. A block is solved with the whole of its model.

    If nobody else looks at the model, `is_private` spares writing the result to its variables.
    """

    def __init__(self, model: Any, solver: SolverMaker = RepeatedSlpas, *, is_private: bool = False) -> None:
        self.blueprint, self.top = blueprint_of(model), model.model() or model
        self.blueprint.adopt_parameters()
        kept = (each for each in self.blueprint.components if each.parent_block() is not None)
        families = (each for each in kept if each.ctype in (Var, Constraint))
        self._engine = solver(self.top, [member for each in families for member in members_of(each)])
        self._solver, self._is_private = solver, is_private
        self._dials: Dials | None = None
        self._unseen: list[Any] = []  # changed since the engine last looked

    def solve(self, scenario: Scenario, work: Work, after: Start = None, *, holds_main_island: bool = True) -> Outcome:
        """The model is left at the best plan, or else at the solve that says why there is none.

        `after` may be an earlier outcome of this session to start from. It is left unchanged.
        """
        islands = Islands(self.blueprint, partial(self._solve_apart, work), holds_main_island=holds_main_island)
        first = Candidate(islands.split(self.blueprint.prepared(scenario)), after, is_greedy=True)
        node = Search(partial(self._solved, work), Choosing(self.blueprint, islands)).run(first)
        self._return_to(node.scenario, node.outcome)
        if scenario.policy.needs_a_search and holds_main_island and node.outcome.result.status == "optimal":
            node = self._in_steps(node, work)
        if not self._is_private:
            self.blueprint.unloaded.load()
        return node.outcome

    def _in_steps(self, relaxed: Node, work: Work) -> Node:
        """The same search again, for the variables that take only some values."""
        solution = Solution(self.blueprint)
        cost, listed = (
            self.blueprint.cost_of_the_actions(),
            [dial for piece in self.blueprint.built_in for dial in piece.dials(solution)],
        )
        dials = self._dials = Dials(listed, relaxed.scenario.policy.max_shed_buses)
        search = Search(partial(self._solved, work), Stepping(self.blueprint, dials))
        try:
            search.run(Candidate(relaxed.scenario, relaxed.outcome, box=dials.whole_box(), rounds=0, is_greedy=True))
        finally:
            self._dials, self._unseen = None, self._unseen + dials.narrow(None)
        node, searched = search.best or relaxed, Searched(cost, found=bool(search.best), is_complete=search.is_complete)
        self._return_to(dataclasses.replace(node.scenario, searched=searched), node.outcome)
        return node

    def _solve_apart(self, work: Work, apart: Scenario) -> tuple[Blueprint, Outcome]:
        with work.timing("extract"):
            session = Session(unshared(model_for(self.blueprint.recipe, apart)), self._solver)
        return session.blueprint, session.solve(apart, work, holds_main_island=False)

    def _solved(self, work: Work, candidate: Candidate) -> Node:
        start, blueprint = candidate.start, self.blueprint
        if callable(start):
            blueprint.unloaded.load()
        self._unseen += (self._dials.narrow(candidate.box) if self._dials else []) + blueprint.apply(candidate.scenario)
        if candidate.confirms:
            candidate.confirms.refresh(self._unseen)
            outcome = candidate.confirms.relaxed(*weights(blueprint, candidate.confirms.nlp))
        else:
            if callable(start):
                start()
            changed, self._unseen = self._unseen, []
            outcome = self._engine.solve(
                changed, FROM_THE_MODEL if callable(start) else start, work, candidate.trial_steps
            )
        if outcome.result.status == "interrupted":
            raise KeyboardInterrupt
        self._hold(outcome)
        return Node.of(blueprint, candidate, outcome)

    def _return_to(self, scenario: Scenario, outcome: Outcome) -> None:
        if scenario is not self.blueprint.scenario or self._unseen:
            self._unseen += self.blueprint.apply(scenario)
            outcome.refresh(self._unseen)
        self._hold(outcome)

    def _hold(self, outcome: Outcome) -> None:
        self.blueprint.unloaded.hold(self.blueprint.places_in(outcome.nlp), outcome.result.x)
        if not self.blueprint.reads_by_family:
            self.blueprint.unloaded.load()
