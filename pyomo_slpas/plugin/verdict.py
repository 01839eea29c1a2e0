"""How a solve ended, and whether that still describes the model."""

from typing import TYPE_CHECKING, Any

from pyomo.core import Constraint, Expression, Objective, Param, Var

from pyomo_slpas.templates.deferred import are_same
from pyomo_slpas.templates.internals import definition_of

if TYPE_CHECKING:
    from pyomo_slpas.plugin.outcome import Outcome


class Verdict:
    """Without an outcome, `refusal` says why the model was infeasible before any step."""

    def __init__(self, model: Any, outcome: "Outcome | None", refusal: str = "") -> None:
        self.model, self.outcome, self.refusal = model, outcome, refusal
        self._snapshot: tuple[list[Any], list[Any]] | None = None

    def sealed(self) -> "Verdict":
        """Note how the model stands now. That takes time, so only those who keep a verdict ask for it."""
        self._snapshot = self._snapshot or _snapshot(self.model)
        return self

    def is_current(self) -> bool:
        """Whether nothing was edited since, and the variables hold the solve's point, if it had one."""
        if self._snapshot is None or (self.outcome and self.outcome.result.has_point and not self.outcome.is_loaded()):
            return False
        (parts, numbers), (old_parts, old_numbers) = _snapshot(self.model), self._snapshot
        return numbers == old_numbers and are_same(old_parts, parts)


def _snapshot(model: Any) -> tuple[list[Any], list[Any]]:
    """The objects that must stay the same ones, and the numbers that must stay equal."""
    parts: list[Any] = []
    numbers: list[Any] = []
    for kind in (Constraint, Objective):
        active = [each for each in _members(model, kind, active=True) if each.active]
        parts += [*active, *map(definition_of, active)]
        numbers += [each.sense for each in active] if kind is Objective else []
    top = model.model() or model  # a block's constraints may use what its parents declare
    parts += map(definition_of, _members(top, Expression))
    variables = _members(top, Var)
    parts += [each.domain for each in variables]
    numbers += [(each.bounds, each.fixed, each.fixed and each.value) for each in variables]
    for parameter in top.component_objects(Param):
        numbers += [each(exception=False) for each in parameter.sparse_values()] if parameter.mutable else []
    return parts, numbers


def _members(block: Any, kind: type, *, active: bool | None = None) -> list[Any]:
    return [member for component in block.component_objects(kind, active=active) for member in component.values()]
