"""Solves contingencies on one model, each from the undamaged grid's solution and basis."""

import faulthandler
import numbers
import os
import pickle
import threading
import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.formulation.catalog import Recipe
from pyomo_slpas.shedding.formulation.model import blueprint_of, model_for, unshared
from pyomo_slpas.shedding.harmless import harmless_plan
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.shedding.verdict import make_plan
from pyomo_slpas.studies.contingencies import Contingency, labelled
from pyomo_slpas.studies.results import Row, failed_row, row_of

SMALL_GRID = 360  # buses
HUNG = 60.0  # seconds past twice the time limit, at which a worker process ends itself
_held = threading.local()  # a Dask worker runs several threads, and a model serves only one


def check_time_limit(seconds: Any) -> None:
    if seconds is not None and not (isinstance(seconds, numbers.Real) and float(seconds) > 0):
        raise InputError(f"the time limit must be a positive number of seconds, not {seconds!r}")


class OutageSolver:
    """An answer depends on its contingency alone, and not on those that came before."""

    def __init__(self, model: Any, options: dict[str, Any], time_limit: float | None) -> None:
        self.session = session = Session(model, is_private=True)
        self.case, self._work = session.blueprint.scenario.case, partial(Work.under, options, time_limit)
        outcome = session.solve(scenario := session.blueprint.scenario_for(self.case), Work.under(options))
        self.undamaged = self._harmless(scenario) or make_plan(session.blueprint, outcome)
        self._settled = session.blueprint.scenario
        self._start = outcome if outcome.result.status == "optimal" else None
        if self._start:
            self._start.ready_for_many_starts()

    def _harmless(self, scenario: Scenario) -> Plan | None:
        blueprint = self.session.blueprint
        return None if blueprint.may_have_edits else harmless_plan(blueprint.recipe, scenario)

    def plan(self, contingency: Contingency) -> tuple[Plan, Outcome | None]:
        """Without an outcome where the power flow has said all."""
        scenario = self.session.blueprint.scenario_for(contingency.applied_to(self.case))
        if plan := self._harmless(scenario):
            return plan, None
        if contingency.events and not _has_room(Network(self.case), scenario.asked):
            return self._on_its_own_model(scenario)
        if (
            scenario.asked.in_service.sum() > SMALL_GRID
        ):  # a small grid can afford to find them anew, exactly as `restore` does
            scenario = scenario.with_switches_of(self._settled)
        outcome = self.session.solve(scenario, self._work(), self._start)
        return make_plan(self.session.blueprint, outcome), outcome

    def _on_its_own_model(self, scenario: Scenario) -> tuple[Plan, Outcome]:
        if self.session.blueprint.is_shared:
            raise InputError(
                "your model has no parameter for this change; screen the case, with your additions as pieces"
            )
        model = unshared(model_for(self.session.blueprint.recipe, scenario))
        session = Session(model, is_private=True)
        outcome = session.solve(session.blueprint.scenario, self._work())
        return make_plan(session.blueprint, outcome), outcome

    def row(self, contingency: Contingency) -> Row:
        contingency = labelled(self.case, contingency)
        try:
            return row_of(contingency, self.plan(contingency)[0])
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


@dataclass(frozen=True)
class Job:
    """All that a worker needs. It is pickled by value, since pieces and rules may come from a script."""

    pickled: bytes  # a modeler's model with the grid's block, or else what to build one from
    options: dict[str, Any]
    time_limit: float | None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, model: Any, options: dict[str, Any], time_limit: float | None, *, is_modelers: bool) -> "Job":
        import cloudpickle

        blueprint = blueprint_of(model)
        unedited = Scenario.of(blueprint.first_case, blueprint.first_policy)  # the pieces will make their edits again
        content = (model.model() or model, model) if is_modelers else (blueprint.recipe, unedited)
        try:
            return cls(cloudpickle.dumps(content), options, time_limit)
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(f"a study works on a copy of the model, which cannot be made: {error}") from None

    def solver(self) -> OutageSolver:
        first, second = pickle.loads(self.pickled)
        model = unshared(model_for(first, second)) if isinstance(first, Recipe) else second
        return OutageSolver(model, self.options, self.time_limit)


Chunk = list[tuple[int, Contingency]]


def solve_chunk(job: Job, chunk: Chunk, *, disposable: bool = False) -> list[tuple[int, Row]]:
    """A `disposable` process is ended if it hangs where the solver cannot look at the clock."""
    if getattr(_held, "token", None) != job.token:
        _held.solver = None
        _held.solver, _held.token = job.solver(), job.token
    if not disposable or job.time_limit is None:
        return [(index, _held.solver.row(contingency)) for index, contingency in chunk]
    rows = []
    with open(os.devnull, "w") as silence:
        for index, contingency in chunk:
            faulthandler.dump_traceback_later(min(2 * job.time_limit + HUNG, 1e6), exit=True, file=silence)
            rows.append((index, _held.solver.row(contingency)))
        faulthandler.cancel_dump_traceback_later()
    return rows
