"""From a case and a planner's settings to a model."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, edited, with_voltage_limits
from pyomo_slpas.grid.changes import with_conductance_as_load
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.grid.spans import too_wide
from pyomo_slpas.shedding.existing import tolerating
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation, Recipe, recipe_of
from pyomo_slpas.shedding.formulation.dispatch import check_ranges
from pyomo_slpas.shedding.formulation.model import blueprint_of, model_for, unshared
from pyomo_slpas.shedding.policy import Policy, make_policy, with_switching
from pyomo_slpas.shedding.scenario import Scenario


def build_model(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    priorities: Any = None,
    caps: Mapping[int, float] | None = None,
    weights: Mapping[str, float] | None = None,
    rating: str = "A",
    pickup: str = "reference",
    tolerate_existing: bool = False,
    shed_steps: int | Mapping[int, int] | None = None,
    max_shed_buses: int | None = None,
    controls: Iterable[str] | str = (),
) -> Any:
    """A plain `ConcreteModel`, in per unit, whose optimum is the least shedding.

    `formulation` is "operational", "basic", or a list of those and of pieces. `vmin` and `vmax`
    replace the file's limits. `priorities` and `caps` map bus numbers to a load's weight and to the
    largest share of it that may go; `priorities` may also be the path of a CSV file with both.
    `pickup` is who covers lost power before any action: the "reference", or all units if "shared".

    `tolerate_existing` widens the limits that the unchanged file's power flow breaks. A load goes in
    `shed_steps` equal blocks, at no more than `max_shed_buses` buses, and `controls` may list "taps",
    "phase-shifters" and "shunts". The model holds the relaxation of these three; `restore` takes the choices.
    """
    settings = {"priorities": priorities, "caps": caps, "weights": weights, "rating": rating, "pickup": pickup}
    settings |= {"shed_steps": shed_steps, "max_shed_buses": max_shed_buses, "controls": controls}
    return model_for(*posed(case, formulation, vmin, vmax, tolerate_existing=tolerate_existing, **settings))


def posed(
    case: Any,
    formulation: Formulation,
    vmin: float | None,
    vmax: float | None,
    *,
    tolerate_existing: bool = False,
    max_shed_buses: int | None = None,
    controls: Iterable[str] | str = (),
    **preferences: Any,
) -> tuple[Recipe, Scenario]:
    """All that a model is built from, checked."""
    case = with_voltage_limits(read_case(case), vmin, vmax)
    if "load_shedding" in (recipe := recipe_of(formulation)).names:
        case = with_conductance_as_load(case)
    policy = with_switching(make_policy(case, **preferences), max_shed_buses, controls)
    policy = dataclasses.replace(policy, voltage_limits=(vmin, vmax))
    if not (network := Network(case)).in_service.any():
        raise InputError(f"{case.path or case.name}: every bus is of type 4, so there is nothing to restore")
    if not recipe.is_the_papers:
        check_ranges(network)
    if tolerate_existing:
        case, tolerated = tolerating(case, policy, recipe.kept)
        policy = dataclasses.replace(policy, tolerated=tolerated)
    return recipe, Scenario.of(_on_the_near_side(case, policy) if too_wide(network).any() else case, policy)


def _on_the_near_side(case: Case, policy: Policy) -> Case:
    """From angles past the top of a power-angle curve, a solver would find the solution at which no grid can run."""
    return edited(case, "bus", slice(None), Bus.VA, policy.baseline.flow.network.case.bus[:, Bus.VA])


def model_of(source: Any, formulation: Any, vmin: float | None, vmax: float | None, settings: dict[str, Any]) -> Any:
    """A modeler's own model, or a new one that nobody else will see."""
    if not isinstance(source, BlockData):
        return unshared(build_model(source, formulation, vmin, vmax, **settings))
    is_its_own = formulation is DEFAULT or formulation == blueprint_of(source).recipe.title
    if not is_its_own or vmin is not None or vmax is not None or settings:
        raise InputError("a model already has its formulation and limits; give those to build_model")
    return source
