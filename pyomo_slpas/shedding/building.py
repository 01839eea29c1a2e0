"""From a case and a planner's settings to a model."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import with_voltage_limits
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.shedding.existing import tolerating
from pyomo_slpas.shedding.formulation.catalog import Formulation, recipe_of
from pyomo_slpas.shedding.formulation.model import model_for
from pyomo_slpas.shedding.policy import make_policy, with_switching
from pyomo_slpas.shedding.scenario import Scenario


def build_model(
    case: Any,
    formulation: Formulation = "basic",
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    priorities: Any = None,
    caps: Mapping[int, float] | None = None,
    weights: Mapping[str, float] | None = None,
    rating: str = "A",
    tolerate_existing: bool = False,
    shed_steps: int | Mapping[int, int] | None = None,
    max_shed_buses: int | None = None,
    controls: Iterable[str] | str = (),
) -> Any:
    """A plain `ConcreteModel`, in per unit, whose optimum is the least shedding.

    `formulation` is "basic", "operational", or a list of those and of pieces. `vmin` and `vmax`
    replace the file's limits. `priorities` and `caps` map bus numbers to a load's weight and to the
    largest share of it that may go; `priorities` may also be the path of a CSV file with both.

    `tolerate_existing` widens the limits that the unchanged file's power flow breaks. A load goes in
    `shed_steps` equal blocks, at no more than `max_shed_buses` buses, and `controls` may list "taps",
    "phase-shifters" and "shunts". The model holds the relaxation of these three; `restore` takes the choices.
    """
    case = with_voltage_limits(read_case(case), vmin, vmax)
    policy = make_policy(case, priorities, caps, weights, rating, shed_steps)
    policy = with_switching(policy, max_shed_buses, controls)
    if not Scenario.of(case, policy).asked.in_service.any():
        raise InputError(f"{case.path or case.name}: every bus is of type 4, so there is nothing to restore")
    recipe = recipe_of(formulation)
    if tolerate_existing:
        case, tolerated = tolerating(case, recipe.names, policy.rating)
        policy = dataclasses.replace(policy, tolerated=tolerated)
    return model_for(recipe, Scenario.of(case, policy))
