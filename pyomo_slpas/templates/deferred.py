"""Constraints, objectives and named expressions whose bodies are rows of a template, until something looks at them.

Whatever reads or sets such a body, in Pyomo or elsewhere, turns its owner into the ordinary kind, as with
Pyomo's own templates. The `numpy` evaluator does not look: it takes all rows from the template together.
"""

import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.objective import ScalarObjective

from pyomo_slpas._util.runtime import bulk_work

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
        with bulk_work():
            body = self.template.expressions[self.row]
        if self.low is None and self.high is None:
            return body
        return (body, self.low) if self.low == self.high else (self.low, body, self.high)


def _deferring(plain: Any) -> Any:
    """Stands in for the one slot in which the plain class keeps its body, and keeps a `Definition` there."""
    slot = getattr(plain, plain.__slots__[0])

    def read(owner: Any) -> Any:
        definition = slot.__get__(owner)
        body = definition.for_pyomo()
        owner.__class__ = plain
        owner.set_value(body)
        definition.expanded = owner.expr
        return slot.__get__(owner)

    def write(owner: Any, body: Any) -> None:
        owner.__class__ = plain
        slot.__set__(owner, body)

    def pickled(owner: Any, protocol: int) -> Any:
        read(owner)  # first, since pickle notes the class before it asks for the state
        return owner.__reduce_ex__(protocol)

    members = {"__slots__": (), "__module__": __name__, "__reduce_ex__": pickled}
    members |= {"definition": slot, slot.__name__: property(read, write)}
    return type(plain)(f"Deferred{plain.__name__}", (plain,), members)


DeferredConstraintData, DeferredExpressionData = _deferring(ConstraintData), _deferring(ExpressionData)
DeferredObjective = _deferring(ScalarObjective)
DEFERRED = (DeferredConstraintData, DeferredExpressionData, DeferredObjective)


def set_objective(objective: Any, definition: Definition) -> None:
    """Of one without an index."""
    objective.__class__, objective.definition = DeferredObjective, definition


def set_bodies(members: Sequence[Any], template: "Template", rows: Iterable[int]) -> None:
    """Of a named expression's members at these rows."""
    for row in rows:
        member = members[row]
        member.__class__, member.definition = DeferredExpressionData, Definition(template, row)


def definition_of(owner: Any) -> Any:
    """What a constraint, an objective or a named expression says, for `is_same`. It expands nothing."""
    return owner.definition if owner.__class__ in DEFERRED else owner.expr


def is_same(earlier: Any, now: Any) -> bool:
    """Being expanded is no change."""
    return earlier is now or (earlier.__class__ is Definition and earlier.expanded is now)


def are_same(earlier: list[Any], now: list[Any]) -> bool:
    return len(earlier) == len(now) and (all(map(operator.is_, earlier, now)) or all(map(is_same, earlier, now)))
