"""All that touches Pyomo's private parts. Its slots halve the time to build and extract a model.

Pyomo has changed them before. So they are tried once, on a small model, and public calls serve if anything differs.
The `add_` functions fill a component that has no members yet, and return them in the order of their labels.
"""

import math
import weakref
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from pyomo.common.dependencies import DeferredImportCallbackFinder
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, Param, Reals, Var, value
from pyomo.core.base.external import PythonCallbackFunction
from pyomo.core.staleflag import StaleFlagManager

from pyomo_slpas.templates.deferred import Definition

PLAIN = {float, int, type(None)}
KINDS: dict[Any, type] = {}  # of each component's members
_DEFERRED: dict[Any, type] = {}  # for each kind, one whose body is a `Definition`
uses_slots = True


def add_constraints(component: Any, labels: Sequence[Any], definitions: Iterable[Definition]) -> list[Any]:
    if not uses_slots:
        for label, definition in zip(labels, definitions, strict=True):
            is_free = definition.low is None and definition.high is None
            component[label] = (None, definition.for_pyomo(), math.inf) if is_free else definition.for_pyomo()
        return members_of(component)
    members = _added(component, labels, _DEFERRED[KINDS[Constraint]])
    for member, definition in zip(members, definitions, strict=True):
        member._active, member.definition = True, definition
    return members


