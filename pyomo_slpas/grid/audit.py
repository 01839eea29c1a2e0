"""Checks an operating point against the AC equations and the limits, apart from any model."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus, Gen
from pyomo_slpas.grid.network import Network, angle_limits, turns_ratios

TOLERANCE = 1e-6  # p.u., and radians


class Audit(NamedTuple):
    """By how much each row of a table breaks each rule, in p.u. or radians; 0 where it holds."""

    mismatch: Floats  # by bus
    voltage: Floats  # by bus
    active: Floats  # by generator
    reactive: Floats  # by generator
    rating: Floats  # by branch
    angle: Floats  # by branch


def audit(case: Case, rating: str = "A") -> Audit:
    """Audit the voltages and outputs that stand in the case's own tables."""
    network = Network(case)
    bus, gen, base = case.bus, case.gen, case.base_mva
    flows = branch_flows(network)
    supplied = network.generation - network.demand + network.dc_injection
    ratings = case.branch[:, RATING_COLUMNS[rating]] / base
    loading = np.maximum(abs(flows[0]), abs(flows[1]))
    angles = np.radians(bus[network.from_bus, Bus.VA] - bus[network.to_bus, Bus.VA])
    return Audit(
        mismatch=abs(power_drawn(network, flows) - supplied) * network.in_service,
        voltage=_excess(bus[:, Bus.VM], bus[:, Bus.VMIN], bus[:, Bus.VMAX]) * network.in_service,
        active=_excess(gen[:, Gen.PG], gen[:, Gen.PMIN], gen[:, Gen.PMAX]) / base * network.gen_on,
        reactive=_excess(gen[:, Gen.QG], gen[:, Gen.QMIN], gen[:, Gen.QMAX]) / base * network.gen_on,
        rating=np.where(ratings > 0, np.maximum(loading - ratings, 0), 0),
        angle=_excess(angles, *angle_limits(case)) * network.branch_on,
    )


def branch_flows(network: Network) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end and at its to end."""
    bus, branch, on = network.case.bus, network.case.branch, network.branch_on
    voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
    # Behind the ideal transformer, which passes power unchanged, a branch is a plain pi section.
    sending, receiving = voltage[network.from_bus] / turns_ratios(network.case), voltage[network.to_bus]
    current = (sending - receiving) / np.where(on, branch[:, Branch.R] + 1j * branch[:, Branch.X], 1)
    charging = 0.5j * branch[:, Branch.B]
    return (
        sending * np.conj(current + charging * sending) * on,
        receiving * np.conj(charging * receiving - current) * on,
    )


def power_drawn(network: Network, flows: tuple[Complexes, Complexes]) -> Complexes:
    """What the branches and the shunt take from each bus."""
    bus = network.case.bus
    drawn: Any = (bus[:, Bus.GS] - 1j * bus[:, Bus.BS]) / network.case.base_mva * bus[:, Bus.VM] ** 2
    np.add.at(drawn, network.from_bus, flows[0])
    np.add.at(drawn, network.to_bus, flows[1])
    return drawn


def _excess(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(np.maximum(low - values, values - high), 0)
