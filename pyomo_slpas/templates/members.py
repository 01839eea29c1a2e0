"""Makes and reads many members of Pyomo's components, without the checks that Pyomo would repeat for each.

The `add_` functions fill a component that has no members yet, and return them in the order of their labels.
"""

import math
import weakref
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from typing import Any

from pyomo.core import Reals
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.staleflag import StaleFlagManager

from pyomo_slpas.templates.deferred import DeferredConstraintData, Definition

PLAIN = {float, int, type(None)}


def add_constraints(component: Any, labels: Sequence[Any], definitions: Iterable[Definition]) -> list[Any]:
    members = _added(component, labels, DeferredConstraintData)
    for member, definition in zip(members, definitions, strict=True):
        member._active, member.definition = True, definition
    return members


def add_parameters(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Mutable, and 0."""
    members = _added(component, labels, ParamData)
    for member in members:
        member._value = 0.0
    return members


def add_variables(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Real and free, without bounds or values."""
    members = _added(component, labels, VarData)
    for member in members:
        member._value = member._lb = member._ub = None
        member._domain, member._fixed, member._stale = Reals, False, 0
    return members


def add_expressions(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Without bodies."""
    members = _added(component, labels, ExpressionData)
    for member in members:
        member.set_value(None)
    return members


def _added(component: Any, labels: Sequence[Any], kind: Any) -> list[Any]:
    owner, members = weakref.ref(component), list(map(object.__new__, [kind] * len(labels)))
    for member, label in zip(members, labels, strict=True):
        member._component, member._index = owner, label
    component._data.update(zip(labels, members, strict=True))
    return members


def members_of(component: Any) -> list[Any]:
    """In the order in which they were made."""
    return list(component._data.values())


def set_parameters(parameters: Sequence[Any], values: Sequence[float]) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        parameter._value = value


def set_ranges(variables: Sequence[Any], *columns: Sequence[float]) -> None:
    """Of new variables, from their lower bounds, upper bounds, values, and whether they are fixed."""
    flag = StaleFlagManager.get_flag(0)
    for variable, low, high, value, is_fixed in zip(variables, *columns, strict=True):
        variable._lb, variable._ub = None if low == -math.inf else low, None if high == math.inf else high
        variable._value, variable._fixed, variable._stale = value, is_fixed != 0, flag


def plain_ranges(variables: Sequence[Any]) -> list[tuple[Any, Any]] | None:
    """Each one's bounds, or its value twice if it is fixed. None unless all are real, with finite numbers or None."""
    if set(map(type, variables)) != {VarData} or set(map(id, map(attrgetter("_domain"), variables))) != {id(Reals)}:
        return None
    pairs = [(each._value, each._value) if each._fixed else (each._lb, each._ub) for each in variables]
    sides = list(chain.from_iterable(pairs))
    return pairs if set(map(type, sides)) <= PLAIN and math.isfinite(sum(filter(None, sides))) else None


def are_active(constraints: Iterable[Any]) -> list[bool]:
    return list(map(attrgetter("_active"), constraints))


def owners_of(members: Iterable[Any]) -> list[int]:
    """Equal for those of one component, since they share one weak reference to it."""
    return list(map(id, map(attrgetter("_component"), members)))


def bounds_of(variable: Any) -> tuple[Any, Any]:
    if variable.__class__ is VarData and variable._domain is Reals:
        low, high = variable._lb, variable._ub
        if (low is None or (low.__class__ is float and math.isfinite(low))) and (
            high is None or (high.__class__ is float and math.isfinite(high))
        ):
            return low, high
    return variable.bounds


def plain_values(parts: Iterable[Any]) -> list[float | None]:
    """Of the parameters that hold a float, and None for all else."""
    return [part._value if part.__class__ is ParamData and part._value.__class__ is float else None for part in parts]
