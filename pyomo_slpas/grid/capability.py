"""Capability curves: reactive limits that depend on a unit's active output."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Gen

Curve = Sequence[tuple[float, float, float]]  # P, Qmin and Qmax, by ascending P


def reactive_range(curve: Curve, p: float) -> tuple[float, float]:
    outputs, lows, highs = np.transpose(curve)
    return float(np.interp(p, outputs, lows)), float(np.interp(p, outputs, highs))


def curve_limits(case: Case) -> tuple[Floats, Floats]:
    """By generator, at the table's output. Infinite without a curve."""
    low, high = np.full(len(case.gen), -np.inf), np.full(len(case.gen), np.inf)
    for row, curve in case.details.capability.items():
        low[row], high[row] = reactive_range(curve, case.gen[row, Gen.PG])
    return low, high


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
