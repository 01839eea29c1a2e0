"""Many states of one grid: their power flows in batches, and a remedy from one model for those that need it."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.damage import is_in_a_group
from pyomo_slpas.grid.flow.outages import Outage, OutageFlows
from pyomo_slpas.grid.flow.power_flow import PowerFlow
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.before import Outset
from pyomo_slpas.shedding.formulation.model import Blueprint, model_for, unshared
from pyomo_slpas.shedding.harmless import harmless_plan, harmless_totals
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.records import LimitsUsed
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.shedding.setting import limits_used
from pyomo_slpas.shedding.verdict import make_plan
from pyomo_slpas.studies.contingencies import Contingency, labelled
from pyomo_slpas.studies.detail import DetailedRow, detailed
from pyomo_slpas.studies.results import Row, failed_row, reason_of, row_of, row_with
from pyomo_slpas.studies.subject import Subject

SMALL_GRID = 360  # buses


def check_time_limit(seconds: Any) -> None:
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")


class Solving(NamedTuple):
    options: dict[str, Any]
    time_limit: float | None  # for each contingency
    is_detailed: bool = False  # the rows are `DetailedRow`s


class _Model(NamedTuple):
    """With the grid solved as it is before any contingency."""

    plan: Plan
    settled: Scenario
    start: Outcome | None


class Engine:
    """An answer depends on its contingency alone, and not on those before it or beside it.

    `is_damaged` chooses the limits, as in `Request.scenario`. `model` is None until a modeler or a remedy needs one.
    """

    def __init__(self, subject: Subject, solving: Solving, *, is_damaged: bool | None = True) -> None:
        (request, self.model), self._solving = subject, solving
        self.recipe, self._work = request.recipe, partial(Work.under, solving.options, solving.time_limit)
        self._is_modelers, self._may_have_edits = (
            self.model is not None,
            self.model is not None or bool(self.recipe.own),
        )
        self.base = (
            Scenario.of(request.case, request.policy) if self._is_modelers else request.scenario(is_damaged=is_damaged)
        )
        if self._may_have_edits:
            self.base = self.session.blueprint.scenario_for(self.session.blueprint.scenario.anew().case)
        self.case, self._policy, self._outset = self.base.case, self.base.policy, self.base.outset

    @property
    def limits_used(self) -> LimitsUsed:
        return limits_used(self._policy)

    @cached_property
    def session(self) -> Session:
        self.model = unshared(model_for(self.recipe, self.base)) if self.model is None else self.model
        return Session(self.model, is_private=True)

    @cached_property
    def _solved(self) -> _Model:
        session = self.session
        outcome = session.solve(self.base, Work.under(self._solving.options))
        plan, settled = make_plan(session.blueprint, outcome), session.blueprint.scenario
        if start := outcome if outcome.result.status == "optimal" else None:
            start.ready_for_many_starts()
        return _Model(plan, settled, start)

    @cached_property
    def undamaged(self) -> Plan:
        return self._harmless(self.base) or self._solved.plan

    @cached_property
    def _flows(self) -> OutageFlows | None:
        """None if a modeler's injections or taps make every state's tables anew."""
        outset = self._outset
        return OutageFlows(self.case, outset.flow, self._policy.pickup) if outset.case is self.case else None

    def scenario(self, case: Case, flow: PowerFlow | None = None) -> Scenario:
        if flow is None and self._may_have_edits:
            return self.session.blueprint.scenario_for(case)
        return Scenario.of(case, self._policy, Outset(case, self._policy, flow))

    def _harmless(self, scenario: Scenario) -> Plan | None:
        return None if self._may_have_edits else harmless_plan(self.recipe, scenario)

    def plan(self, contingency: Contingency) -> tuple[Plan, Outcome | None]:
        """Without an outcome where the power flow has said all."""
        plan, solved = self._plan(contingency, None)
        return plan, solved and solved[1]

    def _plan(self, contingency: Contingency, flow: PowerFlow | None) -> tuple[Plan, tuple[Blueprint, Outcome] | None]:
        scenario = self.scenario(contingency.applied_to(self.case), flow)
        if plan := self._harmless(scenario):
            return plan, None
        if contingency.events and not _has_room(Network(self.case), scenario.asked):
            session = self._own_session(scenario)
            outcome = session.solve(session.blueprint.scenario, self._work())
        else:
            session, (_, settled, start) = self.session, self._solved
            if scenario.asked.in_service.sum() > SMALL_GRID:  # a small one can find them anew, as `restore` does
                scenario = scenario.with_switches_of(settled)
            outcome = session.solve(scenario, self._work(), start)
        return make_plan(session.blueprint, outcome), (session.blueprint, outcome)

    def _own_session(self, scenario: Scenario) -> Session:
        if self._is_modelers:
            raise InputError(
                "your model has no parameter for this change; screen the case, with your additions as pieces"
            )
        return Session(unshared(model_for(self.recipe, scenario)), is_private=True)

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
            if batch and not self._may_have_edits:
                totals = zip(rows, harmless_totals(self.recipe, self.case, self._policy, batch), strict=True)
                if harmless := {place: self._harmless_row(waiting.pop(place), each) for place, each in totals if each}:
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
            plan, solved = self._plan(contingency, flow)
            row = row_of(contingency, plan)
            return detailed(row, plan, solved) if self._solving.is_detailed else row
        except Exception as error:  # one contingency must not end a run of thousands
            return failed_row(contingency, reason_of(error))

    def _harmless_row(self, contingency: Contingency, fields: dict[str, Any]) -> Row:
        shed_mw = fields.pop("shed_mw", ())
        row = row_with(contingency, fields)
        if not self._solving.is_detailed:
            return row
        return DetailedRow(**vars(row), shed_mw=shed_mw, causes=(0.0, fields["load_disconnected_mw"], 0.0, 0.0))


def _has_room(built: Network, changed: Network) -> bool:
    """Whether a model of the one takes the other through its parameters and bounds alone."""
    old, new = (network.case.bus[:, [Bus.GS, Bus.BS]] for network in (built, changed))
    is_new = (changed.demand != 0) & (np.sign(changed.demand.real) != np.sign(built.demand.real))
    is_new |= changed.demand.imag * built.demand.imag < 0
    is_new |= (changed.demand != 0) & (built.demand == 0)
    is_same = np.array_equal(old, new) and np.array_equal(built.dependent_demand, changed.dependent_demand)
    return is_same and not is_new.any() and not (changed.gen_on & ~built.gen_on).any()
