"""What a relaxed solution leaves open, and the narrower boxes that settle it."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.shedding.search.dials import ON_A_STEP, Box, Dials

PATIENT_ROUNDS = 5  # of a dive; after these it only rounds up, since each load that is spared draws in another


class Standing:
    """The dials' values in a box."""

    def __init__(self, dials: Dials, box: Box, values: Floats) -> None:
        self.box, self.values, self._is_load = box, values, dials.is_load
        self._is_stepped = dials.is_stepped
        self._loads, self._most = dials.loads, dials.most_buses
        self.below, self.above = dials.around(values)
        self.between = self.above > self.below
        self.shedding = dials.is_load & ((values > ON_A_STEP) | box.chosen)
        self.is_crowded = self.shedding.sum() > self._most
        self.is_whole = not (self.is_crowded or self.between.any())

    def dearest_rounding(self) -> float:
        """The most that rounding one load up would add, once the number of buses is settled."""
        loads = self.between & self._is_load & (not self.is_crowded) & ~(self.between & ~self._is_load).any()
        return float(((self.above[loads] - self.values[loads]) * self._loads[loads]).max(initial=0))

    def roundings(self, number: int) -> Iterator[Box]:
        """For a dive's round: the boldest first, and each later one in case those before have no solution."""
        box, is_patient = self.box, number < PATIENT_ROUNDS
        rises = self.values - self.below >= self.above - self.values
        if self.is_crowded:
            yield from self._thinnings(is_patient=is_patient)
        elif (controls := self.between & ~self._is_load).any():
            nearest = np.where(rises, self.above, self.below)
            for held in (controls,) if number == 0 else (~self._is_load, controls):
                yield box.raised(held, nearest).lowered(held, nearest)
        else:
            if is_patient and not rises[self.between].all():
                yield box.raised(self.between & rises, self.above).lowered(self.between & ~rises, self.below)
            yield box.raised(self.between | (self._is_load & self._is_stepped & (not is_patient)), self.above)

    def _thinnings(self, *, is_patient: bool) -> Iterator[Box]:
        """Keep the buses that shed most, halving the surplus."""
        sizes = np.where(self.box.chosen | (self.box.low > 0), np.inf, self.values * self._loads)
        order = np.argsort(-np.where(self.shedding, sizes, -1.0), kind="stable")
        kept = np.zeros(len(order), dtype=bool)
        kept[order[: int(self._most + self.shedding.sum()) // 2]] = True
        if not is_patient:
            yield self.box.lowered(self._is_load & ~kept, 0.0)
        yield self.box.lowered(self.shedding & ~kept, 0.0)

    def branches(self) -> list[Box]:
        """Two boxes that hold every plan of this one, and settle its weightiest open question."""
        box = self.box
        if self.is_crowded:
            one = _largest(self.values * self._loads, self.shedding & ~box.chosen)
            taken = box._replace(chosen=box.chosen | one)
            if taken.chosen.sum() >= self._most:
                taken = taken.lowered(self._is_load & ~taken.chosen, 0.0)
            return [*([taken] if taken.chosen.sum() <= self._most else []), box.lowered(one, 0.0)]
        with np.errstate(invalid="ignore"):
            distance = np.minimum(self.values - self.below, self.above - self.values)
            loads = self.between & self._is_load
            one = (
                _largest((self.above - self.below) * self._loads, loads)
                if loads.any()
                else _largest(distance, self.between)
            )
        return [box.raised(one, self.above), box.lowered(one, self.below)]

    def trimmed(self, whole: Box) -> Box:
        """Around a whole plan: its loads may shed less, and nothing else moves."""
        held = self._is_stepped | ~self.shedding
        return whole.lowered(held, np.where(self._is_stepped, self.above, 0.0)).raised(~self._is_load, self.above)


def _largest(sizes: Floats, among: Mask) -> Mask:
    return np.arange(len(sizes)) == np.argmax(np.where(among, sizes, -1.0))
