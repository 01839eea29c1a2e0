"""Floors under voltages, which keep a solution on the upper branch of its nose curves."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.nose import COLLAPSED, SUSPECT, on_lower_branch
from pyomo_slpas.grid.state import with_starting_angles
from pyomo_slpas.plugin.outcome import set_starts
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.point import read_unfolded_point
from pyomo_slpas.shedding.scenario import Scenario

NOSE_MARGINS = (0.01, 0.1, 0.3)  # p.u. above a solution on the lower branch, in turn; empirical


def above_the_nose(blueprint: Blueprint, floors: Floats | float, margin: float) -> Floats | None:
    """Higher floors that cut the model's solution off, if that is on the lower branch."""
    scenario, vm = blueprint.scenario, Solution(blueprint).values("vm")
    if not (vm[scenario.live.in_service] < SUSPECT).any():
        return None
    reading = read_unfolded_point(blueprint)[0]
    low = on_lower_branch(scenario.live.at(reading.point), reading.currents, scenario.regulation.held)
    return np.where(low, np.minimum(vm + margin, SUSPECT), floors) if low.any() else None


def highest_floors(scenario: Scenario) -> Floats:
    """They cut off all that is on the lower branch, and with it every other solution that has a low voltage."""
    return SUSPECT * scenario.live.in_service


def on_floors(blueprint: Blueprint) -> Mask:
    """The buses that a floor holds above their own limit, and those that went dark under one."""
    scenario = blueprint.scenario
    raised = scenario.floors > np.maximum(scenario.case.bus[:, Bus.VMIN], COLLAPSED)
    return raised & (Solution(blueprint).values("vm") <= scenario.floors + TOLERANCE) if raised.any() else raised


def flat_voltages(blueprint: Blueprint) -> list[tuple[str, Floats]]:
    """By family and table row. From 1 p.u., Newton's steps lead to the stable side."""
    angles = np.radians(with_starting_angles(blueprint.scenario.live.case).bus[:, Bus.VA])
    return [("vm", np.ones(len(angles))), ("va", angles)]


def set_flat_voltages(blueprint: Blueprint) -> None:
    for name, values in flat_voltages(blueprint):
        family = blueprint.families[name]
        set_starts((family.members[row] for row in family.rows), values[family.rows].tolist())
