"""The angle across each branch. Past a quarter turn, a wider one carries less power and holds no machine in step."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network

WIDE = 90.0  # degrees


def spans(network: Network) -> Floats:
    """By branch, the degrees beyond its shift, from -180 to 180."""
    degrees, shifts = network.case.bus[:, Bus.VA], network.case.branch[:, Branch.SHIFT]
    across = (degrees[network.from_bus] - degrees[network.to_bus] - shifts) * network.branch_on
    return across - 360 * np.rint(across / 360)


def too_wide(network: Network) -> Mask:
    """To the nearest degree, since an optimum may be right at the top of the curve."""
    return np.rint(abs(spans(network))) > WIDE
