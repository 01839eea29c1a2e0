"""Many states of one grid: their power flows in batches, and a remedy from one model for those that need it."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, is_in_a_group
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.flow.outages import Outage, OutageFlows
from pyomo_slpas.grid.flow.power_flow import PowerFlow
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.before import Outset
from pyomo_slpas.shedding.formulation.model import model_for, unshared
from pyomo_slpas.shedding.harmless import harmless_plan, harmless_totals
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.shedding.verdict import make_plan
from pyomo_slpas.studies.contingencies import Contingency, labelled
from pyomo_slpas.studies.results import Row, failed_row, row_of, row_with
from pyomo_slpas.studies.subject import Subject

SMALL_GRID = 360  # buses


def check_time_limit(seconds: Any) -> None:
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")


class _Model(NamedTuple):
    """With the undamaged grid solved."""

    session: Session
    plan: Plan
    settled: Scenario
    start: Outcome | None


class Engine:
    """An answer depends on its contingency alone, and not on those before it or beside it."""

    def __init__(self, subject: Subject, options: dict[str, Any], time_limit: float | None) -> None:
        self._subject, self._options, self._work = subject, options, partial(Work.under, options, time_limit)
        self.case, self._policy = subject.scenario.case, subject.scenario.policy
        self._outset = subject.scenario.outset if subject.model is None else self.scenario(self.case).outset

    @cached_property
    def session(self) -> Session:
        recipe, scenario, model = self._subject
        return Session(unshared(model_for(recipe, scenario)) if model is None else model, is_private=True)

    @cached_property
    def _model(self) -> _Model:
        session = self.session
        outcome = session.solve(Scenario.of(self.case, self._policy, self._outset), Work.under(self._options))
        plan, start = make_plan(session.blueprint, outcome), outcome if outcome.result.status == "optimal" else None
        if start:
            start.ready_for_many_starts()
        return _Model(session, plan, session.blueprint.scenario, start)

    @cached_property
    def undamaged(self) -> Plan:
        return self._harmless(Scenario.of(self.case, self._policy, self._outset)) or self._model.plan

    @cached_property
    def _flows(self) -> OutageFlows | None:
        """None if a modeler's injections or taps make every state's tables anew."""
        outset = self._outset
        return OutageFlows(self.case, outset.flow, self._policy.pickup) if outset.case is self.case else None

    def scenario(self, case: Case, flow: PowerFlow | None = None) -> Scenario:
        if flow is None and self._subject.model is not None:
            return self.session.blueprint.scenario_for(case)
        return Scenario.of(case, self._policy, Outset(case, self._policy, flow))

    def _harmless(self, scenario: Scenario) -> Plan | None:
        return harmless_plan(self._subject.recipe, scenario) if self._subject.model is None else None

    def plan(self, contingency: Contingency, flow: PowerFlow | None = None) -> tuple[Plan, Outcome | None]:
        """Without an outcome where the power flow has said all. `flow` is that, if it is known."""
        scenario = self.scenario(contingency.applied_to(self.case), flow)
        if plan := self._harmless(scenario):
            return plan, None
        if contingency.events and not _has_room(Network(self.case), scenario.asked):
            return self._on_its_own_model(scenario)
        session, _, settled, start = self._model
        if scenario.asked.in_service.sum() > SMALL_GRID:  # a small one can afford to find them anew, as `restore` does
            scenario = scenario.with_switches_of(settled)
        outcome = session.solve(scenario, self._work(), start)
        return make_plan(session.blueprint, outcome), outcome

    def _on_its_own_model(self, scenario: Scenario) -> tuple[Plan, Outcome]:
        if self._subject.is_modelers:
            raise InputError(
                "your model has no parameter for this change; screen the case, with your additions as pieces"
            )
        session = Session(unshared(model_for(self._subject.recipe, scenario)), is_private=True)
        outcome = session.solve(session.blueprint.scenario, self._work())
        return make_plan(session.blueprint, outcome), outcome

    def rows(self, contingencies: Sequence[Contingency]) -> Iterator[dict[int, Row]]:
        """By place in the list, and as they come: a batch's harmless ones together, and then each of its others."""
        size = self._flows.batch_size if self._flows else 1
        for first in range(0, len(contingencies), size):
            waiting = {
                first + place: labelled(self.case, each)
                for place, each in enumerate(contingencies[first : first + size])
            }
            outages = {place: outage for place, each in waiting.items() if (outage := self._outage(each)) is not None}
            batch, places = self._flows and self._flows.solve(list(outages.values())), list(outages)
            rows = {places[place]: row for row, place in enumerate(batch.places)} if batch else {}
            if batch and self._subject.model is None:
                totals = zip(rows, harmless_totals(self._subject.recipe, self.case, self._policy, batch), strict=True)
                if harmless := {place: row_with(waiting.pop(place), each) for place, each in totals if each}:
                    yield harmless
            for place, contingency in waiting.items():
                yield {place: self._row(contingency, batch.flow(rows[place]) if batch and place in rows else None)}

    def _outage(self, contingency: Contingency) -> Outage | None:
        """None if it cannot be applied, which its row will say."""
        rows = tuple(row - 1 for row in contingency.branches)
        if not (contingency.events or contingency.generators or is_in_a_group(self.case, rows)):
            return rows
        with suppress(InputError):
            return contingency.applied_to(self.case)
        return None

    def _row(self, contingency: Contingency, flow: PowerFlow | None) -> Row:
        try:
            return row_of(contingency, self.plan(contingency, flow)[0])
        except Exception as error:  # one contingency must not end a run of thousands
            return failed_row(
                contingency, str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            )


def _has_room(built: Network, changed: Network) -> bool:
    """Whether a model of the one takes the other through its parameters and bounds alone."""
    old, new = (network.case.bus[:, [Bus.GS, Bus.BS]] for network in (built, changed))
    is_new = (changed.demand != 0) & (np.sign(changed.demand.real) != np.sign(built.demand.real))
    is_new |= changed.demand.imag * built.demand.imag < 0
    is_new |= (changed.demand != 0) & (built.demand == 0)
    is_same = np.array_equal(old, new) and np.array_equal(built.dependent_demand, changed.dependent_demand)
    return is_same and not is_new.any() and not (changed.gen_on & ~built.gen_on).any()
