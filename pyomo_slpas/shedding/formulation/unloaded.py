"""A result that has not been written to the model's variables, which takes as long as a warm solve's factorisations."""

from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.plugin.outcome import load_values
from pyomo_slpas.shedding.formulation.builder import Family
from pyomo_slpas.shedding.formulation.places import Places


class Unloaded:
    def __init__(self) -> None:
        self._held: tuple[Places, Floats] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Unloaded, ()

    def hold(self, places: Places, x: Floats) -> None:
        self._held = places, x

    def load(self) -> None:
        if self._held:
            load_values(self._held[0].variables, self._held[1])
        self._held = None

    def values(self, name: str, family: Family) -> Floats:
        """By table row, with 0 where there is no member. What the result lacks is the model's own."""
        if self._held is None:
            return np.array([0.0 if each is None else each.value for each in family.members], dtype=float)
        places, x = self._held
        values = places.picked(name, x)
        if lacking := family.rows[places[name][family.rows] < 0].tolist():
            values[lacking] = np.array([family.members[row].value for row in lacking], dtype=float)
        return values
