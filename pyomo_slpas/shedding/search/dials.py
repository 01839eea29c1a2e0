"""The variables that take only some values, as arrays, and the boxes that a search narrows them to."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.shedding.formulation.piece import Dial

ON_A_STEP = 1e-7


class Box(NamedTuple):
    """Bounds by dial. The `chosen` loads count toward the number of buses, whatever they shed."""

    low: Floats
    high: Floats
    chosen: Mask

    def raised(self, where: Mask, to: Floats | float) -> "Box":
        return self._replace(low=np.where(where, np.maximum(self.low, to), self.low))

    def lowered(self, where: Mask, to: Floats | float) -> "Box":
        return self._replace(high=np.where(where, np.minimum(self.high, to), self.high))


class Dials:
    def __init__(self, dials: Sequence[Dial], most_buses: int | None) -> None:
        self.most_buses = math.inf if most_buses is None else most_buses
        self._counts, self._counted = [dial.count for dial in dials], np.zeros(len(dials))
        self.variables = [dial.variable for dial in dials]
        self.is_load = np.array([dial.load is not None for dial in dials], dtype=bool)
        self.loads = np.array([dial.load or 0.0 for dial in dials])
        self.is_stepped = np.array([dial.positions is not None for dial in dials], dtype=bool)
        width = max((len(dial.positions) for dial in dials if dial.positions is not None), default=1)
        self._positions = np.full((len(dials), width), np.nan)
        for row, dial in zip(self._positions, dials, strict=True):
            if dial.positions is not None:
                row[: len(dial.positions)] = dial.positions
        self._own = [(variable.lower, variable.upper) for variable in self.variables]
        bounds = [(each.value,) * 2 if each.fixed else each.bounds for each in self.variables]
        low, high = np.array(bounds, dtype=float).reshape(-1, 2).T
        self._wide = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        self._applied = self._wide

    def values(self) -> Floats:
        return np.array([variable.value for variable in self.variables], dtype=float)

    def around(self, values: Floats) -> tuple[Floats, Floats]:
        """The positions at or below these values, and at or above. Infinite where there is none."""
        column, positions = values[:, None], self._positions
        below = np.where(positions <= column + ON_A_STEP, positions, -np.inf).max(axis=1)
        above = np.where(positions >= column - ON_A_STEP, positions, np.inf).min(axis=1)
        return np.where(self.is_stepped, below, values), np.where(self.is_stepped, above, values)

    def whole_box(self) -> Box:
        """Within the model's own bounds, which may be a modeler's."""
        return Box(self.around(self._wide[0])[1], self.around(self._wide[1])[0], np.zeros(len(self.loads), dtype=bool))

    def narrow(self, box: Box | None) -> list[Any]:
        """Set the bounds, or with None put the model's own back. Returns the variables that changed."""
        low, high = self._wide if box is None else box[:2]
        places = np.flatnonzero((low != self._applied[0]) | (high != self._applied[1])).tolist()
        for place in places:
            is_own = (low[place], high[place]) == (self._wide[0][place], self._wide[1][place])
            variable = self.variables[place]
            variable.lower, variable.upper = self._own[place] if is_own else (float(low[place]), float(high[place]))
        self._applied = low, high
        return [self.variables[place] for place in places] + self._count(box)

    def _count(self, box: Box | None) -> list[Any]:
        """A load that is not yet chosen uses up a bus by its share of the most that it may shed."""
        counts = np.zeros(len(self._counts))
        if box is not None and 0 < (spare := self.most_buses - box.chosen.sum()) < math.inf:
            np.divide(1 / spare, box.high, out=counts, where=self.is_load & ~box.chosen & (box.high > 0))
        places = np.flatnonzero(counts != self._counted).tolist()
        for place in places:
            self._counts[place].set_value(float(counts[place]))
        self._counted = counts
        return [self._counts[place] for place in places]
