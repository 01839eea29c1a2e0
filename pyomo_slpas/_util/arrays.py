"""Array types, and the helpers that are quicker than NumPy's own call: see `benchmarks.plumbing`."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Arrays = TypeVar("Arrays", bound=tuple[Any, ...])


def indexed(arrays: Arrays, rows: Any) -> Arrays:
    """Of each array in a named tuple."""
    return type(arrays)(*(each[rows] for each in arrays))


def is_equal(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """At once for a pattern that is shared. Of an array that may be changed in place, keep a copy to compare with."""
    return first is second or np.array_equal(first, second)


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
    numbers = np.empty(np.shape(real), dtype=complex)
    numbers.real, numbers.imag = real, imaginary
    return numbers


def rectangular(magnitudes: Floats, radians: Floats) -> tuple[Floats, Floats]:
    """By the half angle's tangent, which costs less than a sine and a cosine: far less, where it is vectorised."""
    tangent = np.tan(radians / 2)
    doubled = 2 * magnitudes / (1 + tangent * tangent)
    return doubled - magnitudes, doubled * tangent


def polar(magnitudes: Floats, degrees: Floats) -> Complexes:
    return complexes(*rectangular(magnitudes, np.radians(degrees)))


def complex_sum_by(index: Ints, values: Complexes, size: int) -> Complexes:
    return complexes(sum_by(index, values.real, size), sum_by(index, values.imag, size))


def sum_by(index: Ints, values: Floats | Mask, size: int) -> Floats:
    """For each k below `size`, the sum of the values whose index is k. Of a matrix, row by row."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float, copy=False)
    count, size = len(values), max(size, int(index.max(initial=-1)) + 1)
    return sum_by((index + size * np.arange(count)[:, None]).ravel(), values.ravel(), count * size).reshape(count, size)


def total_by(index: Ints, values: Floats | Mask) -> Floats:
    """For each value, the sum of those with its index."""
    return sum_by(index, values, 1).take(index, axis=-1)
