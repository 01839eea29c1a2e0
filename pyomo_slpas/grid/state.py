"""The voltages that a file holds: whether they are a solution of our grid, and a start where they are not."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complex_sum_by, complexes, polar, sum_by
from pyomo_slpas.grid.audit import branch_flows, imbalance
from pyomo_slpas.grid.case import Case, edited, is_inner
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.network import Network, turns_ratios
from pyomo_slpas.grid.regulation import regulation
from pyomo_slpas.grid.wiring import SHORT

# Empirical, from MATPOWER's cases and public PSS/E files.
LEAST_IMBALANCE = 0.01  # of the power through a bus, and of the grid's mean of that
ROUNDING_MARGIN = 2.0
COARSEST = 2e-4  # p.u.: voltages with fewer digits were typed from a report, and are no solved state
TIE_IMPEDANCE = 1.0001e-4  # p.u.: PSS/E's default threshold
FEW, SOME = 0.1, 1 / 3  # of the buses; of a small grid, two may be as much as the second share


def unbalanced_buses(case: Case) -> Mask:
    """The few buses at which an otherwise solved state does not balance. None, if it is no solved state."""
    network, bus = Network(case), case.bus
    is_flat = not np.ptp(bus[network.in_service, Bus.VA] if network.in_service.any() else [0])
    if is_flat or _resolution(bus[:, Bus.VM]) > COARSEST:
        return np.zeros(network.size, dtype=bool)
    # Other tools solve with the two ends of a very short line as one node.
    is_tie = (_admittances(network) >= 1 / TIE_IMPEDANCE) & (turns_ratios(case) == 1)
    node, size, flows = network.components(is_tie), network.size, branch_flows(network)

    def by_node(at_from: Floats, at_to: Floats) -> Floats:
        return sum_by(node[network.from_bus], at_from, size) + sum_by(node[network.to_bus], at_to, size)

    # Files often leave out what the reference supplies, and the reactive power of those who regulate.
    left = complex_sum_by(node, imbalance(network, flows), size)
    free_p, free_q = (sum_by(node, buses, size) > 0 for buses in (network.is_slack, regulation(network).regulating))
    mismatch = np.hypot(left.real * ~free_p, left.imag * ~free_q)
    through, admittance = by_node(np.abs(flows[0]), np.abs(flows[1])), _admittances(network) * ~is_tie
    rounding = (_resolution(bus[:, Bus.VM]) + np.radians(_resolution(bus[:, Bus.VA]))) * by_node(admittance, admittance)
    behind_a_ratio = network.is_short & network.branch_on & ~is_tie
    judged = (through > 0) & ~free_p & (by_node(behind_a_ratio * 1.0, behind_a_ratio * 1.0) == 0)
    if not judged.any():
        return np.zeros(size, dtype=bool)
    off = judged & (
        mismatch > ROUNDING_MARGIN * rounding + LEAST_IMBALANCE * np.maximum(through, through[judged].mean())
    )
    are_few = off.sum() <= max(FEW * judged.sum(), min(2, SOME * judged.sum()))
    return off[node] & network.in_service & are_few


def _resolution(values: Floats) -> float:
    """The last digit that most of the values were rounded to."""
    for digits in range(2, 7):
        if np.mean(np.abs(values - values.round(digits)) < 1e-12) > 0.9:
            return 10.0**-digits
    return 1e-7


def _admittances(network: Network) -> Floats:
    branch = network.case.branch
    return network.branch_on / np.maximum(np.hypot(branch[:, Branch.R], branch[:, Branch.X]), SHORT)


def with_starting_angles(case: Case, injections: Floats | float = 0.0, across: Floats | float = 0.0) -> Case:
    """Angles that follow the phase shifts from the reference buses, and the DC power flow of any `injections`.

    Each branch adds its degrees `across`, as nearly as the loops allow.
    """
    network = Network(case)
    on, identity = network.branch_on, sparse.identity(network.size, format="csr")
    incidence = identity[network.from_bus[on]] - identity[network.to_bus[on]]
    weighted = incidence.T @ sparse.diags(_admittances(network)[on])
    anchors = network.leading_buses(np.ones(network.size, dtype=bool), prefer=network.is_slack * 1)
    held = anchors | network.swing
    injections = np.broadcast_to(injections, network.size)
    injections = injections - held * network.island_sum(injections) / network.island_sum(held)
    pull = weighted @ (case.branch[:, Branch.SHIFT] + across)[on] + np.degrees(injections)
    angles = np.nan_to_num(spsolve((weighted @ incidence + sparse.diags(anchors * 1.0)).tocsc(), pull))
    angles = np.where(held, case.bus[:, Bus.VA], angles + network.island_sum(case.bus[:, Bus.VA] * anchors))
    return edited(case, "bus", slice(None), Bus.VA, angles)


def with_inner_voltages(case: Case) -> Case:
    """A star point or an open end takes the voltage at which its currents cancel, and a source its set point."""
    if not case.details.inner_buses:
        return case
    network = Network(case)
    inner = is_inner(case)
    voltage, ratio = polar(case.bus[:, Bus.VM], case.bus[:, Bus.VA]), turns_ratios(case)
    impedance = complexes(case.branch[:, Branch.R], case.branch[:, Branch.X])
    series: Complexes = network.branch_on / np.where(network.is_short, 1j * SHORT, impedance)
    pulled, own = np.zeros(network.size, dtype=complex), np.zeros(network.size, dtype=complex)
    for here, there, across, scale, shunt in (
        (network.from_bus, network.to_bus, 1 / np.conj(ratio), np.abs(ratio) ** -2, network.end_shunts[0]),
        (network.to_bus, network.from_bus, 1 / ratio, 1.0, network.end_shunts[1]),
    ):
        known = ~inner[there] & network.branch_on
        pulled += complex_sum_by(here, series * across * voltage[there] * known, network.size)
        own += complex_sum_by(here, ((series + 0.5j * case.branch[:, Branch.B]) * scale + shunt) * known, network.size)
    chosen = inner & (own != 0) & (pulled != 0)
    found = pulled[chosen] / own[chosen]
    # The angle stays on the turn that the neighbours are on.
    near = case.bus[:, Bus.VA].copy()
    shift = case.branch[:, Branch.SHIFT]
    for here, there, turn in ((network.from_bus, network.to_bus, shift), (network.to_bus, network.from_bus, -shift)):
        known = ~inner[there] & network.branch_on
        near[here[known]] = (case.bus[there, Bus.VA] + turn)[known]
    angles = near[chosen] + (np.degrees(np.angle(found)) - near[chosen] + 180) % 360 - 180
    case = edited(edited(case, "bus", chosen, Bus.VM, np.abs(found)), "bus", chosen, Bus.VA, angles)
    sources = network.regulates & inner[network.gen_bus]
    return edited(case, "bus", network.gen_bus[sources], Bus.VM, case.gen[sources, Gen.VG])
