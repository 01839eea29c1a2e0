"""A plan with a proven bound, or a better plan where the relaxation leads to one."""

import dataclasses
import importlib.util
import logging
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.plugin.work import Write
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.plan import CLOSED, LOCAL, NO_POINT
from pyomo_slpas.shedding.proof.clock import countdown
from pyomo_slpas.shedding.proof.lifting import Lifted, NoBoundError
from pyomo_slpas.shedding.proof.prover import Prover
from pyomo_slpas.shedding.proof.start import set_start
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.candidate import Setter
from pyomo_slpas.shedding.session import Solved

MARGIN, FLOOR = 1e-4, 1e-5  # a share, and p.u.: what the audit's tolerance may take off a plan's cost
RESTART_SHARE = 0.2  # of the time left
log = logging.getLogger("pyomo_slpas.certify")


# From a scenario, what sets the starting values, and the seconds that it may take.
Restart = Callable[[Scenario, Setter, float], Solved]


def check_request(seconds: Any) -> None:
    if isinstance(seconds, bool) or not isinstance(seconds, int | float) or not 0 < seconds < math.inf:
        raise InputError(f"the time to certify must be a positive number of seconds, not {seconds!r}")
    if importlib.util.find_spec("clarabel") is None:
        raise InputError("certifying needs Clarabel: pip install 'pyomo-slpas[certify]'")


class Certification:
    """The model holds the best plan before and after."""

    def __init__(self, blueprint: Blueprint, best: Solved, restart: Restart, write: Write) -> None:
        self._blueprint, self._best, self._restart, self._write = blueprint, best, restart, write
        self._base, self._began = best.scenario.case.base_mva, time.perf_counter()

    def run(self, seconds: float) -> Solved:
        with countdown(seconds) as seconds_left:
            try:
                while (found := self._proven(seconds_left)) is None:
                    pass
            except NoBoundError as error:
                found = {"coverage": f"no bound is given, since {error}"}
        spent = self._best.plan.seconds | {"certify": time.perf_counter() - self._began}
        return self._best._replace(plan=dataclasses.replace(self._best.plan, seconds=spent, **found))

    def _proven(self, seconds_left: Callable[[], float]) -> dict[str, Any] | None:
        """The plan's new fields. None if a better plan has another topology, since the bound does not cover that."""
        opened = self._opened()
        lifted = self._lifted(opened)
        prover, bound = Prover(lifted, self._most_cost(), seconds_left), -math.inf
        for step in prover.steps():
            bound = max(bound, step.bound)
            self._say(step.name, bound)
            if step.is_new and bound < math.inf and not self._is_closed(bound) and seconds_left():
                self._try_from(
                    opened, partial(set_start, self._blueprint, lifted, step.relaxation, step.x), seconds_left()
                )
                if (
                    self._best.scenario.dead != opened.dead
                ).any() or self._best.scenario.switchings != opened.switchings:
                    return None
                prover.most_cost = self._most_cost()
            if bound == math.inf or self._is_closed(bound) or not seconds_left():
                break
        return self._fields(bound, _coverage(opened, lifted, covers_stops=self._blueprint.keeps("reactive")))

    def _opened(self) -> Scenario:
        """The best plan's dark buses, without the choices that the relaxation covers."""
        chosen = self._best.scenario
        opened = Scenario.of(chosen.case, chosen.policy, chosen.outset).without_buses(chosen.dead, "")
        opened = dataclasses.replace(opened, switchings=chosen.switchings)
        if not self._blueprint.keeps("reactive"):
            opened = opened.without_units(chosen.tripped)
        return self._blueprint.prepared(dataclasses.replace(opened, blackouts=chosen.blackouts))

    def _lifted(self, opened: Scenario) -> Lifted:
        outcome, objective = self._best.outcome, self._blueprint.objective
        is_ours = outcome.objective is objective and objective.expr is self._blueprint.severity_expression()
        if self._best.plan.severity is not None and not (is_ours and outcome.sense > 0):
            raise NoBoundError("the model has an objective of its own, and the plan does not minimise severity")
        try:
            self._blueprint.apply(opened)
            return Lifted(self._blueprint)
        finally:
            self._load_the_best()

    def _try_from(self, opened: Scenario, setter: Setter, seconds: float) -> None:
        try:
            tried, severity = self._restart(opened, setter, RESTART_SHARE * seconds), self._best.plan.severity
            least = math.inf if severity is None else severity - self._doubt(severity)
            if tried.plan.severity is not None and tried.plan.severity < least:
                self._best = tried._replace(plan=dataclasses.replace(tried.plan, seconds=self._best.plan.seconds))
                self._say(f"a better plan, of severity {tried.plan.severity:.2f}")
        finally:
            self._load_the_best()

    def _load_the_best(self) -> None:
        self._blueprint.apply(self._best.scenario)
        self._best.outcome.load()

    def _doubt(self, severity: float) -> float:
        return MARGIN * abs(severity) + FLOOR * self._base

    def _most_cost(self) -> float:
        severity = self._best.plan.severity
        return math.inf if severity is None else (severity + self._doubt(severity)) / self._base

    def _gap(self, bound: float) -> float | None:
        if (severity := self._best.plan.severity) is None:
            return None
        short = severity - bound * self._base
        return 0.0 if short <= FLOOR * self._base else short / (abs(severity) or short)

    def _is_closed(self, bound: float) -> bool:
        return (gap := self._gap(bound)) is not None and gap <= CLOSED

    def _fields(self, bound: float, coverage: str) -> dict[str, Any]:
        severity = self._best.plan.severity
        if bound == -math.inf:
            raise NoBoundError("the cost has a term without limits, and none could be derived")
        if bound > self._most_cost():
            raise NoBoundError("the relaxation excludes the plan, which keeps its limits only to the audit's tolerance")
        if bound == math.inf:
            reason = self._best.plan.reason if self._best.plan.status == "infeasible" else ""
            return {"status": "infeasible", "proven_infeasible": True, "reason": _proved(reason), "coverage": coverage}
        lower_bound = bound * self._base if severity is None else min(bound * self._base, severity)
        return {"lower_bound": lower_bound, "gap": self._gap(bound), "coverage": coverage}

    def _say(self, what: str, bound: float | None = None) -> None:
        if bound is not None:
            what += ": proved infeasible" if bound == math.inf else f": severity is at least {bound * self._base:.2f}"
        line = f"certifying, {time.perf_counter() - self._began:.0f} s: {what}"
        if self._write:
            self._write(line + "\n")
        else:
            log.info(line)


def _proved(reason: str) -> str:
    proved = "proved infeasible: no operating point with the same buses and branches in service keeps the limits"
    if not reason.startswith(NO_POINT):
        return proved
    return proved + reason.removeprefix(NO_POINT).replace(f". {LOCAL}", "")


def _coverage(opened: Scenario, lifted: Lifted, *, covers_stops: bool) -> str:
    buses = "the same buses dark, the rest energised" if opened.dead.any() else "every bus energised"
    said = f"the proof holds with {buses} and the same branches in service"
    if (opened.tripped & ~opened.dead[opened.live.gen_bus]).any():
        said += ", and with the same units off"
    if covers_stops:
        said += ". It covers turning off any unit and stopping any DC line"
    if lifted.left_out:
        said += f". It leaves out {len(lifted.left_out)} of your constraints, such as {lifted.left_out[0]}"
    return said
