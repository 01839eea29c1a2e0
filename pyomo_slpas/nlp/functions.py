"""Pyomo's functions of one argument, with their first and second derivatives: at a kink, those to its right."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats


class Function(NamedTuple):
    """The derivatives take the argument `x` and the value `y`."""

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats, Floats], Floats]
    curvature: Callable[[Floats, Floats], Floats | float]


def _flat(x: Floats, y: Floats) -> Floats:
    return np.zeros_like(x)


def _indicator(holds: Callable[[Floats], Any]) -> Function:
    return Function(lambda x: np.where(np.isnan(x), np.nan, holds(x)), _flat, _flat)


_LN10 = np.log(10)
FUNCTIONS = {
    "abs": Function(np.abs, lambda x, y: np.where(x < 0, -1.0, 1.0), _flat),
    "floor": Function(np.floor, _flat, _flat),
    "ceil": Function(np.ceil, _flat, _flat),
    "is_positive": _indicator(lambda x: x > 0),
    "is_not_negative": _indicator(lambda x: x >= 0),
    "is_zero": _indicator(lambda x: x == 0),
    "square": Function(np.square, lambda x, y: x + x, lambda x, y: 2.0),
    "reciprocal": Function(np.reciprocal, lambda x, y: -y * y, lambda x, y: 2 * y * y * y),
    "sqrt": Function(np.sqrt, lambda x, y: 0.5 / y, lambda x, y: -0.25 / (x * y)),
    "exp": Function(np.exp, lambda x, y: y, lambda x, y: y),
    "log": Function(np.log, lambda x, y: 1 / x, lambda x, y: -1 / (x * x)),
    "log10": Function(np.log10, lambda x, y: 1 / (_LN10 * x), lambda x, y: -1 / (_LN10 * x * x)),
    "sin": Function(np.sin, lambda x, y: np.cos(x), lambda x, y: -y),
    "cos": Function(np.cos, lambda x, y: -np.sin(x), lambda x, y: -y),
    "tan": Function(np.tan, lambda x, y: 1 + y * y, lambda x, y: 2 * y * (1 + y * y)),
    "asin": Function(np.arcsin, lambda x, y: (1 - x * x) ** -0.5, lambda x, y: x * (1 - x * x) ** -1.5),
    "acos": Function(np.arccos, lambda x, y: -((1 - x * x) ** -0.5), lambda x, y: -x * (1 - x * x) ** -1.5),
    "atan": Function(np.arctan, lambda x, y: 1 / (1 + x * x), lambda x, y: -2 * x / (1 + x * x) ** 2),
    "sinh": Function(np.sinh, lambda x, y: np.cosh(x), lambda x, y: y),
    "cosh": Function(np.cosh, lambda x, y: np.sinh(x), lambda x, y: y),
    "tanh": Function(np.tanh, lambda x, y: 1 - y * y, lambda x, y: -2 * y * (1 - y * y)),
    "asinh": Function(np.arcsinh, lambda x, y: (1 + x * x) ** -0.5, lambda x, y: -x * (1 + x * x) ** -1.5),
    "acosh": Function(np.arccosh, lambda x, y: (x * x - 1) ** -0.5, lambda x, y: -x * (x * x - 1) ** -1.5),
    "atanh": Function(np.arctanh, lambda x, y: 1 / (1 - x * x), lambda x, y: 2 * x / (1 - x * x) ** 2),
}
