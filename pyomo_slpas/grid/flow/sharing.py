"""Units that supply one total together, each within its limits."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, clipped, total_by


class Sharing(NamedTuple):
    """By member. Each supplies `base`, and of the rest of its group's total a share by `weight`, until it reaches a
    limit. What no member has room for goes to those that take the `overflow`, beyond their limits.
    Each group that supplies anything has one of those.

    All but `group` may have a row for each of several states.
    """

    group: Ints
    base: Floats
    weight: Floats
    low: Floats
    high: Floats
    overflow: Mask

    def total(self, values: Floats | Mask) -> Floats:
        """For each member, the sum over its group."""
        return total_by(self.group, values)

    def split(self, totals: Floats) -> tuple[Floats, Floats]:
        """The outputs, and each member's share of a further change.

        Bitran and Hax's method: of those beyond a limit, the side with the greater excess stays there.
        """
        if np.bincount(self.group).max(initial=0) <= 1:
            return totals * self.overflow, self.overflow.astype(float)
        outputs, is_free = clipped(self.base, self.low, self.high), self.weight > 0
        while is_free.any():
            outputs = np.where(is_free, self.base, outputs)
            wanted = outputs + self._shares(self.weight * is_free) * (totals - self.total(outputs))
            outputs = clipped(wanted, self.low, self.high)
            if not (stays := (wanted != outputs) & ((wanted - outputs) * self.total(wanted - outputs) >= 0)).any():
                break
            is_free &= ~stays
        takers = self.overflow & ((self.weight > 0) | (self.total(self.weight * self.overflow) == 0))
        shares = self._shares(np.where(self.total(is_free) > 0, self.weight * is_free, takers))
        return outputs + shares * (totals - self.total(outputs)), shares

    def _shares(self, weights: Floats) -> Floats:
        return weights / np.where(weights > 0, self.total(weights), 1.0)
