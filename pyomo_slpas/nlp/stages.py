"""All nodes of one depth and one operation, evaluated in one array operation."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.scipy_internals import accumulate
from pyomo_slpas._util.sparse import ranges
from pyomo_slpas.nlp.functions import Function


def strong_product(weights: Floats, factors: Floats | float) -> Floats:
    """A weight of 0 gives 0, whatever its factor is."""
    product = weights * factors
    return product if np.isfinite(product).all() else np.where(weights == 0, 0, product)


def accumulate_strongly(rows: Ints, columns: Ints, weights: Floats, vector: Floats, sums: Floats) -> None:
    sums += sum_by(rows, strong_product(weights, vector[columns]), len(sums))


class Stage:
    """A contiguous range of nodes, with an edge from each to each of its varying arguments.

    Its values are 0 before it is evaluated, and it is evaluated before it is differentiated.
    """

    arguments: tuple[Ints, ...] = ()  # by node, constant ones too; a sum has only its edges
    curved: tuple[Ints, Ints] | None = None  # the two arguments of the second derivative

    def __init__(self, nodes: slice, parents: Ints, children: Ints) -> None:
        """By edge. `parents` count from the stage's first node."""
        self.nodes, self.size, self.parents, self.children = nodes, nodes.stop - nodes.start, parents, children
        self._edges = (parents + nodes.start).astype(np.int32), children.astype(np.int32)
        self.partials = np.zeros(0)

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        raise NotImplementedError

    def differentiate(self, values: Floats) -> None:
        raise NotImplementedError

    def curvature(self, values: Floats) -> Floats | float:
        return 1.0

    @property
    def has_zeros(self) -> bool:
        """Among its partials, that stay 0 times an infinity or a NaN."""
        return False

    def pull_back(self, adjoints: Floats, *, is_careful: bool) -> None:
        """Add what the adjoints of its nodes give to those of their arguments."""
        parents, children = self._edges
        if is_careful and self.curved is not None:
            adjoints += sum_by(children, strong_product(adjoints[parents], self.partials), len(adjoints))
        else:
            accumulate(children, parents, self.partials, adjoints, adjoints)


class LinearStage(Stage):
    """Its partials depend on parameters alone, and are found first."""

    def __init__(self, nodes: slice, counts: Ints, children: Ints, coefficients: Floats, factors: Ints) -> None:
        # Each sum's first term, then each one's second, so that no addition waits for the one before.
        parents, turns = np.arange(len(counts)).repeat(counts), ranges(np.zeros_like(counts), counts)
        order = np.minimum(turns, 255).astype(np.uint8).argsort(kind="stable")
        super().__init__(nodes, parents[order], children[order])
        self._coefficients, self._factors = coefficients[order], factors[order]

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        (accumulate_strongly if is_careful else accumulate)(*self._edges, self.partials, values, values)

    def differentiate(self, values: Floats) -> None:
        self.partials = self._coefficients * values.take(self._factors)

    @property
    def has_zeros(self) -> bool:
        return not self.partials.all()


class ProductStage(Stage):
    def __init__(self, nodes: slice, first: Ints, second: Ints) -> None:
        each = np.arange(len(first))
        super().__init__(nodes, np.concatenate([each, each]), np.concatenate([first, second]))
        self.curved = self.arguments = first, second
        self._others = np.concatenate([second, first])

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        self.partials = factors = values.take(self._others)
        np.multiply(factors[: self.size], factors[self.size :], out=values[self.nodes])

    def differentiate(self, values: Floats) -> None:
        """Each factor is the other's partial."""


class ConstantProductStage(ProductStage):
    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        super().evaluate(values)
        if is_careful:
            values[self.nodes][self.parents[self.partials == 0]] = 0


class GateStage(ProductStage):
    """An indicator times a branch, which need not be defined where the indicator is 0."""

    has_zeros = True

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        indicators, branches = (values[nodes] for nodes in self.arguments)
        values[self.nodes] = np.where(indicators == 0, 0, indicators * branches)
        self.partials = np.append(np.zeros(self.size), indicators)

    def curvature(self, values: Floats) -> float:
        return 0.0


class SingleArgumentStage(Stage):
    def __init__(self, nodes: slice, arguments: Ints) -> None:
        super().__init__(nodes, np.arange(len(arguments)), arguments)
        self.curved, self.arguments = (arguments, arguments), (arguments,)


class FunctionStage(SingleArgumentStage):
    def __init__(self, nodes: slice, arguments: Ints, function: Function) -> None:
        super().__init__(nodes, arguments)
        self._function = function

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        self._x = values.take(self.children)
        values[self.nodes] = self._y = self._function.value(self._x)

    def differentiate(self, values: Floats) -> None:
        self.partials = self._function.slope(self._x, self._y)

    def curvature(self, values: Floats) -> Floats | float:
        return self._function.curvature(self._x, self._y)


class PowerStage(SingleArgumentStage):
    """A varying base to a constant exponent."""

    def __init__(self, nodes: slice, bases: Ints, exponents: Ints) -> None:
        super().__init__(nodes, bases)
        self._exponents, self.arguments = exponents, (bases, exponents)

    def evaluate(self, values: Floats, *, is_careful: bool = False) -> None:
        values[self.nodes] = values[self.children] ** values[self._exponents]

    def differentiate(self, values: Floats) -> None:
        self.partials = self._derivative(values, values[self._exponents], 1)

    def curvature(self, values: Floats) -> Floats:
        exponents = values[self._exponents]
        return self._derivative(values, exponents * (exponents - 1), 2)

    def _derivative(self, values: Floats, factors: Floats, order: int) -> Floats:
        # x**1 has no curvature at 0, though the formula reads 0 * inf there.
        return np.where(factors == 0, 0, factors * values[self.children] ** (values[self._exponents] - order))
