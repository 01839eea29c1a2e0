"""Moves a solution to the stable side of its nose curves and its power-angle curves."""

import dataclasses

import numpy as np

from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.nose import SUSPECT
from pyomo_slpas.grid.spans import wide_spans
from pyomo_slpas.grid.state import with_starting_angles
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.point import read_point
from pyomo_slpas.shedding.scenario import Scenario


def above_the_nose(blueprint: Blueprint, margin: float) -> Scenario | None:
    """The scenario with floors that cut the model's solution off, if that is on the lower branch."""
    scenario, vm = blueprint.scenario, Solution(blueprint).values("vm")
    if not (vm[scenario.live.in_service] < SUSPECT).any():
        return None
    low = read_point(blueprint)[0].on_lower_branch
    return dataclasses.replace(scenario, floors=np.where(low, vm + margin, scenario.floors)) if low.any() else None


def has_wide_angles(blueprint: Blueprint) -> bool:
    live, degrees = blueprint.scenario.live, np.degrees(Solution(blueprint).values("va"))
    return bool(wide_spans(live, degrees, live.case.branch[:, Branch.SHIFT]).any())


def set_flat_voltages(blueprint: Blueprint) -> None:
    """From 1 p.u., Newton's steps lead to the stable side."""
    angles = np.radians(with_starting_angles(blueprint.scenario.live.case).bus[:, Bus.VA])
    for name, values in (("vm", np.ones(len(angles))), ("va", angles)):
        for variable, value in zip(blueprint.families[name].members, values.tolist(), strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(value, skip_validation=True)
