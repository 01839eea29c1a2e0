"""Checks an operating point against the AC equations and the limits, apart from any model."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complex_sum_by, complexes, polar
from pyomo_slpas.grid.capability import curve_limits
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Bus, DcLine, Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.network import Network, angle_limits, turns_ratios
from pyomo_slpas.grid.ratings import rated_flows, ratings
from pyomo_slpas.grid.wiring import Wiring

TOLERANCE = 1e-6  # p.u., and radians


class Audit(NamedTuple):
    """By how much each row of a table breaks each rule, in p.u. or radians; 0 where it holds."""

    mismatch: Floats  # by bus
    voltage: Floats  # by bus
    active: Floats  # by generator
    reactive: Floats  # by generator
    apparent: Floats  # by generator
    drop: Floats  # by branch: Ohm's law across a short one
    rating: Floats  # by branch
    angle: Floats  # by branch
    terminal: Floats  # by DC line: the reactive limits of the ends that regulate


def audit(case: Case, rating: str = "A", currents: Complexes | None = None) -> Audit:
    """Audit the voltages and outputs in the case's own tables. `currents`, by branch, are those of the short ones."""
    network = Network(case)
    bus, gen, base, line = case.bus, case.gen, case.base_mva, case.dcline
    flows = branch_flows(network, currents)
    angles = np.radians(bus[:, Bus.VA][network.from_bus] - bus[:, Bus.VA][network.to_bus])
    most_mva = network.units[:, UnitDetail.MVA]
    apparent = np.where(most_mva > 0, np.maximum(np.hypot(gen[:, Gen.PG], gen[:, Gen.QG]) - most_mva, 0), 0)
    terminals, (low, high) = np.zeros((2, 0)), curve_limits(case, gen[:, Gen.PG])
    if len(line):
        terminals = _excess(line[:, [DcLine.QF, DcLine.QT]].T, *terminal_limits(case)) * network.dc_regulates
    return Audit(
        mismatch=np.abs(imbalance(network, flows)) * network.in_service,
        voltage=_excess(bus[:, Bus.VM], bus[:, Bus.VMIN], bus[:, Bus.VMAX]) * network.in_service,
        active=_excess(gen[:, Gen.PG], gen[:, Gen.PMIN], gen[:, Gen.PMAX]) / base * network.gen_on,
        reactive=_excess(gen[:, Gen.QG], np.maximum(gen[:, Gen.QMIN], low), np.minimum(gen[:, Gen.QMAX], high))
        / base
        * network.gen_on,
        apparent=apparent / base * network.gen_on,
        drop=_drops(network, currents),
        rating=np.maximum(rated_flows(case, flows, rating) - ratings(case, rating), 0) / base,
        angle=_excess(angles, *angle_limits(case)) * network.branch_on,
        terminal=terminals.max(axis=0) / base,
    )


def terminal_limits(case: Case) -> tuple[Floats, Floats]:
    """The least and the most MVAr, by end and DC line."""
    low, high = (case.dcline[:, columns].T for columns in ([DcLine.QMINF, DcLine.QMINT], [DcLine.QMAXF, DcLine.QMAXT]))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def end_voltages(network: Network) -> tuple[Complexes, Complexes]:
    """At the two ends of each branch's series impedance, so behind its ideal transformer."""
    voltage = polar(network.case.bus[:, Bus.VM], network.case.bus[:, Bus.VA])
    return voltage[network.from_bus] / turns_ratios(network.case), voltage[network.to_bus]


def branch_flows(network: Network, currents: Complexes | None = None) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end."""
    bus = network.case.bus
    return flows_at(network.wiring, bus[:, Bus.VM], bus[:, Bus.VA], currents, network.branch_on)


def flows_at(
    wiring: Wiring, vm: Floats, degrees: Floats, currents: Complexes | None, on: Mask
) -> tuple[Complexes, Complexes]:
    """Of several states, row by row."""
    voltage, squares, (from_shunt, to_shunt) = polar(vm, degrees), vm**2, wiring.shunts_of_ends
    sending = voltage.take(wiring.from_bus, axis=-1) * (1 / wiring.turns_ratios)
    receiving = voltage.take(wiring.to_bus, axis=-1)
    current = (sending - receiving) * wiring.series_admittances
    current = np.conj(current if currents is None else np.where(wiring.is_short, currents, current))
    entering = sending * current + from_shunt * squares.take(wiring.from_bus, axis=-1)
    leaving = to_shunt * squares.take(wiring.to_bus, axis=-1) - receiving * current
    entering[~on] = leaving[~on] = 0
    return entering, leaving


def load_drawn(network: Network) -> Complexes:
    """By bus, at its voltage."""
    vm, (current, impedance) = network.case.bus[:, Bus.VM], network.dependent_demand
    if not len(network.case.details.load):
        return network.demand
    return network.demand + current * (vm - 1) + impedance * (vm**2 - 1)


def imbalance(network: Network, flows: tuple[Complexes, Complexes]) -> Complexes:
    """By bus, what its branches, shunt and loads take beyond what is supplied."""
    bus, size = network.case.bus, network.size
    shunt = complexes(bus[:, Bus.GS], -bus[:, Bus.BS]) / network.case.base_mva * bus[:, Bus.VM] ** 2
    branches = complex_sum_by(network.from_bus, flows[0], size) + complex_sum_by(network.to_bus, flows[1], size)
    return branches + shunt + load_drawn(network) - network.generation - network.dc_injection


def _drops(network: Network, currents: Complexes | None) -> Floats:
    short, branch = network.is_short & network.branch_on, network.case.branch
    if not short.any():
        return np.zeros(len(short))
    sending, receiving = end_voltages(network)
    expected = complexes(branch[:, Branch.R], branch[:, Branch.X]) * (0 if currents is None else currents)
    return np.abs(sending - receiving - expected) * short


def _excess(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low - values, values - high), 0)
