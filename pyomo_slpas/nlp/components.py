"""The parts of a model that a solver sees, and the refusal of those that it cannot take."""

from collections.abc import Iterable, Set
from typing import Any

from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.suffix import SuffixFinder

from pyomo_slpas.templates.internals import members_of

GREY_BOX = "ExternalGreyBoxBlock"
_HARMLESS = (Block, Constraint, Objective, Suffix)
_UNDISCRETIZED = ("DerivativeVar", "Integral")


def active_constraints(model: Any, but: Set[int] = frozenset()) -> list[Any]:
    """Without those of these ids. Pyomo's own listing is slow, and often those are all."""
    if but and all(but >= set(map(id, members_of(each))) for each in model.component_objects(Constraint, active=True)):
        return []
    return [row for row in model.component_data_objects(Constraint, active=True) if id(row) not in but]


def active_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True, descend_into=True))
    if len(objectives) > 1:
        names = ", ".join(f"'{objective.name}'" for objective in objectives[:5])
        raise IncompatibleModelError(f"the model has {len(objectives)} active objectives ({names}); keep one")
    return objectives[0] if objectives else None


def check_kinds(model: Any) -> set[str]:
    """Refuse active components that a continuous solver would have to ignore. Returns all kinds' names."""
    if not isinstance(model, BlockData):
        raise IncompatibleModelError(f"slpas solves a ConcreteModel or a Block, not a {type(model).__name__}")
    if model.parent_component() is not None and not model.is_constructed():  # a member's clone has none
        raise IncompatibleModelError(f"the model '{model.name}' is abstract; solve model.create_instance()")
    kinds = model.collect_ctypes(active=True)
    for kind in kinds:
        name = kind.__name__
        if name in _UNDISCRETIZED or (issubclass(kind, ActiveComponent) and kind not in _HARMLESS and name != GREY_BOX):
            for part in model.component_data_objects(kind, active=True):
                raise IncompatibleModelError(f"'{part.name}' is a {name}, which must be transformed away first")
    return {kind.__name__ for kind in kinds}


def check_continuous(variables: Iterable[Any]) -> None:
    continuous = set()
    for variable in variables:
        if id(variable.domain) in continuous or variable.fixed:
            continue
        if not variable.is_continuous():
            raise IncompatibleModelError(
                f"the variable '{variable.name}' is {variable.domain} and free; "
                "slpas solves continuous models, so fix it or relax its domain"
            )
        continuous.add(id(variable.domain))


def scaling_factors(model: Any, parts: list[Any]) -> list[float] | None:
    """Each part's entry in a `scaling_factor` suffix, or None if the model has no such suffix."""
    suffixes = model.component_objects(Suffix, active=True)
    if not any(suffix.local_name == "scaling_factor" and suffix.export_enabled() for suffix in suffixes):
        return None
    finder = SuffixFinder("scaling_factor", 1.0, model)
    return [float(finder.find(part)) for part in parts]
