"""A Pyomo expression as a polynomial in variables, their reciprocals, sines, cosines and squares of sums."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable
from typing import Any, Literal, NamedTuple

from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_potentially_variable

MOST_TERMS = 10_000  # of one product

Monomial = tuple[int, ...]  # atoms, in order and with repeats
Polynomial = dict[Monomial, float]


class UnsupportedError(Exception):
    """An expression for which we know no convex relaxation."""


class Atom(NamedTuple):
    kind: Literal["variable", "reciprocal", "cos", "sin", "square"]
    of: Any  # a variable; for the last three, a polynomial


class Expander:
    """A fixed variable is a number, unless its id is among the `symbolic` ones."""

    def __init__(self, symbolic: Container[int]) -> None:
        self.atoms: list[Atom] = []
        self._symbolic = symbolic
        self._numbers: dict[tuple[str, Any], int] = {}
        self._seen: dict[int, tuple[Any, Polynomial]] = {}  # with the node, so that its id stays taken

    def expanded(self, node: Any) -> Polynomial:
        if not is_potentially_variable(node):
            return _number(value(node))
        if node.is_variable_type():
            is_number = node.fixed and id(node) not in self._symbolic
            return _number(node.value) if is_number else self._atom("variable", node, id(node))
        if id(node) not in self._seen:
            self._seen[id(node)] = node, self._operation(node, [self.expanded(argument) for argument in node.args])
        return self._seen[id(node)][1]

    def _operation(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, nodes.SumExpression):
            return _sum(parts)
        if isinstance(node, nodes.NegationExpression):
            return _product(parts[0], _number(-1))
        if isinstance(node, nodes.ProductExpression):
            return _product(*parts)
        if all(map(_is_number, parts)):
            return _number(value(node))
        if isinstance(node, nodes.DivisionExpression):
            return _product(parts[0], self._reciprocal(parts[1]))
        if isinstance(node, nodes.PowExpression) and parts[1] == _number(2):
            return _product(parts[0], parts[0]) if len(parts[0]) == 1 else self._atom("square", parts[0])
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in ("cos", "sin"):
            angle, offset = {key: part for key, part in parts[0].items() if key}, parts[0].get((), 0.0)
            offset -= math.pi / 2 if node.getname() == "sin" else 0
            along, across = self._atom("cos", angle), self._atom("sin", angle)
            return _sum([_product(along, _number(math.cos(offset))), _product(across, _number(-math.sin(offset)))])
        raise UnsupportedError(node.getname())

    def _reciprocal(self, divisor: Polynomial) -> Polynomial:
        if len(divisor) != 1:
            raise UnsupportedError("division")
        ((monomial, factor),) = divisor.items()
        result = _number(1 / factor)
        for kind, variable in map(self.atoms.__getitem__, monomial):
            if kind != "variable":
                raise UnsupportedError("division")
            result = _product(result, self._atom("reciprocal", variable, id(variable)))
        return result

    def _atom(self, kind: Any, of: Any, key: Any = None) -> Polynomial:
        number = self._numbers.setdefault((kind, key or frozenset(of.items())), len(self.atoms))
        if number == len(self.atoms):
            self.atoms.append(Atom(kind, of))
        return {(number,): 1.0}


def _number(number: float) -> Polynomial:
    return {(): float(number)} if number else {}


def _is_number(polynomial: Polynomial) -> bool:
    return not any(polynomial)


def _sum(parts: Iterable[Polynomial]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for part in parts:
        for monomial, factor in part.items():
            total[monomial] += factor
    return {monomial: factor for monomial, factor in total.items() if factor}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if min(len(left), len(right)) > 1 and len(left) * len(right) > MOST_TERMS:
        raise UnsupportedError("a long product")
    return _sum({tuple(sorted(one + other)): a * b} for one, a in left.items() for other, b in right.items())
