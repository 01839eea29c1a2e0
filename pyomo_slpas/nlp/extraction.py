"""What is taken from a model: its expressions once, and its numbers whenever they change."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.numeric_types import value
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base.constraint import ConstraintData

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.nlp import components
from pyomo_slpas.nlp.tape import Tape
from pyomo_slpas.nlp.template_walker import TemplateWalker
from pyomo_slpas.nlp.walker import DeepWalker, ExternalFunctionError, Walker
from pyomo_slpas.templates.deferred import Definition, are_same, is_same
from pyomo_slpas.templates.internals import PLAIN, definition_of, plain_ranges, plain_values

_SLACK = 1e-8  # as in Pyomo's NL writer
_UNBOUNDED = np.array([[-np.inf], [np.inf]])

Chosen = list[int] | slice


class Extraction:
    """`switchable` variables and constraints stay in while fixed or inactive, through their bounds.

    Switching them then changes numbers only, so that the extraction and a solver's basis survive.
    """

    def __init__(self, model: Any, switchable: Sequence[Any] = ()) -> None:
        self.model = model
        self._switchable = {id(part): part for part in switchable}
        if components.GREY_BOX in components.check_kinds(model):
            raise ExternalFunctionError("the model has a grey-box block, which needs the evaluator 'asl'")
        self.objective = components.active_objective(model)
        self.constraints = self._listed_constraints()
        self._definitions = self._read_definitions()
        self._relations = _relations(self.constraints, self._definitions[1:])
        bodies = [0.0 if self.objective is None else self._definitions[0], *map(itemgetter(1), self._relations)]
        try:
            roots = _roots(walker := Walker(self._switchable), [self.objective, *self.constraints], bodies)
        except RecursionError:
            roots = _roots(walker := DeepWalker(self._switchable), [self.objective, *self.constraints], bodies)
        self.variables, variable_nodes = _in_declared_order(walker)
        self.tape = Tape(walker.graph, variable_nodes)
        self.roots = self.tape.place[roots]  # the objective's node, then the constraints'
        self._inputs, self._input_nodes = walker.inputs, self.tape.place[walker.input_nodes]
        self.fixed, self._named, self._conditions = walker.fixed, walker.named, walker.conditions
        self.start, self.bounds = np.zeros(len(self.variables)), np.zeros((2, len(self.variables)))
        self.row_bounds = np.zeros((2, len(self.constraints)))
        del walker
        self.read()

    def _listed_constraints(self) -> list[Any]:
        switched = [part for part in self._switchable.values() if isinstance(part, ConstraintData)]
        return switched + components.active_constraints(self.model, but=self._switchable.keys())

    def _read_definitions(self) -> list[Any]:
        objective = None if self.objective is None else definition_of(self.objective)
        return [objective, *map(definition_of, self.constraints)]

    def is_current(self) -> bool:
        return (
            components.GREY_BOX not in components.check_kinds(self.model)
            and components.active_objective(self.model) is self.objective
            and are_same(self.constraints, self._listed_constraints())
            and are_same(self._definitions, self._read_definitions())
            and all(is_same(body, definition_of(named)) for named, body in self._named)
            and all(variable.fixed for variable in self.fixed)
            and all(_is_fixed(bound) for row in self._derived_rows for bound in self._relations[row][::2])
            and not any(variable.fixed and id(variable) not in self._switchable for variable in self.variables)
            and all(bool(value(condition)) == taken for condition, taken in self._conditions)
        )

    def read(self, changed: Iterable[Any] | None = None) -> None:
        inputs: Chosen = slice(None)
        columns = rows = inputs
        if changed is not None:
            keys = [id(part) for part in changed]
            chosen = [[places[key] for key in keys if key in places] for places in self._places]
            inputs, columns, rows = chosen[0] + self._derived_inputs, chosen[1], chosen[2] + self._derived_rows
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        self.tape.values[self._input_nodes[inputs]] = _numbers(_taken(self._inputs, inputs))
        for variable in self.fixed:
            low, high = variable.bounds
            if (low is not None and variable.value < low - _SLACK) or (
                high is not None and variable.value > high + _SLACK
            ):
                raise InfeasibleConstraintException(
                    f"'{variable.name}' is fixed at {variable.value}, outside its bounds"
                )
        self._read_variables(columns)
        self._read_rows(rows)
        self.tape.update_constants()

    def _read_variables(self, columns: Chosen) -> None:
        if not (variables := _taken(self.variables, columns)):
            return
        if (pairs := plain_ranges(variables)) is None:
            components.check_continuous(variables)
            pairs = [(each.value,) * 2 if each.fixed else each.bounds for each in variables]
        self.bounds[:, columns] = _limits(pairs, variables)
        self.start[columns] = [variable.value or 0.0 for variable in variables]

    def _read_rows(self, rows: Chosen) -> None:
        if not (constraints := _taken(self.constraints, rows)):
            return
        relations = zip(_taken(self._relations, rows), constraints, strict=True)
        pairs = [(low, high) if row.active else (None, None) for (low, _, high), row in relations]
        if self._derived_rows:
            pairs = [
                (low if low is None else _number(low), high if high is None else _number(high)) for low, high in pairs
            ]
        self.row_bounds[:, rows] = _limits(pairs, constraints)

    @property
    def _parts(self) -> tuple[list[Any], ...]:
        return self._inputs, self.variables, self.constraints

    @cached_property
    def _places(self) -> list[dict[int, int]]:
        return [{id(part): index for index, part in enumerate(parts)} for parts in self._parts]

    @cached_property
    def _derived_inputs(self) -> list[int]:
        """Inputs that can change when some other component does."""
        return [index for index, part in enumerate(self._inputs) if part.is_expression_type()]

    @cached_property
    def _derived_rows(self) -> list[int]:
        """Rows with a limit that is no plain number."""
        relations = enumerate(self._relations)
        return [row for row, (low, _, high) in relations if low.__class__ not in PLAIN or high.__class__ not in PLAIN]

    def scaling(self, parts: list[Any]) -> Floats | None:
        factors = components.scaling_factors(self.model, parts)
        return None if factors is None else np.array(factors)


def _taken(parts: list[Any], chosen: Chosen) -> list[Any]:
    return parts[chosen] if isinstance(chosen, slice) else [parts[place] for place in chosen]


def _is_fixed(bound: Any) -> bool:
    return not hasattr(bound, "is_fixed") or bool(bound.is_fixed())


def _relations(constraints: list[Any], definitions: list[Any]) -> list[tuple[Any, Any, Any]]:
    return [
        (each.low, each, each.high) if each.__class__ is Definition else constraint.to_bounded_expression()
        for constraint, each in zip(constraints, definitions, strict=True)
    ]


def _roots(walker: Walker, owners: list[Any], bodies: list[Any]) -> Ints:
    templated = [body.__class__ is Definition for body in bodies]
    roots, is_plain = np.zeros(len(bodies), dtype=np.intp), ~np.array(templated)
    roots[is_plain] = [_root(walker, owners[place], bodies[place]) for place in is_plain.nonzero()[0].tolist()]
    try:
        roots[~is_plain] = walker.graph.nodes_of(TemplateWalker(walker).terms(list(compress(bodies, templated))))
    except IncompatibleModelError:
        for owner, body in compress(zip(owners, bodies, strict=True), templated):  # to find whose fault it is
            _root(walker, owner, body.template.expressions[body.row])
        raise
    return roots


def _root(walker: Walker, owner: Any, body: Any) -> int:
    try:
        return walker.graph.node_of(walker.term(body))
    except IncompatibleModelError as error:
        raise type(error)(f"'{owner.name}' {error}") from None


def _in_declared_order(walker: Walker) -> tuple[list[Any], list[int]]:
    """Variables grouped by their component, which keeps like columns together."""
    owners = [id(variable.parent_component()) for variable in walker.variables]
    ranks = {owner: rank for rank, owner in enumerate(dict.fromkeys(owners))}
    order = sorted(range(len(owners)), key=list(map(ranks.__getitem__, owners)).__getitem__)
    return list(map(walker.variables.__getitem__, order)), list(map(walker.variable_nodes.__getitem__, order))


def _numbers(parts: list[Any]) -> list[float]:
    return [_number(part) if plain is None else plain for part, plain in zip(parts, plain_values(parts), strict=True)]


def _number(part: Any) -> float:
    if part.__class__ is float or part.__class__ is int:
        return part
    try:
        return float(part(exception=False) if callable(part) else part)
    except (TypeError, ValueError, ArithmeticError):
        raise IncompatibleModelError(f"'{part}' is a parameter or is fixed, but has no numeric value") from None


def _limits(pairs: list[Any], owners: Iterable[Any]) -> Floats:
    sides = list(chain.from_iterable(pairs))
    limits = np.array(sides, dtype=float).reshape(-1, 2).T  # None becomes NaN
    if np.count_nonzero(np.isnan(limits)) > sides.count(None):
        owner = next(owner for owner, (low, high) in zip(owners, pairs, strict=True) if low != low or high != high)
        raise InputError(f"a bound of '{owner.name}' is NaN")
    return np.where(np.isnan(limits), _UNBOUNDED, limits)
