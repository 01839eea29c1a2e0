"""What the search may solve next, and what it has solved."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.loads import lost_load_cost
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.dials import Box

TIE, LESS_LOSS = 1e-6, 1e-3  # of the cost, and of the load lost
TRIAL_STEPS, ALTERNATIVES = 20, 3  # the second of each kind of move; both empirical

Setter = Callable[[], None]  # gives the model's variables their starting values
Start = Outcome | Setter | None


@dataclass(frozen=True, eq=False)
class Candidate:
    scenario: Scenario
    start: Start
    bound: float = -math.inf  # the least that a plan from it is hoped to cost
    is_greedy: bool = False  # it follows from first choices alone, and so is solved whatever the budget
    trial_steps: int | None = None
    confirms: Outcome | None = None  # a conflict in this scenario, to go on from with the elastic restarts
    variant: str = ""  # tells it from others with the same scenario
    box: Box | None = None
    rounds: int | None = None  # of a move that repeats
    lifts: int = 0  # of the floors under its voltages
    turned: Mask | bool = False  # the regulators that have changed sides at a corner
    uncut: "Node | None" = None  # the conflict whose verdict stands, if the cuts since lead to no plan

    @cached_property
    def key(self) -> Hashable:
        if (scenario := self.scenario).set_point_surcharge != 1 and self.start is None:
            return scenario.set_point_surcharge  # one cold start under those prices, whatever else has been chosen
        arrays = (scenario.dead, scenario.tripped, scenario.stopped_dc_lines, scenario.floors, *(self.box or ()))
        held = frozenset((id(variable), value) for variable, value in scenario.held)
        choices = held, scenario.switchings, scenario.set_point_surcharge, self.variant
        return *(np.asarray(each).tobytes() for each in arrays), *choices


Step = tuple[Candidate, ...]  # solved together, so that the search goes on from the best


class Node(NamedTuple):
    candidate: Candidate
    scenario: Scenario  # as the pieces have prepared it
    outcome: Outcome
    cost: float  # infinite without an optimum
    loss: float  # the part of it that is load

    @classmethod
    def of(cls, blueprint: Blueprint, candidate: Candidate, outcome: Outcome) -> "Node":
        cost = outcome.result.objective if outcome.result.status == "optimal" else math.inf
        return cls(candidate, blueprint.scenario, outcome, cost, lost_load_cost(Solution(blueprint)))

    @property
    def is_optimal(self) -> bool:
        return self.cost < math.inf

    @property
    def is_confirmed(self) -> bool:
        return self.candidate.confirms is not None or self.outcome.result.status == "infeasible"

    def beats(self, other: "Node") -> bool:
        """Costs under other prices do not compare, so the load lost decides. A tie goes to a sequel, or the simpler."""
        if self.scenario.set_point_surcharge != other.scenario.set_point_surcharge:
            return self.loss < (1 - LESS_LOSS) * other.loss
        gain = (other.cost - self.cost) / max(1, abs(other.cost))
        is_a_sequel = self.candidate.start is other.outcome and self.scenario.live is other.scenario.live
        return gain > TIE or (gain >= -TIE and (is_a_sequel or self._switched() < other._switched()))

    def _switched(self) -> tuple[int, int]:
        return int(self.scenario.dead.sum()), int(self.scenario.tripped.sum())

    def follow(self, scenario: Scenario, **fields: Any) -> Step:
        """The greedy choice. It starts from this optimum, or else from where this solve did."""
        parent = self.candidate
        start = self.outcome if self.is_optimal else parent.start
        kept: dict[str, Any] = {
            "start": start,
            "confirms": None,
            "variant": parent.variant * (not parent.confirms),
            "rounds": None,
        }
        return (replace(parent, scenario=scenario, **(kept | fields)),)

    def offer(self, scenario: Scenario, bound: float, **fields: Any) -> Step:
        """Another choice, which gets a trial if the budget allows."""
        trial = {"is_greedy": False, "trial_steps": TRIAL_STEPS, "variant": "", "turned": False}
        return self.follow(scenario, bound=bound, **(trial | fields))

    def confirmation(self, **fields: Any) -> Step:
        return self.follow(self.scenario, confirms=self.outcome, variant="confirmed", **fields)
