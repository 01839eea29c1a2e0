"""Templates: the arithmetic of Pyomo's expressions, on all rows of a table at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyomo.core
from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_slpas._util.arrays import Floats, Ints, is_equal


class Template:
    """An expression for each of `size` rows. The other operand may be an array, a number or a Pyomo expression."""

    __array_ufunc__ = None  # so that an array on the left leaves the operation to us
    is_shared = False

    def __init__(self, size: int) -> None:
        self.size = size

    @cached_property
    def expressions(self) -> Sequence[Any]:
        return self._expanded()

    def _expanded(self) -> Sequence[Any]:
        raise NotImplementedError

    def _operand(self, other: Any) -> "Template":
        if isinstance(other, Template):
            return other
        if isinstance(other, np.ndarray | float | int):
            return Numbers(np.full(self.size, other, dtype=float))
        return Parts([other])[np.zeros(self.size, dtype=np.intp)]

    def __getitem__(self, rows: Ints) -> "Template":
        return self if is_every_row(rows, self.size) else Taken(self, rows)

    def __add__(self, other: Any) -> "Template":
        rows = np.arange(self.size)
        earlier = self.addends if isinstance(self, Sum) else [(rows, self)]
        return Sum(self.size, [*earlier, (rows, self._operand(other))])

    def __sub__(self, other: Any) -> "Template":
        return self + -other

    def __neg__(self) -> "Template":
        return -1.0 * self

    def __mul__(self, other: Any) -> "Template":
        return Product(self, self._operand(other))

    def __rmul__(self, other: Any) -> "Template":
        return Product(self._operand(other), self)

    def __truediv__(self, other: Any) -> "Template":
        return Quotient(self, self._operand(other))

    def __rtruediv__(self, other: Any) -> "Template":
        return Quotient(self._operand(other), self)

    def __pow__(self, exponent: int) -> "Template":
        return Applied("square", self) if exponent == 2 else NotImplemented


class Numbers(Template):
    def __init__(self, values: Floats) -> None:
        super().__init__(len(values))
        self.values = values

    def _expanded(self) -> Sequence[Any]:
        return self.values.tolist()


class Parts(Template):
    """Variables, parameters, numbers or expressions, as they are. A row that nothing takes may hold None."""

    def __init__(self, parts: Sequence[Any]) -> None:
        super().__init__(len(parts))
        self.parts = parts

    def _expanded(self) -> Sequence[Any]:
        return [0.0 if part is None else part for part in self.parts]


class Taken(Template):
    def __init__(self, source: Template, rows: Ints) -> None:
        super().__init__(len(rows))
        self.source, self.rows = source, rows

    def _expanded(self) -> Sequence[Any]:
        return list(map(self.source.expressions.__getitem__, self.rows.tolist()))


class Product(Template):
    def __init__(self, left: Template, right: Template) -> None:
        super().__init__(left.size)
        self.left, self.right = left, right

    def _expanded(self) -> Sequence[Any]:
        pairs = zip(self.left.expressions, self.right.expressions, strict=True)
        return [0.0 if _is_zero(left) else left * right for left, right in pairs]


class Quotient(Template):
    def __init__(self, top: Template, bottom: Template) -> None:
        super().__init__(top.size)
        self.top, self.bottom = top, bottom

    def _expanded(self) -> Sequence[Any]:
        pairs = zip(self.top.expressions, self.bottom.expressions, strict=True)
        return [0.0 if _is_zero(top) else top / bottom for top, bottom in pairs]


class Applied(Template):
    """`name` is "square", or that of one of Pyomo's functions."""

    def __init__(self, name: str, argument: Template) -> None:
        super().__init__(argument.size)
        self.name, self.argument = name, argument

    def _expanded(self) -> Sequence[Any]:
        if self.name == "square":
            return [each**2 for each in self.argument.expressions]
        return list(map(getattr(pyomo.core, self.name), self.argument.expressions))


class Sum(Template):
    """Each addend is a template, after the row of the sum that each of its rows goes to."""

    def __init__(self, size: int, addends: Iterable[tuple[Ints, Template]]) -> None:
        super().__init__(size)
        self.addends = [(rows, addend) for rows, addend in addends if addend.size]

    def _expanded(self) -> Sequence[Any]:
        sums: list[list[Any]] = [[] for _ in range(self.size)]
        for rows, addend in self.addends:
            for row, term in zip(rows.tolist(), addend.expressions, strict=True):
                if not _is_zero(term):
                    sums[row].append(term)
        return [SumExpression(terms) if terms else 0.0 for terms in sums]


class Total(Sum):
    """One row, with every term of these templates and Pyomo expressions in their order."""

    def __init__(self, terms: Iterable[Any]) -> None:
        addends: list[Template] = []
        for are_templates, group in groupby(terms, lambda term: isinstance(term, Template)):
            run = list(group)
            addends += run if are_templates else [Parts(run)]
        super().__init__(1, [(np.zeros(addend.size, dtype=np.intp), addend) for addend in addends])

    def _expanded(self) -> Sequence[Any]:
        return [SumExpression([term for _, addend in self.addends for term in addend.expressions])]


class Formula(Template):
    """A function of templates. Pyomo's own operators expand it, so each row is just what they would have built."""

    def __init__(self, function: Callable[..., Any], *operands: Template) -> None:
        super().__init__(operands[0].size)
        self._function, self._operands = function, operands
        self.result: Template = function(*operands)

    def _expanded(self) -> Sequence[Any]:
        return list(map(self._function, *(operand.expressions for operand in self._operands)))


def is_every_row(rows: Ints, size: int) -> bool:
    return len(rows) == size and is_equal(rows, np.arange(size))


def shared(template: Template) -> Template:
    """For a factor whose variables count even in rows where it is multiplied by 0. It is then walked in one go."""
    template.is_shared = True
    return template


def cos(angle: Template) -> Template:
    return Applied("cos", angle)


def sin(angle: Template) -> Template:
    return Applied("sin", angle)


def listed(lists: Mapping[int, Sequence[Any]]) -> tuple[Ints, Template]:
    """As an addend of a `Sum`: by row, a list of Pyomo's own expressions."""
    rows = sorted(lists)
    owners = np.array([row for row in rows for _ in lists[row]], dtype=np.intp)
    return owners, Parts([term for row in rows for term in lists[row]])


def _is_zero(term: Any) -> bool:
    return term.__class__ is float and not term
