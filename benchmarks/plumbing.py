"""What each hand-written array helper gains over the plain call of NumPy or SciPy, on a small and a large grid.

python -m benchmarks.plumbing
"""

import timeit

import numpy as np
from scipy import sparse

from benchmarks.common import announce, header, row
from pyomo_slpas._util import arrays, scipy_internals, triplets
from pyomo_slpas._util import sparse as patterns

SIZES = (300, 10_000)


def pairs(size):
    """By name, the helper's call and the library's."""
    random = np.random.default_rng(0)
    x, low, high = random.normal(size=size), np.full(size, -1.0), np.ones(size)
    rows, columns = random.integers(size, size=(2, 6 * size))
    matrix = sparse.csc_matrix((random.normal(size=len(rows)), (rows, columns)), shape=(size, size))
    entries, counts = matrix.tocoo(), np.diff(matrix.indptr)
    flat = triplets.Triplets(matrix.shape, entries.row, entries.col, entries.data)
    return {
        "clipped": (lambda: arrays.clipped(x, low, high), lambda: np.clip(x, low, high)),
        "largest": (lambda: arrays.largest(x), lambda: float(x.max(initial=0))),
        "smallest": (lambda: arrays.smallest(x, 8), lambda: np.argsort(x)[:8]),
        "complexes": (lambda: arrays.complexes(x, low), lambda: x + 1j * low),
        "rectangular": (lambda: arrays.rectangular(high, x), lambda: (high * np.cos(x), high * np.sin(x))),
        "with_data": (
            lambda: scipy_internals.with_data(matrix, matrix.data),
            lambda: sparse.csc_matrix((matrix.data, matrix.indices, matrix.indptr), matrix.shape),
        ),
        "stable_order": (lambda: patterns.stable_order(rows, size), lambda: rows.argsort(kind="stable")),
        "ranges": (
            lambda: patterns.ranges(matrix.indptr[:-1], counts),
            lambda: np.concatenate(list(map(np.arange, matrix.indptr[:-1], matrix.indptr[1:]))),
        ),
        "Triplets": (lambda: flat @ x, lambda: matrix @ x),
    }


if __name__ == "__main__":
    announce()
    header("helper", *(f"speed-up on {size:,} values" for size in SIZES))
    tables = [pairs(size) for size in SIZES]
    for name in tables[0]:
        times = [[min(timeit.repeat(call, number=20, repeat=7)) for call in table[name]] for table in tables]
        row(name, *(f"{theirs / ours:.1f}" for ours, theirs in times))
