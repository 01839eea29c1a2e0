"""What the values of a model break as it stands, and which of its constraints bear on one grid."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.expr.visitor import identify_variables

from pyomo_slpas._util.wording import first_few
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprints_in
from pyomo_slpas.shedding.formulation.solution import Choices


def broken_bounds(model: Any) -> Iterator[str]:
    for component in model.component_objects(Var, active=True):
        for variable in component.values():
            if (value := variable.value) is None:
                continue
            if not _within(value, *variable.bounds):
                yield f"{variable.name} is outside its bounds"
            elif not variable.is_continuous() and abs(value - round(value)) > TOLERANCE:
                yield f"{variable.name} is not a whole number"


def fixed_outside_bounds(blueprint: Blueprint) -> list[str]:
    """Built-in variables, by name. Only a modeler's bound can leave one so, and a `Session` passes over it."""
    if not blueprint.may_have_edits:
        return []
    variables = (each for component in blueprint.components if component.ctype is Var for each in component.values())
    return [each.name for each in variables if each.fixed and not _within(each.value or 0.0, *each.bounds)]


def overruled(names: Iterable[str]) -> tuple[str, ...]:
    """The warning for those, if there are any."""
    shown = first_few(dict.fromkeys(names), 3)
    return (f"the bounds of {shown} do not hold, since a fixed variable keeps its value",) if shown else ()


def broken_constraints(constraints: Iterable[Any]) -> Iterator[str]:
    for constraint in constraints:
        if not _within(number(constraint.body), constraint.lb, constraint.ub):
            yield f"the constraint {constraint.name} does not hold"


def open_choices(blueprint: Blueprint) -> Iterator[str]:
    """A plain solve takes no yes-or-no choice, so its values may be those of a relaxation."""
    for piece in blueprint.own_pieces:
        piece.decide(choices := Choices(blueprint))
        if choices.need_a_solve:
            yield f"the piece {type(piece).__name__} has a choice left (slpas.restore(model) takes it)"


def constraints_around(solved: Any) -> Iterator[Any]:
    """The active constraints outside a block that was solved alone, where they use its variables."""
    top = solved.model() or solved
    if top is not solved:
        inside = {id(block) for block in solved.block_data_objects()}
        for constraint in top.component_data_objects(Constraint, active=True):
            if id(constraint.parent_block()) not in inside and any(
                id(variable.parent_block()) in inside for variable in identify_variables(constraint.body)
            ):
                yield constraint


def modelers_rows(blueprint: Blueprint, constraints: list[Any]) -> list[int]:
    """The positions of the constraints that are neither built in nor part of another grid's block."""
    block = blueprint.block
    lineage = set()
    while block is not None:
        lineage.add(id(block))
        block = block.parent_block()
    top = blueprint.block.model() or blueprint.block
    passed_over = {id(component) for component in blueprint.components}
    for other in blueprints_in(top):
        others = other.components if id(other.block) in lineage else other.block.component_objects(Constraint)
        passed_over.update(map(id, others))
    return [row for row, constraint in enumerate(constraints) if id(constraint.parent_component()) not in passed_over]


def _within(value: float, low: float | None, high: float | None) -> bool:
    slack = TOLERANCE * max(1, abs(value))
    return value - value == 0 and (low is None or value >= low - slack) and (high is None or value <= high + slack)
