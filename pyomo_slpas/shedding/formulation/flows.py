"""The power that flows through a branch."""

from typing import Any, NamedTuple

from pyomo.core import cos, sin

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.network import Network


class Voltage(NamedTuple):
    magnitude: Any
    square: Any
    angle: Any


class Flow(NamedTuple):
    """The power that enters a branch at each end, each as the terms of a sum."""

    p_from: list[Any]
    q_from: list[Any]
    p_to: list[Any]
    q_to: list[Any]


def branch_flow(
    g: float, b: float, charging: float, tap: Any, shift: Any, start: Voltage, end: Voltage, status: Any, scale: Any
) -> Flow:
    """A π section with the series admittance (g + jb) / scale, behind an ideal transformer at its start."""
    on, angle = status / scale, start.angle - end.angle - shift
    w_from, w_to, w_both = on * start.square, on * end.square, on * start.magnitude * end.magnitude
    w_cos, w_sin = w_both * cos(angle), w_both * sin(angle)
    flow = Flow(
        p_from=[g / tap**2 * w_from, -g / tap * w_cos, -b / tap * w_sin],
        q_from=[-b / tap**2 * w_from, b / tap * w_cos, -g / tap * w_sin],
        p_to=[g * w_to, -g / tap * w_cos, b / tap * w_sin],
        q_to=[-b * w_to, b / tap * w_cos, g / tap * w_sin],
    )
    if charging:
        flow.q_from.append(-charging / 2 / tap**2 * (status * start.square))
        flow.q_to.append(-charging / 2 * (status * end.square))
    return flow


def switchable_branches(network: Network) -> Mask:
    """The branches that are in service or could be put there."""
    return network.in_service[network.from_bus] & network.in_service[network.to_bus]
