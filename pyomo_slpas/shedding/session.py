"""A model that is extracted once and then searched for one scenario's plan after another."""

import dataclasses
import math
from functools import partial
from typing import Any, NamedTuple

from pyomo.core import Constraint, Var

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.repeated import FROM_THE_MODEL, RepeatedSlpas, RepeatedSolver, SolverMaker
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.conflict import weights
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprint_of, model_for, unshared
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario, Searched
from pyomo_slpas.shedding.search.best_first import Search
from pyomo_slpas.shedding.search.candidate import Candidate, Node, Start
from pyomo_slpas.shedding.search.dials import Dials
from pyomo_slpas.shedding.search.islands import Islands
from pyomo_slpas.shedding.search.moves import Choosing
from pyomo_slpas.shedding.search.steps import Stepping
from pyomo_slpas.shedding.search.switching import Switching
from pyomo_slpas.shedding.search.units import pieces_choices
from pyomo_slpas.templates.internals import members_of


class Solved(NamedTuple):
    plan: Plan
    outcome: Outcome
    scenario: Scenario


def switchable_parts(blueprint: Blueprint) -> list[Any]:
    kept = (each for each in blueprint.components if each.parent_block() is not None)
    return [member for each in kept if each.ctype in (Var, Constraint) for member in members_of(each)]


class Session:
    """`solver` takes the place of slpas between the choices. A block is solved with the whole of its model.

    If nobody else looks at the model, `is_private` spares writing the result to its variables.
    The grids of one model share an `engine`.
    """

    def __init__(
        self,
        model: Any,
        solver: SolverMaker = RepeatedSlpas,
        *,
        is_private: bool = False,
        engine: RepeatedSolver | None = None,
    ) -> None:
        self.blueprint, self.top = blueprint_of(model), model.model() or model
        self.blueprint.adopt_parameters()
        self._engine = engine or solver(self.top, switchable_parts(self.blueprint))
        self._solver, self._is_private = solver, is_private
        self._dials: Dials | None = None
        self._unseen: list[Any] = []  # changed since the engine last looked

    def solve(self, scenario: Scenario, work: Work, after: Start = None, *, holds_main_island: bool = True) -> Outcome:
        """The model is left at the best plan, or else at the solve that says why there is none.

        `after` may be an earlier outcome of this session to start from. It is left unchanged.
        """
        first = Candidate(scenario, after, is_greedy=True)
        if holds_main_island:
            node = self._switched(work, first, needs_a_verdict=True)
        else:
            node = self._chosen(work, first, holds_main_island=False, needs_a_verdict=True)
        if not self._is_private:
            self.blueprint.unloaded.load()
        return node.outcome

    def solve_among_others(self, work: Work, after: Start) -> Outcome:
        """On from its choices so far. A conflict may be another grid's, so it undoes none. A plan's dials are held."""
        node = self._switched(work, Candidate(self.blueprint.scenario, after, is_greedy=True), needs_a_verdict=False)
        self.blueprint.unloaded.load()
        if node.is_optimal and (scenario := self.blueprint.scenario).policy.needs_a_search:
            dials = (dial for piece in self.blueprint.built_in for dial in piece.dials(Solution(self.blueprint)))
            held = [(each, each.value) for each, steps, *_ in dials if steps is not None or each.value <= NEGLIGIBLE]
            self._return_to(dataclasses.replace(scenario, held=(*scenario.held, *held)), node.outcome)
        return node.outcome

    def has_open_choices(self, outcome: Outcome) -> bool:
        """At an optimum that another grid's turn has led to."""
        self._hold(outcome)
        return any(
            pieces_choices(self.blueprint, Node.of(self.blueprint, Candidate(self.blueprint.scenario, None), outcome))
        )

    def _switched(self, work: Work, first: Candidate, *, needs_a_verdict: bool) -> Node:
        """A search among switchings, each with its other yes-or-no choices taken. The dials follow, for the best."""

        def settled(candidate: Candidate) -> Node:
            is_decisive = needs_a_verdict and candidate is first
            node = self._chosen(work, candidate, holds_main_island=True, needs_a_verdict=is_decisive)
            return node._replace(candidate=candidate)

        if first.scenario.policy.max_switchings:
            node = Search(settled, Switching(self.blueprint)).run(first, needs_a_verdict=False)
            self._return_to(node.scenario, node.outcome)
        else:
            node = settled(first)
        return self._in_steps(node, work) if node.is_optimal and node.scenario.policy.needs_a_search else node

    def _chosen(self, work: Work, candidate: Candidate, *, holds_main_island: bool, needs_a_verdict: bool) -> Node:
        islands = Islands(self.blueprint, partial(self._solve_apart, work), holds_main_island=holds_main_island)
        first = Candidate(islands.split(self.blueprint.prepared(candidate.scenario)), candidate.start, is_greedy=True)
        search = Search(partial(self._solved, work), Choosing(self.blueprint, islands))
        node = search.run(first, needs_a_verdict=needs_a_verdict)
        self._return_to(node.scenario, node.outcome)
        return node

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
        return node if search.best else node._replace(cost=math.inf)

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
