"""The choices of several grids that are blocks of one model. Each has its turn, while the others keep theirs."""

from collections import deque
from typing import Any

from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.repeated import RepeatedSlpas
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.session import Session, switchable_parts

MOST_TURNS = 4  # for each grid


def choose_in_all(top: Any, blueprints: list[Blueprint], work: Work) -> Outcome:
    """The model is left at the plans, or else at the solve that says why there are none."""
    engine = RepeatedSlpas(top, [part for each in blueprints for part in switchable_parts(each)])
    sessions = [Session(each.block, engine=engine) for each in blueprints]
    for blueprint in blueprints:
        blueprint.apply(blueprint.scenario.anew())
    waiting, start, idle = deque(sessions), None, 0
    for _ in range(MOST_TURNS * len(sessions)):
        session = waiting.popleft()
        before = session.blueprint.scenario
        outcome = session.solve_among_others(work, start)
        start = outcome if outcome.result.status == "optimal" else None
        idle = 0 if start or session.blueprint.scenario.live is not before.live else idle + 1
        waiting += [each for each in sessions if each not in waiting and (not start or each.has_open_choices(outcome))]
        if not waiting or idle >= len(sessions):
            break
    return outcome if start else session.solve(session.blueprint.scenario, work)
