"""What risk and reinforcement need of a plan beyond its row: where load goes, why, and what relief is worth."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, complexes, polar
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.ratings import ratings
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Solution
from pyomo_slpas.shedding.limits import balance_prices, rating_prices, voltage_pressure
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.records import LOSSES
from pyomo_slpas.studies.results import Row

CAUSES = ("generation", "disconnection", "ratings", "voltage")


class Prices(NamedTuple):
    """Severity for each MW and MVAr, and for each MVA of a rating."""

    buses: Complexes
    ratings: Floats
    voltages: Complexes  # at which they hold; 0 at a dark bus


@dataclass(frozen=True, kw_only=True)
class DetailedRow(Row):
    shed_mw: tuple[float, ...] = ()  # at each of `shed_buses`
    causes: tuple[float, ...] = (0.0,) * len(CAUSES)  # MW
    prices: Prices | None = None  # None where the power flow has said all


def detailed(row: Row, plan: Plan, solved: tuple[Blueprint, Outcome] | None) -> DetailedRow:
    """The model must still hold the plan."""
    losses = tuple(each.mw for each in plan.actions if each.kind in LOSSES and (each.mw or each.mvar))
    cut_off, point = plan.load_disconnected_mw or 0.0, plan.operating_point
    if solved is None or point is None:
        return DetailedRow(**vars(row), shed_mw=losses, causes=(0.0, cut_off, 0.0, 0.0))
    voltages = polar(point.bus[:, Bus.VM], point.bus[:, Bus.VA]) * solved[0].scenario.live.in_service
    prices = Prices(complexes(*balance_prices(*solved)), rating_prices(*solved), voltages)
    lacking, shed = _lack_of_generation(solved[0]), sum(losses) - cut_off
    lacking = shed if lacking > shed - NEGLIGIBLE * point.base_mva else lacking
    rest = (shed - lacking, 0.0) if _is_for_ratings(*solved, prices) else (0.0, shed - lacking)
    return DetailedRow(**vars(row), shed_mw=losses, causes=(lacking, cut_off, *rest), prices=prices)


def _lack_of_generation(blueprint: Blueprint) -> float:
    """The MW that each island would still shed if all its spare capacity could be delivered."""
    scenario, solution = blueprint.scenario, Solution(blueprint)
    if "pg" not in blueprint.families:
        return 0.0
    asked, is_fed = scenario.asked, ~scenario.disconnected
    shed = solution.values("shed") * np.maximum(asked.demand.real, 0) * solution.base * is_fed
    spare = asked.generator_sum(scenario.case.gen[:, Gen.PMAX] - solution.values("pg") * solution.base) * is_fed
    return float(np.maximum(np.bincount(asked.island, shed - spare), 0).sum())


def _is_for_ratings(blueprint: Blueprint, outcome: Outcome, prices: Prices) -> bool:
    """Whether 1% more of each rating would save more than 0.01 p.u. more of each voltage range."""
    case = blueprint.scenario.case
    limits = np.nan_to_num(ratings(case, blueprint.scenario.policy.rating), posinf=0) / case.base_mva
    return bool(prices.ratings @ limits > max(abs(voltage_pressure(blueprint, outcome)).sum(), NEGLIGIBLE))
