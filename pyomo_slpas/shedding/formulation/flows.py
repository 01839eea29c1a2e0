"""The power that flows through a branch."""

from typing import Any, NamedTuple

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.network import Network
from pyomo_slpas.templates.algebra import cos, shared, sin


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
    g: Floats, b: Floats, charging: Floats, tap: Any, shift: Any, start: Voltage, end: Voltage, status: Any, scale: Any
) -> Flow:
    """As templates: π sections with the series admittance (g + jb) / scale, behind an ideal transformer."""
    on, angle = status / scale, start.angle - end.angle - shift
    w_from, w_to, w_both = shared(on * start.square), shared(on * end.square), on * start.magnitude * end.magnitude
    w_cos, w_sin = shared(w_both * cos(angle)), shared(w_both * sin(angle))
    return Flow(
        p_from=[g / tap**2 * w_from, -g / tap * w_cos, -b / tap * w_sin],
        q_from=[
            -b / tap**2 * w_from,
            b / tap * w_cos,
            -g / tap * w_sin,
            -charging / 2 / tap**2 * (status * start.square),
        ],
        p_to=[g * w_to, -g / tap * w_cos, b / tap * w_sin],
        q_to=[-b * w_to, b / tap * w_cos, g / tap * w_sin, -charging / 2 * (status * end.square)],
    )


def switchable_branches(network: Network) -> Mask:
    """The branches that are in service or could be put there."""
    return network.in_service[network.from_bus] & network.in_service[network.to_bus]
