"""All that touches SciPy's private parts, whose public calls spend longer on checks than a small product takes.

Each is tried once, and the public way serves if it does not behave as assumed.
"""

import copy
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, sum_by

Matrix = TypeVar("Matrix")


def _product_loop() -> Any:
    try:
        from scipy.sparse._sparsetools import coo_matvec

        coo_matvec(1, *np.array([[1], [0]], dtype=np.int32), np.array([2.0]), np.array([3.0, 0]), sums := np.ones(2))
    except (ImportError, TypeError, ValueError):
        return None
    return coo_matvec if sums.tolist() == [1, 7] else None


coo_matvec, has_plain_attributes = _product_loop(), "data" in getattr(csc_matrix((1, 1)), "__dict__", ())


def accumulate(rows: Ints, columns: Ints, values: Floats, vector: Floats, sums: Floats) -> None:
    """Add the product to `sums`, unchecked. That may be the vector too, if no row is also a column."""
    if coo_matvec is None:
        sums += sum_by(rows, values * vector[columns], len(sums))
    else:
        coo_matvec(len(values), rows, columns, values, vector, sums)


def with_data(matrix: Matrix, data: Floats) -> Matrix:
    """The same pattern with other numbers."""
    if not has_plain_attributes:
        other: Any = copy.copy(matrix)
        other.data = data
        return other
    other = object.__new__(type(matrix))
    other.__dict__ = {**matrix.__dict__, "data": data}
    return other
