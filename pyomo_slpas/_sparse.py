"""Index arithmetic for compressed sparse storage."""

import numpy as np

from pyomo_slpas._arrays import Ints


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of `range(start, start + count)` over all pairs."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)
