"""Capability curves: reactive limits that depend on a unit's active output."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.case import Case

Curve = Sequence[tuple[float, float, float]]  # P, Qmin and Qmax, by ascending P


def reactive_range(curve: Curve, p: float) -> tuple[float, float]:
    outputs, lows, highs = np.transpose(curve)
    return float(np.interp(p, outputs, lows)), float(np.interp(p, outputs, highs))


def curve_limits(case: Case, pg: Floats) -> tuple[Floats, Floats]:
    """By generator, at these outputs, of one state or of several. Infinite without a curve."""
    limits = np.full(pg.shape, -np.inf), np.full(pg.shape, np.inf)
    for row, curve in case.details.capability.items():
        outputs, *sides = np.transpose(curve)
        for limit, side in zip(limits, sides, strict=True):
            limit[..., row] = np.interp(pg[..., row], outputs, side)
    return limits


def edges(curve: Curve, filed: float) -> Iterator[tuple[int, float, float]]:
    """Each as side·Q ≤ intercept + slope·P. With the limits at the `filed` output, they make a convex part of it."""
    for side, column in ((-1, 1), (1, 2)):
        for way in (-1, 1):
            p, q, fall = filed, side * reactive_range(curve, filed)[column - 1], 0.0
            for point in (point for point in curve[::way] if way * (point[0] - filed) > 0):
                if not (reach := abs(point[0] - p)):
                    continue
                if (steeper := (q - side * point[column]) / reach) > fall:
                    fall = steeper
                    yield side, q + way * fall * p, -way * fall
                p, q = point[0], q - fall * reach
