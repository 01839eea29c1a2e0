"""A case in MATPOWER's tables alone, with the same flows at the voltages that stand in it."""

import dataclasses

import numpy as np

from pyomo_slpas._util.arrays import Complexes, complex_sum_by, complexes
from pyomo_slpas.grid.audit import TOLERANCE, branch_flows, end_voltages, load_drawn
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.changes import added_to_buses
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.details import BranchDetail, Details, UnitDetail, UnitKind
from pyomo_slpas.grid.network import Network, turns_ratios
from pyomo_slpas.grid.ratings import rated_flows

TIE_REACTANCE = 1e-5  # p.u.: no visible drop, yet rounding stays far below a power flow's tolerance


def folded(case: Case, currents: Complexes | None = None) -> Case:
    """`currents` are those of the short branches at a solved point. Names and rows stay."""
    network = Network(case)
    if not losses(network):
        return case
    base, vm = case.base_mva, case.bus[:, Bus.VM]
    case = added_to_buses(case, (Bus.PD, Bus.QD), (load_drawn(network) - network.demand) * network.in_service * base)
    for buses, shunts in zip((network.from_bus, network.to_bus), network.end_shunts, strict=True):
        case = added_to_buses(
            case, (Bus.GS, Bus.BS), complex_sum_by(buses, shunts * network.branch_on * base, network.size)
        )
    case = _with_reactive_ties(_with_ratings_in_mva(case, network, currents), network, currents)
    # In MATPOWER, a unit regulates its own bus, and does so if the bus's type says so.
    regulated = network.buses_of(network.regulates)
    remote = network.buses_of(network.regulates & (network.units[:, UnitDetail.IS_REMOTE] > 0))
    set_points = vm.copy()
    set_points[network.gen_bus[network.regulates]] = case.gen[network.regulates, Gen.VG]
    case = edited(
        case, "gen", network.gen_on, Gen.VG, np.where(remote, vm, set_points)[network.gen_bus[network.gen_on]]
    )
    unregulated = (case.bus[:, Bus.TYPE] == BusType.GENERATOR) & network.has_unit & ~regulated
    case = edited(case, "bus", unregulated, Bus.TYPE, BusType.DEMAND)
    positions = ("tap_positions", "shift_positions", "first_positions")
    kept = {
        name: getattr(case.details, name)
        for name in ("inner_buses", "circuits", "unit_ids", "terminals", "lines", "emergency_voltages", *positions)
    }
    names = {element: listed for element, listed in case.details.names.items() if element != "load"}
    kinds = case.details.branch * (np.arange(BranchDetail.WIDTH) >= BranchDetail.KIND)
    return dataclasses.replace(case, details=Details(names=names, branch=kinds, **kept))


def losses(network: Network) -> list[str]:
    """In words, what MATPOWER's tables can hold only as it is at one operating point."""
    kinds = network.units[:, UnitDetail.KIND]
    found = {
        "loads that depend on voltage became constant": any(part.any() for part in network.dependent_demand),
        "shunts at branch ends became bus shunts": any(part.any() for part in network.end_shunts),
        f"switches and ties got x = {TIE_REACTANCE:g} p.u.": network.is_short.any(),
        "limits on one side, in amperes or in MW became MVA": len(network.case.details.rating_shares) > 0,
        "remote regulation became local": network.units[:, UnitDetail.IS_REMOTE].any(),
        "static generators, storage and compensators became generators": (kinds > UnitKind.MACHINE).any(),
    }
    return [text for text, applies in found.items() if applies]


def with_dc_lines_as_load(case: Case) -> Case:
    case = (
        added_to_buses(case, (Bus.PD, Bus.QD), -Network(case).dc_injection * case.base_mva)
        if len(case.dcline)
        else case
    )
    return edited(case, "dcline", slice(None), DcLine.STATUS, 0.0)


def _with_ratings_in_mva(case: Case, network: Network, currents: Complexes | None) -> Case:
    """Each branch keeps its loading, although the shunts at its ends have gone to the buses."""
    if not len(case.details.rating_shares):
        return case
    flows, squares = branch_flows(network, currents), case.bus[:, Bus.VM] ** 2
    ends = zip(flows, network.end_shunts, (network.from_bus, network.to_bus), strict=True)
    mva = np.max([abs(flow - np.conj(shunt) * squares[buses]) for flow, shunt, buses in ends], axis=0) * case.base_mva
    for rating, column in RATING_COLUMNS.items():
        rated = rated_flows(network.case, flows, rating)
        rows = np.minimum(rated, mva) > TOLERANCE * case.base_mva
        case = edited(case, "branch", rows, column, case.branch[rows, column] * mva[rows] / rated[rows])
    return case


def _with_reactive_ties(case: Case, network: Network, currents: Complexes | None) -> Case:
    """A tap a hair from 1 drives the same current through the reactance, and a shunt makes up its loss."""
    short, carrying = network.is_short, network.is_short & network.branch_on
    if currents is not None and carrying.any():
        impedance = complexes(case.branch[:, Branch.R], case.branch[:, Branch.X])
        sending, receiving = (end[carrying] for end in end_voltages(network))
        ratio = turns_ratios(case)[carrying] * sending / (receiving + 1j * TIE_REACTANCE * currents[carrying])
        added = (1j * TIE_REACTANCE - impedance[carrying]) * np.abs(currents[carrying]) ** 2
        charging = 0.5j * case.branch[carrying, Branch.B]
        added -= charging * (np.abs(receiving + 1j * TIE_REACTANCE * currents[carrying]) ** 2 - np.abs(sending) ** 2)
        buses = network.from_bus[carrying]
        shunts = -np.conj(added) / case.bus[buses, Bus.VM] ** 2 * case.base_mva
        case = added_to_buses(case, (Bus.GS, Bus.BS), complex_sum_by(buses, shunts, network.size))
        case = edited(case, "branch", carrying, Branch.TAP, np.abs(ratio))
        case = edited(case, "branch", carrying, Branch.SHIFT, np.degrees(np.angle(ratio)))
    return edited(edited(case, "branch", short, Branch.R, 0.0), "branch", short, Branch.X, TIE_REACTANCE)
