"""The angle across each branch. Past a quarter turn, a wider one carries less power and holds no machine in step."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.wiring import wiring_of

WIDE = 90.0  # degrees


def spans_at(case: Case, degrees: Floats) -> Floats:
    """By branch, the degrees beyond its shift, from -180 to 180. Of several states, row by row."""
    wiring = wiring_of(case)
    across = (
        degrees.take(wiring.from_bus, axis=-1) - degrees.take(wiring.to_bus, axis=-1) - case.branch[:, Branch.SHIFT]
    )
    return across - 360 * np.rint(across / 360)


def spans(network: Network) -> Floats:
    return spans_at(network.case, network.case.bus[:, Bus.VA]) * network.branch_on


def is_wide(degrees: Floats) -> Mask:
    """To the nearest degree, since an optimum may be right at the top of the curve."""
    return np.rint(abs(degrees)) > WIDE


def too_wide(network: Network) -> Mask:
    return is_wide(spans(network))
