"""A case under other loads, with its generation following them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, sum_by
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, buses_in, edited, with_loads_scaled
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.flow.pickup import Pickup
from pyomo_slpas.grid.flow.power_flow import power_flow
from pyomo_slpas.grid.network import Network


class LoadChange(NamedTuple):
    """Of the load in an "area" or a "zone", at a "bus", or in "all" the grid: "times" a factor, "to" or "by" MW."""

    where: str
    number: int
    how: str
    value: float
    keeps_mvar: bool = False


class LoadScenario(NamedTuple):
    label: str
    changes: tuple[LoadChange, ...]

    def applied_to(self, case: Case) -> Case:
        """The power flow shares out the change of the losses too, where it has a solution."""
        before = power_flow(case)
        case = followed(edited(case, "gen", slice(None), Gen.PG, before.network.case.gen[:, Gen.PG]), self.changes)
        return edited(case, "gen", slice(None), Gen.PG, power_flow(case, "shared", before).network.case.gen[:, Gen.PG])


def with_changes(case: Case, changes: Sequence[LoadChange]) -> Case:
    for where, number, how, value, keeps_mvar in changes:
        chosen = buses_in(case, where, [number]) if where != "all" else np.ones(len(case.bus), dtype=bool)
        if how != "times":
            now, value = float(_loads(Network(case))[chosen].sum()), float(value)
            if not now and value:
                raise InputError(f"{where} {number} has no load to scale to {value:g} MW")
            value = (value + now * (how == "by")) / (now or 1)
        if value < 0:
            raise InputError(f"the load of {where} {number} would change its sign")
        factors = np.where(chosen, value, 1.0)
        case = with_loads_scaled(case, factors, np.ones(len(factors)) if keeps_mvar else factors)
    return case


def followed(case: Case, changes: Sequence[LoadChange]) -> Case:
    """In each island, the running machines take the change by their Pmax, within their limits."""
    before, after = Network(case), Network(with_changes(case, changes))
    units, sharing = Pickup.of(before, is_shared=True)
    islands, rise = before.island[before.gen_bus], (_loads(after) - _loads(before)) / case.base_mva
    sharing = sharing._replace(group=np.where(units, islands, before.size))
    totals = sharing.total(sharing.base) + sum_by(before.island, rise, before.size)[islands] * units
    return edited(after.case, "gen", units, Gen.PG, sharing.split(totals)[0][units] * case.base_mva)


def _loads(network: Network) -> Floats:
    """By bus, in MW."""
    return network.demand.real * network.in_service * network.case.base_mva
