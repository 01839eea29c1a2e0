"""Which voltages are held, and whose reactive power holds them."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, sum_by
from pyomo_slpas.grid.case import bus_rows
from pyomo_slpas.grid.columns import Bus, DcLine, Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.network import Network


class Regulation(NamedTuple):
    """By bus. As many voltages are `held` as there are free reactive outputs, so a power flow is square.

    A regulating bus is `alone` at its target, or has a `share` of what several supply together, or
    else follows: another holds the same node, and it stays at its filed output.
    """

    regulating: Mask  # it has a unit or a DC terminal that regulates
    target: Ints
    held: Mask
    set_point: Floats  # where held; elsewhere the file's voltage
    alone: Mask
    share: Floats


def filed_targets(network: Network) -> Ints:
    """By bus, the bus that its units are told to regulate."""
    target = np.arange(network.size)
    remote = network.regulates & (network.units[:, UnitDetail.IS_REMOTE] > 0)
    target[network.gen_bus[remote]] = bus_rows(network.case, network.units[remote, UnitDetail.TARGET])
    return target


def share_weights(network: Network) -> Floats:
    """By bus, its weight among those that regulate one bus together."""
    weights = np.zeros(network.size)
    weights[network.gen_bus[network.regulates]] = network.units[network.regulates, UnitDetail.SHARE]
    return np.where(weights > 0, weights, 1.0)


def regulation(network: Network, plants: Mask | None = None) -> Regulation:
    """A unit cut off from its remote bus regulates its own. At one bus, a unit's set point beats a terminal's.

    The `plants` are the paper's, unless they are given.
    """
    case, own, plants = network.case, np.arange(network.size), network.is_plant if plants is None else plants
    terminals = network.dc_ends[network.dc_regulates]
    asked = case.bus[:, Bus.VM].copy()
    asked[terminals] = case.dcline[:, [DcLine.VF, DcLine.VT]].T[network.dc_regulates]
    for units in (network.load_on & plants[network.gen_bus], network.regulates):
        asked[network.gen_bus[units]] = case.gen[units, Gen.VG]
    regulating = plants.copy()
    regulating[terminals] = True
    filed = filed_targets(network)
    if not network.is_short.any() and np.array_equal(filed, own):
        return Regulation(regulating, own, regulating, asked, regulating, np.zeros(network.size))

    target = np.where(network.island[filed] == network.island, filed, own)
    # Of those who want one node, a reference bus leads, then a unit that regulates where it was told to.
    rank = 4 * network.swing + 2 * plants + (target == filed)
    leaders = network.leading_buses(regulating, rank, network.node[target])
    held, set_point = np.zeros(network.size, dtype=bool), case.bus[:, Bus.VM].copy()
    held[target[leaders]], set_point[target[leaders]] = True, asked[leaders]
    members = leaders | (regulating & held[target] & (target == filed) & plants)
    members &= leaders | np.isin(target, target[leaders & (target == filed) & plants])
    alone = members & (sum_by(target, members, network.size)[target] == 1)
    weights = share_weights(network) * (members & ~alone)
    share = weights / np.where(weights > 0, sum_by(target, weights, network.size)[target], 1.0)
    return Regulation(regulating, target, held, set_point, alone, share)
