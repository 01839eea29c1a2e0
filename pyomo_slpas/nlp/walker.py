"""Walks Pyomo expressions once, into a graph."""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types, value
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression, RelationalExpression

from pyomo_slpas.nlp.functions import FUNCTIONS
from pyomo_slpas.nlp.graph import CODES, GATE, INPUT, ONE, POWER, VARIABLE, Graph, Term, Terms
from pyomo_slpas.templates.internals import is_python_callback

_PRODUCTS = {numeric_expr.ProductExpression, numeric_expr.NPV_ProductExpression, numeric_expr.MonomialTermExpression}


class ExternalFunctionError(IncompatibleModelError):
    """Only the `asl` evaluator can evaluate this."""


class Walker:
    """`switchable` holds the ids of variables that become columns even while they are fixed."""

    def __init__(self, switchable: Collection[int] = ()) -> None:
        self.graph = Graph()
        self.variables: list[Any] = []
        self.variable_nodes: list[int] = []
        self.inputs: list[Any] = []  # parameters, fixed variables, and other functions of those
        self.input_nodes: list[int] = []
        self.fixed: list[Any] = []
        self.named: list[tuple[Any, Any]] = []  # each named expression with its body
        self.conditions: list[tuple[Any, bool]] = []  # each Expr_if's, with the branch taken
        self._switchable = switchable
        self._seen: dict[int, Term] = {}
        # Plain functions: bound methods would form a cycle, and keep all of this alive for the collector.
        self._handlers: dict[type, Callable[[Walker, Any], Term]] = {}

    def term(self, expression: Any) -> Term:
        kind = expression.__class__
        if kind is float or kind is int:
            return (ONE, expression, ONE)
        key = id(expression)
        term = self._seen.get(key)
        if term is None:
            if kind in native_numeric_types or kind is bool:
                return (ONE, float(expression), ONE)
            handler = self._handlers.get(kind) or self._handlers.setdefault(kind, self._handler(expression).__func__)
            term = self._seen[key] = handler(self, expression)
        return term

    def terms(self, parts: Sequence[Any], kinds: set[type]) -> Terms:
        """`kinds` are their types. Parameters, or variables that become columns, are taken in one go."""
        if kinds != {ParamData} and kinds != {VarData}:
            return Terms.of(list(map(self.term, parts)))
        is_input, new = ParamData in kinds, dict(zip(map(id, parts), parts, strict=True))
        if not self._seen.keys().isdisjoint(new):
            new = {key: part for key, part in new.items() if key not in self._seen}
        if not is_input and any(new[key].fixed for key in itertools.filterfalse(self._switchable.__contains__, new)):
            return Terms.of(list(map(self.term, parts)))
        leaves, leaf_nodes = (self.inputs, self.input_nodes) if is_input else (self.variables, self.variable_nodes)
        leaves += new.values()
        leaf_nodes += (nodes := self.graph.leaves(INPUT if is_input else VARIABLE, len(new)))
        ones, none = itertools.repeat(1.0), itertools.repeat(ONE)
        terms = zip(none, ones, nodes, strict=False) if is_input else zip(nodes, ones, none, strict=False)
        self._seen.update(zip(new, terms, strict=True))
        if len(new) < len(parts):
            return Terms.of(list(map(self._seen.__getitem__, map(id, parts))))
        return self.graph.terms_of(np.arange(nodes.start, nodes.stop))

    def _handler(self, expression: Any) -> Any:
        if not hasattr(expression, "is_expression_type"):
            raise IncompatibleModelError(f"holds {expression!r}, which is not a number")
        if expression.is_variable_type():
            return self._variable
        if not expression.is_expression_type():
            return self._input
        if expression.is_named_expression_type():
            return self._named
        for kind, handler in (
            (numeric_expr.SumExpression, self._sum),
            (numeric_expr.ProductExpression, self._product),
            (numeric_expr.NegationExpression, self._negation),
            (numeric_expr.DivisionExpression, self._division),
            (numeric_expr.PowExpression, self._power),
            (numeric_expr.UnaryFunctionExpression, self._function),
            (numeric_expr.Expr_ifExpression, self._choice),
        ):
            if isinstance(expression, kind):
                return handler
        return self._opaque

    def _variable(self, variable: Any) -> Term:
        if variable.fixed and id(variable) not in self._switchable:
            self.fixed.append(variable)
            return self._input(variable)
        self.variables.append(variable)
        self.variable_nodes.append(node := self.graph.leaf(VARIABLE))
        return (node, 1.0, ONE)

    def _input(self, leaf: Any) -> Term:
        self.inputs.append(leaf)
        self.input_nodes.append(node := self.graph.leaf(INPUT))
        return (ONE, 1.0, node)

    def _named(self, expression: Any) -> Term:
        if expression.expr is None:
            raise IncompatibleModelError(f"uses the expression '{expression.name}', which has no body")
        self.named.append((expression, expression.expr))
        return self.term(expression.expr)

    def _sum(self, expression: Any) -> Term:
        term, seen, terms = self.term, self._seen, []
        for argument in expression.args:
            if argument.__class__ in _PRODUCTS:  # a number times something is most of any model
                left, right = argument.args
                if left.__class__ is float and left:
                    node, coefficient, factor = seen.get(id(right)) or term(right)
                    terms.append((node, coefficient * left, factor))
                    continue
            terms.append(term(argument))
        return self.graph.term_of(self.graph.linear(terms))

    def _product(self, expression: Any) -> Term:
        left, right = expression.args
        other, scale, other_factor = self.term(left)
        node, coefficient, factor = self.term(right)
        if not (scale and coefficient):
            return (ONE, 0.0, ONE)
        product = self.graph.product
        return (product(node, other), coefficient * scale, product(factor, other_factor))

    def _negation(self, expression: Any) -> Term:
        node, coefficient, factor = self.term(expression.args[0])
        return (node, -coefficient, factor)

    def _division(self, expression: Any) -> Term:
        top, bottom = self.term(expression.args[0]), self.term(expression.args[1])
        if bottom[1] == 0:
            raise IncompatibleModelError("divides by zero")
        node, factor = (
            self.graph.product(above, below and self.graph.apply(CODES["reciprocal"], below))
            for above, below in zip(top[::2], bottom[::2], strict=True)
        )
        return (node, top[1] / bottom[1], factor)

    def _power(self, expression: Any) -> Term:
        graph = self.graph
        base, exponent = graph.node_of(self.term(expression.args[0])), self.term(expression.args[1])
        if exponent == (ONE, 2, ONE):
            return graph.term_of(graph.apply(CODES["square"], base))
        if not exponent[0]:
            return graph.term_of(graph.apply(POWER, base, graph.node_of(exponent)))
        node, _, factor = graph.term_of(graph.apply(CODES["log"], base))
        scaled = (graph.product(node, exponent[0]), exponent[1], graph.product(factor, exponent[2]))
        return graph.term_of(graph.apply(CODES["exp"], graph.node_of(scaled)))

    def _function(self, expression: Any) -> Term:
        name = expression.getname()
        if name not in FUNCTIONS:
            return self._opaque(expression)
        return self.graph.term_of(self.graph.apply(CODES[name], self.graph.node_of(self.term(expression.args[0]))))

    def _choice(self, expression: Any) -> Term:
        condition, chosen, otherwise = expression.args
        if (holds := self._indicator(condition)) is not None:
            graph, fails = self.graph, self.graph.apply(CODES["is_zero"], holds)
            branches = (graph.node_of(self.term(chosen)), graph.node_of(self.term(otherwise)))
            gates = (graph.apply(GATE, *pair) for pair in zip((holds, fails), branches, strict=True))
            return graph.term_of(graph.linear([graph.term_of(gate) for gate in gates]))
        self.conditions.append((condition, bool(value(condition))))
        return self.term(chosen if self.conditions[-1][1] else otherwise)

    def _indicator(self, condition: Any) -> int | None:
        """A node that is 1 where the condition holds, and else 0. None if it has no free variable."""
        graph = self.graph
        is_relation = isinstance(condition, RelationalExpression)
        sides = [self.term(side) for side in (condition.args if is_relation else (condition, 0))]
        if not any(side[0] for side in sides):
            return None
        gaps = [graph.linear([right, (left[0], -left[1], left[2])]) for left, right in itertools.pairwise(sides)]
        if not hasattr(condition, "strict"):
            equal = graph.apply(CODES["is_zero"], gaps[0])
            return equal if isinstance(condition, EqualityExpression) else graph.apply(CODES["is_zero"], equal)
        strict = condition.strict if isinstance(condition.strict, tuple) else (condition.strict,)
        tests = [
            graph.apply(CODES["is_positive" if each else "is_not_negative"], gap)
            for each, gap in zip(strict, gaps, strict=True)
        ]
        return tests[0] if len(tests) == 1 else graph.apply(GATE, *tests)

    def _opaque(self, expression: Any) -> Term:
        """Anything else is fine as long as it holds no free variable."""
        if not any(self.term(argument)[0] for argument in expression.args if not isinstance(argument, str)):
            return self._input(expression)
        name = expression.getname()
        if not isinstance(expression, numeric_expr.ExternalFunctionExpression):
            raise IncompatibleModelError(f"applies '{name}' to a free variable, and that cannot be differentiated")
        if is_python_callback(expression):
            raise IncompatibleModelError(callback_refusal(name))
        raise ExternalFunctionError(f"calls the external function '{name}', which needs the evaluator 'asl'")


class DeepWalker(Walker):
    """For a recurrence beyond Python's recursion limit. It takes the deepest parts first, so that no call goes far."""

    def term(self, expression: Any) -> Term:
        waiting = [(expression, False)] if self._is_new(expression) else []
        while waiting:
            part, is_ready = waiting.pop()
            if is_ready:
                super().term(part)
            elif self._is_new(part):
                waiting += [(part, True)] * (not isinstance(part, RelationalExpression))
                waiting += ((each, False) for each in reversed(part.args))
        return super().term(expression)

    def _is_new(self, part: Any) -> bool:
        return id(part) not in self._seen and hasattr(part, "is_expression_type") and part.is_expression_type()


def callback_refusal(name: str) -> str:
    return f"calls '{name}', an ExternalFunction in Python, which no evaluator takes; use an ExternalGreyBoxBlock"
