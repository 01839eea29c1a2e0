"""Which islands an outage leaves alive, and whose output covers what each of them lacks."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.flow.sharing import Sharing
from pyomo_slpas.grid.network import Network

PICKUPS = ("reference", "shared")
LARGEST = 1e7  # p.u.: stands for an endless capacity, as a weight


def most_drawn(network: Network) -> Floats:
    """By bus, the MW that its island can take, before losses."""
    case = network.case
    drawn = (np.maximum(network.demand.real, 0) + np.maximum(-network.dc_injection.real, 0)) * case.base_mva
    drawn += np.maximum(case.bus[:, Bus.GS], 0) + network.generator_sum(np.maximum(-case.gen[:, Gen.PMIN], 0))
    return network.island_sum(drawn)


def without_load(network: Network) -> Mask:
    """The islands with nothing to serve. A grid that has no load at all still runs."""
    is_idle = (most_drawn(network) == 0) & (network.island_sum(network.demand != 0) == 0)
    return is_idle & ~((network.island == network.main_island) & (network.island_sum(network.is_slack) > 0))


def cannot_run(network: Network) -> Mask:
    """The buses of islands that have no generator, no active power or no load."""
    supply = network.generator_sum(np.maximum(network.case.gen[:, Gen.PMAX], 0))
    supply += np.maximum(network.dc_injection.real, 0) + np.maximum(-network.demand.real, 0)
    is_unsupplied = (network.island_sum(network.has_generator) == 0) | (network.island_sum(supply) == 0)
    return (is_unsupplied | without_load(network)) & network.in_service


class Pickup(NamedTuple):
    units: Mask  # by generator
    sharing: Sharing  # by generator too, with nothing for the others; its groups are reference buses

    @classmethod
    def of(cls, network: Network, *, is_shared: bool) -> "Pickup":
        """An island that has lost its reference gets its largest plant as one."""
        gen, references = network.case.gen / network.case.base_mva, network.angle_reference
        of_node, of_island = np.full((2, network.size), -1)
        of_node[network.node[references]] = np.flatnonzero(references)
        leading = network.leading_buses(references, prefer=np.zeros(network.size, dtype=int))
        of_island[network.island[leading]] = np.flatnonzero(leading)
        own = of_node[network.node[network.gen_bus]]
        is_reference = (own >= 0) & np.where(network.swing[own], network.balances, network.energizes)
        units = is_reference | (network.energizes & is_shared)
        group = np.where(is_reference, own, of_island[network.island[network.gen_bus]])
        # Nobody moves a unit into limits that the file has it outside of. A reference's filed output means nothing.
        low = np.where(is_reference, gen[:, Gen.PMIN], np.minimum(gen[:, Gen.PMIN], gen[:, Gen.PG]))
        high = np.where(is_reference, gen[:, Gen.PMAX], np.maximum(gen[:, Gen.PMAX], gen[:, Gen.PG]))
        weight = np.clip(high, 0, LARGEST)
        base, weight, low, high = np.where(units, [gen[:, Gen.PG], weight, low, high], 0.0)
        return cls(units, Sharing(group, base, weight, low, high, is_reference))
