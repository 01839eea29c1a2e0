"""Tells the two branches of the nose curve apart. On the lower one, more load raises the voltage."""

import numpy as np
from scipy.sparse.linalg import splu

from pyomo_slpas._util.arrays import Complexes, Mask
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.newton import NodalPowers

COLLAPSED = 0.1  # p.u.: at 0 every power balance holds, as in a short circuit
SUSPECT = 0.85  # p.u.: above it, a negative slope is more likely a series capacitor's doing
AT_THE_NOSE = 1e3  # p.u. of voltage a p.u. of power: beyond it, rounding decides the sign


def on_lower_branch(point: Case, currents: Complexes | None, held: Mask) -> Mask:
    """The buses whose low voltage would fall further if every bus were given power."""
    vm = point.bus[:, Bus.VM]
    live = point.bus[:, Bus.TYPE] != BusType.ISOLATED
    suspects = live & ~held & (vm < SUSPECT)
    if not suspects.any():
        return suspects
    powers = NodalPowers(point, currents, held)
    unknown = powers.unknown
    slopes = np.zeros(len(unknown))
    try:
        slopes[unknown] = splu(powers.jacobian(vm, point.bus[:, Bus.VA])).solve(np.ones(unknown.sum()))
    except RuntimeError:  # singular, so exactly at the nose
        return np.zeros(len(vm), dtype=bool)
    slopes = slopes[len(vm) :]
    return suspects & (slopes < 0) & (np.abs(slopes).max() < AT_THE_NOSE * unknown.sum())
