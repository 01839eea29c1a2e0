"""An expression graph in flat lists, in which equal subexpressions are one node."""

from pyomo_slpas.nlp.functions import FUNCTIONS

OPERATIONS = ("input", "variable", "linear", "product", "power", "gate", *FUNCTIONS)
INPUT, VARIABLE, LINEAR, PRODUCT, POWER, GATE = range(6)
CODES = {name: code for code, name in enumerate(OPERATIONS)}
ONE = 0  # the node that holds the number 1

# (node, coefficient, factor) stands for their product. The node depends on variables and the
# factor only on parameters; either may be ONE. Keeping them apart moves parameters out of the
# nonlinear part, so that `a*x*y` and `b*x*y` share `x*y`.
Term = tuple[int, float, int]


class Graph:
    """A node's depth is positive if it depends on variables, and otherwise zero or negative."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, int, int]] = [(INPUT, ONE, ONE)]  # operation and arguments
        self.depths = [0]
        self.terms: list[Term] = []  # a linear node's arguments are a range of these
        self.numbers = {1.0: ONE}
        self._known: dict[tuple[int, int, int], int] = {}

    def leaf(self, operation: int) -> int:
        self.nodes.append((operation, ONE, ONE))
        self.depths.append(operation)  # 0 for an input, 1 for a variable
        return len(self.nodes) - 1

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
            self.nodes.append(key)
        return node

    def product(self, first: int, second: int) -> int:
        if not (first and second):
            return first or second
        return self.apply(PRODUCT, first, second) if first < second else self.apply(PRODUCT, second, first)

    def linear(self, terms: list[Term]) -> int:
        depths = self.depths
        deepest = max([depths[term[0]] for term in terms], default=0)
        depths.append(deepest + 1 if deepest else min([depths[term[2]] for term in terms], default=0) - 1)
        start = len(self.terms)
        self.terms += terms
        self.nodes.append((LINEAR, start, len(self.terms)))
        return len(depths) - 1

    def node_of(self, term: Term) -> int:
        node, coefficient, factor = term
        if not (node or factor):
            return self.number(coefficient)
        return (node or factor) if coefficient == 1 and not (node and factor) else self.linear([term])

    def term_of(self, node: int) -> Term:
        return (node, 1.0, ONE) if self.depths[node] > 0 else (ONE, 1.0, node)
