"""A case with a planner's settings, checked. The limits that it is held to depend on whether it is damaged."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, edited, with_voltage_limits
from pyomo_slpas.grid.changes import with_conductance_as_load
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.damage import lost_rows, repaired
from pyomo_slpas.grid.flow.power_flow import power_flow
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.grid.spans import too_wide
from pyomo_slpas.shedding.baseline import Baseline
from pyomo_slpas.shedding.emergency import Emergency
from pyomo_slpas.shedding.existing import tolerating
from pyomo_slpas.shedding.formulation.catalog import Formulation, Recipe, recipe_of
from pyomo_slpas.shedding.formulation.dispatch import check_ranges
from pyomo_slpas.shedding.policy import Policy, make_policy, with_switching
from pyomo_slpas.shedding.scenario import Scenario


class Request(NamedTuple):
    recipe: Recipe
    case: Case  # with its normal limits
    policy: Policy

    @classmethod
    def of(
        cls,
        case: Any,
        formulation: Formulation,
        vmin: float | None,
        vmax: float | None,
        *,
        close_branch: Any = (),
        tolerate_existing: bool = False,
        max_shed_buses: int | None = None,
        controls: Iterable[str] | str = (),
        max_switchings: int | None = None,
        emergency_rating: str | float | None = None,
        emergency_vmin: float | None = None,
        emergency_vmax: float | None = None,
        emergency_voltages: str | None = None,
        max_voltage_drop: str | float | None = None,
        **preferences: Any,
    ) -> "Request":
        recipe, case = recipe_of(formulation), read_case(case).close_branches(close_branch)
        for piece in recipe.own:
            if not isinstance(case := piece.extend(case), Case):
                raise InputError(f"{type(piece).__name__}.extend must return the case, not {case!r}")
        case = with_voltage_limits(case, vmin, vmax)
        policy = with_switching(make_policy(case, **preferences), max_shed_buses, controls, max_switchings)
        voltages = emergency_vmin, emergency_vmax, emergency_voltages, max_voltage_drop
        emergency, tolerated = Emergency.of(case, emergency_rating, *voltages), () if tolerate_existing else None
        policy = dataclasses.replace(policy, voltage_limits=(vmin, vmax), emergency=emergency, tolerated=tolerated)
        if not (network := Network(case)).in_service.any():
            raise InputError(f"{case.path or case.name}: every bus is of type 4, so there is nothing to restore")
        if not recipe.is_the_papers:
            check_ranges(network)
        return cls(recipe, case, policy)

    def scenario(self, *, is_damaged: bool | None = None) -> Scenario:
        """All that a model is built from. By default it `is_damaged` if it has lost anything that its file has."""
        case = with_conductance_as_load(self.case) if "load_shedding" in self.recipe.names else self.case
        policy = dataclasses.replace(self.policy, baseline=Baseline(case, self.policy.pickup))
        is_damaged = any(lost_rows(case, policy.baseline.case).values()) if is_damaged is None else is_damaged
        if emergency := policy.emergency if is_damaged else None:
            policy = dataclasses.replace(policy, rating=emergency.rating or policy.rating, normal=case)
            case = emergency.tables(case)
        if policy.tolerated is not None:
            case, tolerated = tolerating(case, policy, self.recipe.kept)
            policy = dataclasses.replace(policy, tolerated=tolerated)
        if emergency and emergency.has_a_drop:
            case = emergency.with_the_drop(case, power_flow(repaired(case), policy.pickup, policy.baseline.flow))
        return Scenario.of(_on_the_near_side(case, policy) if too_wide(Network(case)).any() else case, policy)


def _on_the_near_side(case: Case, policy: Policy) -> Case:
    """From angles past the top of a power-angle curve, a solver would find the solution at which no grid can run."""
    return edited(case, "bus", slice(None), Bus.VA, policy.baseline.flow.network.case.bus[:, Bus.VA])
