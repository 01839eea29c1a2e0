"""All nodes of one depth and one operation, evaluated in one array operation."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.sparse import ranges
from pyomo_slpas._util.triplets import Triplets
from pyomo_slpas.nlp.functions import Function


def strong_product(weights: Floats, factors: Floats | float) -> Floats:
    """A weight of 0 gives 0, whatever its factor is."""
    product = weights * factors
    return product if math.isfinite(product @ product) else np.where(weights == 0, 0, product)


class Stage:
    """A contiguous range of nodes, with an edge from each to each of its varying arguments."""

    parents: Ints  # by edge, counted from the stage's first node
    children: Ints
    arguments: tuple[Ints, ...] = ()  # by node, constant ones too; a sum has only its edges
    curved: tuple[Ints, Ints] | None = None  # the two arguments of the second derivative

    has_zeros = False  # among its partials, that stay 0 times an infinity or a NaN

    def __init__(self, nodes: slice) -> None:
        self.nodes = nodes
        self.size = nodes.stop - nodes.start
        self.partials = np.zeros(0)  # by edge

    def evaluate(self, values: Floats) -> None:
        raise NotImplementedError

    def differentiate(self, values: Floats) -> None:
        raise NotImplementedError

    def curvature(self, values: Floats) -> Floats | float:
        return 1.0

    def pulled_back(self, adjoints: Floats) -> Floats:
        """What these adjoints of its nodes add to those of all earlier ones."""
        return sum_by(self.children, strong_product(adjoints[self.parents], self.partials), self.nodes.start)

    def times(self, matrix: Triplets, vector: Floats) -> Floats:
        """For a matrix of its partials."""
        product = matrix @ vector
        if self.has_zeros and not math.isfinite(product @ product):
            return sum_by(matrix.rows, strong_product(matrix.values, vector[matrix.columns]), len(product))
        return product


class LinearStage(Stage):
    """Its partials depend on parameters alone."""

    def __init__(self, nodes: slice, counts: Ints, children: Ints, coefficients: Floats, factors: Ints) -> None:
        super().__init__(nodes)
        # Each sum's first term, then each one's second, so that no addition waits for the one before.
        turns = np.minimum(ranges(np.zeros_like(counts), counts), 255).astype(np.uint8)
        order = np.argsort(turns, kind="stable")
        self.parents, self.children = np.repeat(np.arange(self.size), counts)[order], children[order]
        self._coefficients, self._factors = coefficients[order], factors[order]
        self._matrix = Triplets((self.size, nodes.start), self.parents, self.children, self._coefficients)

    def evaluate(self, values: Floats) -> None:
        values[self.nodes] = self.times(self._matrix, values[: self.nodes.start])

    def differentiate(self, values: Floats) -> None:
        self.partials = self._matrix.values = self._coefficients * values.take(self._factors)
        self.has_zeros = not self.partials.all()

    def pulled_back(self, adjoints: Floats) -> Floats:
        return self._matrix.transposed_times(adjoints)


class ProductStage(Stage):
    def __init__(self, nodes: slice, first: Ints, second: Ints) -> None:
        super().__init__(nodes)
        self.parents, self.children = np.tile(np.arange(self.size), 2), np.concatenate([first, second])
        self.curved = self.arguments = self._first, self._second = first, second
        self._others = np.concatenate([second, first])

    def evaluate(self, values: Floats) -> None:
        np.multiply(values.take(self._first), values.take(self._second), out=values[self.nodes])

    def differentiate(self, values: Floats) -> None:
        self.partials = values.take(self._others)


class ConstantProductStage(ProductStage):
    def evaluate(self, values: Floats) -> None:
        first, second = values[self._first], values[self._second]
        if not math.isfinite(np.multiply(first, second, out=values[self.nodes]).sum()):
            values[self.nodes][(first == 0) | (second == 0)] = 0


class GateStage(ProductStage):
    """An indicator times a branch, which need not be defined where the indicator is 0."""

    has_zeros = True

    def evaluate(self, values: Floats) -> None:
        values[self.nodes] = np.where(values[self._first] == 0, 0, values[self._first] * values[self._second])

    def differentiate(self, values: Floats) -> None:
        self.partials = np.append(np.zeros(self.size), values[self._first])

    def curvature(self, values: Floats) -> float:
        return 0.0


class SingleArgumentStage(Stage):
    def __init__(self, nodes: slice, arguments: Ints) -> None:
        super().__init__(nodes)
        self.parents, self.children = np.arange(self.size), arguments
        self.curved, self.arguments = (arguments, arguments), (arguments,)


class FunctionStage(SingleArgumentStage):
    def __init__(self, nodes: slice, arguments: Ints, function: Function) -> None:
        super().__init__(nodes, arguments)
        self._function = function

    def evaluate(self, values: Floats) -> None:
        values[self.nodes] = self._function.value(values[self.children])

    def differentiate(self, values: Floats) -> None:
        self.partials = self._function.slope(values[self.children], values[self.nodes])

    def curvature(self, values: Floats) -> Floats:
        return self._function.curvature(values[self.children], values[self.nodes])


class PowerStage(SingleArgumentStage):
    """A varying base to a constant exponent."""

    def __init__(self, nodes: slice, bases: Ints, exponents: Ints) -> None:
        super().__init__(nodes, bases)
        self._exponents, self.arguments = exponents, (bases, exponents)

    def evaluate(self, values: Floats) -> None:
        values[self.nodes] = values[self.children] ** values[self._exponents]

    def differentiate(self, values: Floats) -> None:
        self.partials = self._derivative(values, values[self._exponents], 1)

    def curvature(self, values: Floats) -> Floats:
        exponents = values[self._exponents]
        return self._derivative(values, exponents * (exponents - 1), 2)

    def _derivative(self, values: Floats, factors: Floats, order: int) -> Floats:
        # x**1 has no curvature at 0, though the formula reads 0 * inf there.
        return np.where(factors == 0, 0, factors * values[self.children] ** (values[self._exponents] - order))
