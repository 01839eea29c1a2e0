"""From a case and a planner's settings to a model."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.formulation.model import blueprint_of, model_for, unshared
from pyomo_slpas.shedding.request import Request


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
    **settings: Any,
) -> Any:
    """A plain `ConcreteModel`, in per unit, whose optimum is the least shedding.

    `formulation` is "operational", "basic", or a list of those and of pieces. `vmin` and `vmax`
    replace the file's limits. `priorities` and `caps` map bus numbers to a load's weight and to the
    largest share of it that may go; `priorities` may also be the path of a CSV file with both.
    `pickup` is who covers lost power before any action: the "reference", or all units if "shared".

    `tolerate_existing` widens the limits that the unchanged file's power flow breaks. A load goes in
    `shed_steps` equal blocks, at no more than `max_shed_buses` buses, and `controls` may list "taps",
    "phase-shifters" and "shunts". The model holds the relaxation of these three; `restore` takes the choices.

    Further `settings` are `close_branch`, `max_switchings` for the control "switches", and the limits of a damaged
    case: `emergency_rating`, `emergency_vmin`, `emergency_vmax`, `emergency_voltages` and `max_voltage_drop`.
    """
    settings |= {"priorities": priorities, "caps": caps, "weights": weights, "rating": rating, "pickup": pickup}
    settings |= {"shed_steps": shed_steps, "max_shed_buses": max_shed_buses, "controls": controls}
    request = Request.of(case, formulation, vmin, vmax, tolerate_existing=tolerate_existing, **settings)
    return model_for(request.recipe, request.scenario())


def model_of(source: Any, formulation: Any, vmin: float | None, vmax: float | None, settings: dict[str, Any]) -> Any:
    """A modeler's own model, or a new one that nobody else will see."""
    if not isinstance(source, BlockData):
        return unshared(build_model(source, formulation, vmin, vmax, **settings))
    is_its_own = formulation is DEFAULT or formulation == blueprint_of(source).recipe.title
    if not is_its_own or vmin is not None or vmax is not None or settings:
        raise InputError("a model already has its formulation and limits; give those to build_model")
    return source
