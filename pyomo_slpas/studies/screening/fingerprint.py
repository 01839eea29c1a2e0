"""A modeler's expressions as numbers, which do not depend on how they were written."""

import math
import numbers
import zlib
from typing import Any

from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

DIGITS = 12  # fewer than a sum in another order disturbs


def _drawn(name: str) -> float:
    return 0.5 + zlib.crc32(name.encode()) / 2**32


class Fingerprints(StreamBasedExpressionVisitor):
    """The value at a point that is drawn from the variables' names.

    Any function but arithmetic is replaced by a wave of its own. That has no domain, and no flat stretch in which
    a changed number could hide.
    """

    def __init__(self) -> None:
        super().__init__()
        self._known: dict[int, tuple[Any, float]] = {}  # with the component, so that its id stays taken

    def of(self, expression: Any, less: float = 0.0) -> str:
        return "none" if expression is None else f"{self.walk_expression(expression) - less:.{DIGITS}g}"

    def of_constraint(self, row: Any) -> list[str]:
        return ["none" if bound is None else self.of(row.body, bound) for bound in (row.lb, row.ub)]

    def initializeWalker(self, expression: Any) -> tuple[bool, float | None]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, node: Any, child: Any, place: int) -> tuple[bool, float | None]:
        if not is_potentially_variable(child):
            constant = value(child, exception=False)
            return False, float(constant) if isinstance(constant, numbers.Real) else _drawn(str(constant))
        if id(child) not in self._known and child.is_variable_type():
            self._known[id(child)] = child, _drawn(child.name)
        return (False, self._known[id(child)][1]) if id(child) in self._known else (True, None)

    def exitNode(self, node: Any, values: list[float]) -> float:
        if node.is_named_expression_type():
            return self._known.setdefault(id(node), (node, values[0]))[1]
        if isinstance(node, nodes.SumExpression):
            return sum(values)
        if isinstance(node, nodes.ProductExpression):
            return values[0] * values[1]
        if isinstance(node, nodes.NegationExpression):
            return -values[0]
        if isinstance(node, nodes.DivisionExpression) and values[1]:
            return values[0] / values[1]
        if isinstance(node, nodes.PowExpression) and values[1] == 2:
            return values[0] * values[0]
        name = node.getname() if node.is_numeric_type() else f"{type(node).__name__} {getattr(node, 'strict', '')}"
        finite = (each if math.isfinite(each) else math.copysign(1e300, each) for each in values)
        return sum(math.sin(each + _drawn(f"{name} {place}")) * (place + 1) for place, each in enumerate(finite))
