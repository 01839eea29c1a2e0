"""Names for the array types that the package passes around."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.complex128]


def is_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """For flat arrays. Of one that may be changed in place, keep a copy to compare with."""
    return first is second or (first.shape == second.shape and not np.count_nonzero(first != second))


def is_finite(values: Floats) -> bool:
    """False too where their sum overflows. A dot product would wake BLAS's threads, which costs far more."""
    return math.isfinite(np.add.reduce(values))


def clipped(values: Floats | float, lower: Floats | float, upper: Floats | float) -> Floats:
    """`np.clip` takes four times as long where a bound is an array."""
    return np.minimum(np.maximum(values, lower), upper)


def largest(values: Floats) -> float:
    """At least 0, or NaN if any is. On a few thousand values `max` spends most of its time on checks."""
    return max(values.item(values.argmax()), 0.0) if len(values) else 0.0


def smallest(values: Floats, count: int) -> Ints:
    """Their places, in order."""
    places = np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    return places[np.argsort(values[places])]


def complexes(real: Floats, imaginary: Floats) -> Complexes:
    numbers = np.array(real, dtype=complex)
    numbers.imag = imaginary
    return numbers


def polar(magnitudes: Floats, degrees: Floats) -> Complexes:
    angles = np.radians(degrees)
    return complexes(magnitudes * np.cos(angles), magnitudes * np.sin(angles))


def complex_sum_by(index: Ints, values: Complexes, size: int) -> Complexes:
    return complexes(sum_by(index, values.real, size), sum_by(index, values.imag, size))


def sum_by(index: Ints, values: Floats | Mask, size: int) -> Floats:
    """For each k below `size`, the sum of the values whose index is k."""
    return np.bincount(index, values, size).astype(float, copy=False)
