"""Moves a solution from the lower branch of the nose curve to the upper one."""

import dataclasses

import numpy as np

from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.nose import SUSPECT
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


def set_flat_voltages(blueprint: Blueprint) -> None:
    """From 1 p.u., Newton's steps lead to the upper branch."""
    angles = np.radians(with_starting_angles(blueprint.scenario.live.case).bus[:, Bus.VA])
    for name, values in (("vm", np.ones(len(angles))), ("va", angles)):
        for variable, value in zip(blueprint.families[name].members, values.tolist(), strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(value, skip_validation=True)
