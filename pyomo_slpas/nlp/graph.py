"""An expression graph in flat arrays, in which equal subexpressions are one node.

Nodes are added one at a time, or with the methods in the plural, one for each entry of some arrays.
"""

from array import array
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.sparse import distinct_pairs
from pyomo_slpas.nlp.functions import FUNCTIONS

OPERATIONS = ("input", "variable", "linear", "product", "power", "gate", *FUNCTIONS)
INPUT, VARIABLE, LINEAR, PRODUCT, POWER, GATE = range(6)
CODES = {name: code for code, name in enumerate(OPERATIONS)}
ONE = 0  # the node that holds the number 1

# (node, coefficient, factor) stands for their product. The node depends on variables and the
# factor only on parameters; either may be ONE. Keeping them apart moves parameters out of the
# nonlinear part, so that `a*x*y` and `b*x*y` share `x*y`.
Term = tuple[int, float, int]


class Terms(NamedTuple):
    nodes: Ints
    coefficients: Floats
    factors: Ints

    @classmethod
    def of(cls, terms: list[Term]) -> "Terms":
        table = np.fromiter(chain.from_iterable(terms), float, 3 * len(terms))
        return cls(table[::3].astype(np.intp), table[1::3], table[2::3].astype(np.intp))

    def at(self, rows: Any) -> "Terms":
        return Terms(self.nodes[rows], self.coefficients[rows], self.factors[rows])


class Graph:
    """A node's depth is positive if it depends on variables, and otherwise zero or negative."""

    def __init__(self) -> None:
        self.nodes = array("q", (INPUT, ONE, ONE))  # for each, its operation and two arguments
        self.depths = array("q", [0])
        self.terms = array("d")  # three numbers each; a linear node's arguments are a range of these
        self.numbers = {1.0: ONE}
        self._known: dict[tuple[int, int, int], int] = {}

    def leaf(self, operation: int) -> int:
        self.nodes.fromlist([operation, ONE, ONE])
        self.depths.append(operation)  # 0 for an input, 1 for a variable
        return len(self.depths) - 1

    def number(self, value: float) -> int:
        if value not in self.numbers:
            self.numbers[value] = self.leaf(INPUT)
        return self.numbers[value]

    def apply(self, operation: int, first: int, second: int = ONE) -> int:
        key = (operation, first, second)
        node = self._known.get(key)
        if node is None:
            depths = self.depths
            node = self._known[key] = len(depths)
            high, low = depths[first], depths[second]
            if high < low:
                high, low = low, high
            depths.append(high + 1 if high > 0 else low - 1)
            self.nodes.fromlist([operation, first, second])
        return node

    def product(self, first: int, second: int) -> int:
        if not (first and second):
            return first or second
        return self.apply(PRODUCT, first, second) if first < second else self.apply(PRODUCT, second, first)

    def linear(self, terms: list[Term]) -> int:
        depths = self.depths
        deepest = max([depths[term[0]] for term in terms], default=0)
        depths.append(deepest + 1 if deepest else min([depths[term[2]] for term in terms], default=0) - 1)
        start = len(self.terms) // 3
        self.terms.fromlist(list(chain.from_iterable(terms)))
        self.nodes.fromlist([LINEAR, start, start + len(terms)])
        return len(depths) - 1

    def node_of(self, term: Term) -> int:
        node, coefficient, factor = term
        if not (node or factor):
            return self.number(coefficient)
        return (node or factor) if coefficient == 1 and not (node and factor) else self.linear([term])

    def term_of(self, node: int) -> Term:
        return (node, 1.0, ONE) if self.depths[node] > 0 else (ONE, 1.0, node)

    def leaves(self, operation: int, count: int) -> range:
        self.nodes += array("q", (operation, ONE, ONE)) * count
        self.depths += array("q", (operation,)) * count
        return range(len(self.depths) - count, len(self.depths))

    def applications(self, operation: int, firsts: Ints, seconds: Ints | int = ONE) -> Ints:
        """Only those that are equal within one call are shared."""
        count = len(self.depths)
        firsts, seconds, places = distinct_pairs(firsts, np.full(len(firsts), seconds), (count, count))
        depths = self._depths_of(firsts), self._depths_of(seconds)
        high, low = np.maximum(*depths), np.minimum(*depths)
        return self._added(operation, firsts, seconds, np.where(high > 0, high + 1, low - 1))[places]

    def products(self, firsts: Ints, seconds: Ints) -> Ints:
        low, nodes = np.minimum(firsts, seconds), np.maximum(firsts, seconds)
        if len(both := low.nonzero()[0]):
            nodes[both] = self.applications(PRODUCT, low[both], nodes[both])
        return nodes

    def linears(self, count: int, owners: Ints, terms: Terms) -> Ints:
        """`owners` says which of the `count` sums each term is in."""
        deepest, lowest = np.zeros((2, count), dtype=np.int64)
        np.maximum.at(deepest, owners, self._depths_of(terms.nodes))
        np.minimum.at(lowest, owners, self._depths_of(terms.factors))
        sizes = np.bincount(owners, minlength=count)
        stops = len(self.terms) // 3 + sizes.cumsum()
        self.terms.frombytes(np.array(terms).T.take(owners.argsort(kind="stable"), axis=0).tobytes())
        return self._added(LINEAR, stops - sizes, stops, np.where(deepest, deepest + 1, lowest - 1))

    def nodes_of(self, terms: Terms) -> Ints:
        nodes = np.maximum(terms.nodes, terms.factors)
        if len(scaled := np.flatnonzero((terms.coefficients != 1) | (np.minimum(terms.nodes, terms.factors) != ONE))):
            nodes[scaled] = self.linears(len(scaled), np.arange(len(scaled)), terms.at(scaled))
        return nodes

    def terms_of(self, nodes: Ints) -> Terms:
        varies = self._depths_of(nodes) > 0
        return Terms(varying := nodes * varies, np.ones(len(nodes)), nodes - varying)  # ONE is node 0

    def _depths_of(self, nodes: Ints) -> Ints:
        return np.frombuffer(self.depths, dtype=np.int64)[nodes]

    def _added(self, operation: int, firsts: Ints, seconds: Ints, depths: Ints) -> Ints:
        self.nodes.frombytes(np.array([np.full(len(depths), operation), firsts, seconds]).T.tobytes())
        self.depths.frombytes(depths.tobytes())
        return np.arange(len(self.depths) - len(depths), len(self.depths))
