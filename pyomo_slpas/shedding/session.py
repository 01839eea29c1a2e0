"""A model that is extracted once and then solved for one scenario after another."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from pyomo_slpas._arrays import Floats
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.plugin.engine import Write, outcome_of, run_warm
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.decisions import CUT_OUT, next_scenario
from pyomo_slpas.shedding.model import blueprint_of, model_for
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.solver.result import Result

LARGE_ISLAND = 500  # buses


class Session:
    def __init__(self, model: Any, options: Mapping[str, Any] | None = None, write: Write = None) -> None:
        self.model, self.blueprint, self._write = model, blueprint_of(model), write
        self.options, self._evaluator = read_options(options or {})
        self.blueprint.adopt_parameters()
        self._holds_main_island = True
        self._nlp: Any = None
        self.first_start: Floats | None = None

    def solve(self, scenario: Scenario, after: Result | None = None) -> Outcome:
        """Solve, take the decisions that the result calls for, and solve again until there are none.

        `after` is an earlier result of this session to start from. It is left unchanged.
        """
        began = time.perf_counter()
        scenario, trial = self._with_lesser_islands_tried(self.blueprint.decided(scenario))
        outcome = self._solve_once(scenario, after, self._seconds_left(began))
        if trial:
            outcome.include(trial)
        before_cuts: Scenario | None = None
        while (
            scenario := next_scenario(self.blueprint, outcome, self._holds_main_island)
        ) is not self.blueprint.scenario:
            if outcome.result.status == "optimal":
                after = outcome.result
            elif before_cuts is None and any(reason == CUT_OUT for _, reason in scenario.blackouts):
                before_cuts = self.blueprint.scenario
            earlier, outcome = outcome, self._solve_once(scenario, after, self._seconds_left(began))
            outcome.include(earlier)
        if (
            before_cuts and outcome.result.status == "infeasible"
        ):  # cutting did not help: the first conflict is the true one
            earlier, outcome = outcome, self._solve_once(before_cuts, None, self._seconds_left(began))
            outcome.include(earlier)
        return outcome

    def _seconds_left(self, began: float) -> float | None:
        limit = self.options.max_cpu_time
        return limit and max(0.0, limit - (time.perf_counter() - began))

    def _with_lesser_islands_tried(self, scenario: Scenario) -> tuple[Scenario, Outcome | None]:
        """Find the islands that cannot live in a small model of their own, not at a large grid's price."""
        live = scenario.live
        main = live.island == live.main_island
        lesser = live.in_service & ~main
        if not self._holds_main_island or self.blueprint.injections or main.sum() < LARGE_ISLAND or not lesser.any():
            return scenario, None
        apart = Scenario.of(edited(live.case, "bus", main, Bus.TYPE, BusType.ISOLATED), scenario.policy)
        trial = type(self)(model_for(self.blueprint.names, apart))
        trial.options, trial._holds_main_island = self.options, False
        outcome = trial.solve(apart)
        for rows, reason in trial.blueprint.scenario.blackouts:
            scenario = scenario.without_buses(np.isin(np.arange(live.size), rows), reason)
        return scenario.without_units(trial.blueprint.scenario.tripped), outcome

    def _solve_once(self, scenario: Scenario, after: Result | None, seconds: float | None) -> Outcome:
        changed = self.blueprint.apply(scenario)
        began = time.perf_counter()
        if isinstance(self._nlp, NumpyNLP):
            self._nlp.refresh(changed)
        else:
            self._nlp, after = extract(self.model, self._evaluator, self._switchable()), None
            self.first_start = self._nlp.init_primals().copy()
        extracting = time.perf_counter() - began
        options = dataclasses.replace(self.options, max_cpu_time=seconds)
        start, warm = (after.x, after._warm) if after else (self.first_start, None)
        result = run_warm(self._nlp, options, self._write, start, warm, self.first_start)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        outcome = outcome_of(self.model, self._nlp, result, extracting)
        outcome.load()
        return outcome

    def _switchable(self) -> list[Any]:
        components = (self.model.component(name) for name in self.blueprint.families)
        return [
            member
            for each in components
            if each is not None and each.ctype in (Var, Constraint)
            for member in each.values()
        ]
