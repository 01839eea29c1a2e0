"""A row of a template as the body of a constraint, an objective or a named expression, until something looks at it."""

import operator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_slpas.templates.algebra import Template

_NOT_YET = object()


class Definition:
    """A row of a template, with its limits if it is a constraint's. `expanded` is what Pyomo was given for it."""

    __slots__ = ("expanded", "high", "low", "row", "template")

    def __init__(self, template: "Template", row: int, low: float | None = None, high: float | None = None) -> None:
        self.template, self.row, self.low, self.high = template, row, low, high
        self.expanded: Any = _NOT_YET

    def for_pyomo(self) -> Any:
        body = self.template.expressions[self.row]
        if self.low is None and self.high is None:
            return body
        return (body, self.low) if self.low == self.high else (self.low, body, self.high)

    def expand_into(self, owner: Any) -> None:
        owner.set_value(self.for_pyomo())
        self.expanded = owner.expr


def is_same(earlier: Any, now: Any) -> bool:
    """Being expanded is no change."""
    return earlier is now or (earlier.__class__ is Definition and earlier.expanded is now)


def are_same(earlier: list[Any], now: list[Any]) -> bool:
    return len(earlier) == len(now) and (all(map(operator.is_, earlier, now)) or all(map(is_same, earlier, now)))
