"""Makes and reads many members of Pyomo's components, without the checks that Pyomo would repeat for each.

The `add_` functions fill a component that has no members yet, and return them in the order of their labels.
"""

import math
import weakref
from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core import Reals
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from pyomo_slpas.templates.deferred import DeferredConstraintData, Definition


def add_constraints(component: Any, labels: Sequence[Any], definitions: Iterable[Definition]) -> list[Any]:
    members = _added(component, labels, DeferredConstraintData)
    for member, definition in zip(members, definitions, strict=True):
        member._active, member.definition = True, definition
    return members


def add_parameters(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Mutable, and 0."""
    members = _added(component, labels, ParamData)
    component.store_values(0.0, check=False)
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
