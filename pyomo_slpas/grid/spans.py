"""The angle across each branch. Past a quarter turn, a wider one carries less power and holds no machine in step."""

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.network import Network

WIDE = 90  # degrees


def wide_spans(network: Network, degrees: Floats, shifts: Floats) -> Floats:
    """By branch, the degrees beyond its shift, or 0 unless wide. Rounded, since an optimum may be right at the top."""
    across = (degrees[network.from_bus] - degrees[network.to_bus] - shifts) * network.branch_on
    spans = np.rint(abs(across - 360 * np.rint(across / 360)))
    return spans * (spans > WIDE)