def add_parameters(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Mutable, and 0."""
    if not uses_slots:
        component.store_values(dict.fromkeys(labels, 0.0))
        return [component[label] for label in labels]
    set_parameters(members := _added(component, labels, KINDS[Param]), [0.0] * len(labels))
    return members


def add_variables(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Real and free, without bounds or values."""
    if not uses_slots:
        return [component[label] for label in labels]
    members = _added(component, labels, KINDS[Var])
    for member in members:
        member._value = member._lb = member._ub = None
        member._domain, member._fixed, member._stale = Reals, False, 0
    return members


def add_expressions(component: Any, labels: Sequence[Any]) -> list[Any]:
    """Without bodies."""
    members = (
        _added(component, labels, KINDS[Expression]) if uses_slots else [component.add(each, 0) for each in labels]
    )
    for member in members:
        member.set_value(None)
    return members


def _added(component: Any, labels: Sequence[Any], kind: Any) -> list[Any]:
    owner, members = weakref.ref(component), list(map(object.__new__, [kind] * len(labels)))
    for member, label in zip(members, labels, strict=True):
        member._component, member._index = owner, label
    component._data.update(zip(labels, members, strict=True))
    return members


def define(owner: Any, definition: Definition) -> None:
    """Give an objective or a named expression its body. Whatever reads or sets that makes it ordinary again."""
    if uses_slots:
        owner.__class__, owner.definition = _DEFERRED[owner.__class__], definition
    else:
        definition.expand_into(owner)


def is_deferred(kind: type) -> bool:
    return kind in _DEFERRED.values()


def definition_of(owner: Any) -> Any:
    """What a constraint, an objective or a named expression says, for `is_same`. It expands nothing."""
    return owner.definition if is_deferred(owner.__class__) else owner.expr


def members_of(component: Any) -> list[Any]:
    return list((component._data if uses_slots else component).values())


def set_parameters(parameters: Sequence[Any], values: Sequence[float]) -> None:
    for parameter, number in zip(parameters, values, strict=True):
        if uses_slots:
            parameter._value = number
        else:
            parameter.set_value(number)


def set_ranges(variables: Sequence[Any], *columns: Sequence[float]) -> None:
    """Of new variables, from their lower bounds, upper bounds, values, and whether they are fixed."""
    flag = StaleFlagManager.get_flag(0)
    for variable, low, high, number, is_fixed in zip(variables, *columns, strict=True):
        if uses_slots:
            variable._lb, variable._ub = None if low == -math.inf else low, None if high == math.inf else high
            variable._value, variable._fixed, variable._stale = number, is_fixed != 0, flag
        else:
            variable.bounds, variable.fixed = (low, high), is_fixed != 0
            variable.set_value(number, skip_validation=True)


def plain_ranges(variables: Sequence[Any]) -> list[tuple[Any, Any]] | None:
    """Each one's bounds, or its value twice if it is fixed. None unless all are real, with finite numbers or None."""
    if not uses_slots or set(map(type, variables)) != {KINDS[Var]}:
        return None
    if set(map(id, map(attrgetter("_domain"), variables))) != {id(Reals)}:
        return None
    pairs = [(each._value, each._value) if each._fixed else (each._lb, each._ub) for each in variables]
    sides = list(chain.from_iterable(pairs))
    return pairs if set(map(type, sides)) <= PLAIN and math.isfinite(sum(filter(None, sides))) else None


def plain_values(parts: Iterable[Any]) -> list[float | None]:
    """Of the parameters that hold a float, and None for all else."""
    kind: Any = KINDS[Param] if uses_slots else None
    return [part._value if part.__class__ is kind and part._value.__class__ is float else None for part in parts]


def is_python_callback(expression: Any) -> bool:
    return isinstance(getattr(expression, "_fcn", None), PythonCallbackFunction)


def solution_entries(solution: Any, kind: str) -> dict[int, Any]:
    """Where a `ModelSolution` keeps its variables or its constraints."""
    return getattr(solution, "_entry", {}).get(kind, {})


def attach_symbols(results: Any, symbols: Any) -> None:
    """Where `model.solutions.load_from` looks for them, as all of Pyomo's own solvers set it."""
    results._smap_id, results._smap = symbols and id(symbols), symbols


def forget_import_hook(module: str) -> None:
    getattr(DeferredImportCallbackFinder, "_callbacks", {}).pop(module, None)


def _deferring(plain: Any) -> type:
    """Stands in for the one slot in which the plain class keeps its body, and keeps a `Definition` there."""
    slot = getattr(plain, plain.__slots__[0])

    def read(owner: Any) -> Any:
        definition, owner.__class__ = slot.__get__(owner), plain
        definition.expand_into(owner)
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


def _slots_are_as_assumed() -> bool:
    """Writes a model through them, and reads it back through a copy and the public calls."""
    plain, model = ConcreteModel(), ConcreteModel()
    plain.x, plain.p, plain.e = Var([1]), Param([1], mutable=True, initialize=0), Expression([1], initialize=0)
    plain.c, plain.o = Constraint([1], rule={1: plain.x[1] == 0}), Objective(expr=0)
    KINDS.update({each.ctype: type(each[1]) for each in (plain.x, plain.p, plain.e, plain.c)})
    try:
        _DEFERRED.update({kind: _deferring(kind) for kind in (KINDS[Constraint], KINDS[Expression], type(plain.o))})
        model.x, model.p, model.c = Var([1], dense=False), Param([1], mutable=True), Constraint([1])
        model.e, model.o = Expression([1], rule={}), Objective(expr=0)
        (x,), (p,), (e,) = add_variables(model.x, [1]), add_parameters(model.p, [1]), add_expressions(model.e, [1])
        template: Any = SimpleNamespace(expressions=[p * x])
        add_constraints(model.c, [1], [Definition(template, 0, 5.0, 7.0)])
        define(e, Definition(template, 0))
        define(model.o, Definition(template, 0))
        set_parameters([p], [2.0])
        set_ranges([x], [1.0], [4.0], [3.0], [False])
        copy = model.clone()
        found = [copy.x[1].bounds, copy.x[1].fixed, copy.c[1].ub, copy.c[1].active, copy.c[1].name, plain_ranges([x])]
        found += [value(copy.c[1].body), value(copy.e[1]), value(copy.o), plain_values([p])]
    except Exception:  # whatever a new release of Pyomo makes of it
        return False
    return found == [(1, 4), False, 7, True, "c[1]", [(1, 4)], 6, 6, 6, [2]]


uses_slots = _slots_are_as_assumed()
