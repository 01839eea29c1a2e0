"""The power flow's Jacobian, and Newton's method on it. It serves checks, remarks and the tolerated limits."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complexes, polar
from pyomo_slpas.grid.audit import branch_flows, imbalance
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Branch, Bus, BusType
from pyomo_slpas.grid.folding import folded
from pyomo_slpas.grid.network import Network, turns_ratios
from pyomo_slpas.grid.regulation import regulation

SOLVED = 1e-8  # p.u.
MAX_ITERATIONS, CONTRACTION = 15, 0.1  # a factorisation is kept while the mismatch falls to this share; empirical


class NodalPowers:
    """What the branches, shunts and loads take from each bus, up to a constant. `held` voltages are no unknowns."""

    def __init__(self, point: Case, currents: Complexes | None, held: Mask) -> None:
        self._current, self._impedance = Network(point).dependent_demand
        self._admittance = _admittance_matrix(Network(folded(point, currents)))
        live = point.bus[:, Bus.TYPE] != BusType.ISOLATED
        self.unknown = np.concatenate([live & (point.bus[:, Bus.TYPE] != BusType.REFERENCE), live & ~held])

    def at(self, vm: Floats, degrees: Floats) -> Complexes:
        voltage = polar(vm, degrees)
        return voltage * np.conj(self._admittance @ voltage) + self._current * vm + self._impedance * vm**2

    def jacobian(self, vm: Floats, degrees: Floats) -> sparse.csc_matrix:
        """Of P and Q, by the unknown angles in radians and then the unknown magnitudes."""
        admittance, voltage, phase = self._admittance, polar(vm, degrees), polar(np.ones(len(vm)), degrees)
        drawn, diagonal = np.conj(admittance @ voltage), sparse.diags(voltage)
        by_angle = 1j * diagonal @ (sparse.diags(drawn) - (admittance @ diagonal).conj())
        by_magnitude = diagonal @ (admittance @ sparse.diags(phase)).conj()
        by_magnitude += sparse.diags(phase * drawn + self._current + 2 * self._impedance * vm)
        whole = sparse.bmat([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr")
        return whole[self.unknown][:, self.unknown].tocsc()


def solved_voltages(case: Case) -> Case | None:
    """The case at its power flow's voltages. None if Newton's method fails, and for ties or remote control."""
    network = Network(case)
    control, is_reference = regulation(network), case.bus[:, Bus.TYPE] == BusType.REFERENCE
    is_plain = np.array_equal(control.held, control.regulating) and np.array_equal(is_reference, network.is_slack)
    if not is_plain or network.is_short.any() or not network.island_sum(is_reference)[network.in_service].all():
        return None
    case = edited(case, "bus", slice(None), Bus.VM, control.set_point)
    network, powers = Network(case), NodalPowers(case, None, control.held)
    vm, degrees = case.bus[:, Bus.VM], case.bus[:, Bus.VA]
    constant = imbalance(network, branch_flows(network)) - powers.at(vm, degrees)
    last, step = 0.0, np.zeros(2 * network.size)
    for _ in range(MAX_ITERATIONS):
        left = powers.at(vm, degrees) + constant
        mismatch = np.concatenate([left.real, left.imag])[powers.unknown]
        if (worst := abs(mismatch).max(initial=0)) <= SOLVED:
            return edited(case, "bus", slice(None), [Bus.VM, Bus.VA], np.column_stack([vm, degrees]))
        if not worst < (last or np.inf):
            break
        if worst > CONTRACTION * last:
            try:
                factors = splu(powers.jacobian(vm, degrees), "MMD_AT_PLUS_A", relax=1, panel_size=1)
            except RuntimeError:  # singular
                break
        last, step[powers.unknown] = worst, factors.solve(mismatch)
        vm, degrees = vm - step[network.size :], degrees - np.degrees(step[: network.size])
    return None


def _admittance_matrix(network: Network) -> sparse.csr_matrix:
    case, on = network.case, network.branch_on
    series, ratio = 1 / complexes(case.branch[on, Branch.R], case.branch[on, Branch.X]), turns_ratios(case)[on]
    own, start, end = series + 0.5j * case.branch[on, Branch.B], network.from_bus[on], network.to_bus[on]
    entries = np.concatenate([own / np.abs(ratio) ** 2, -series / np.conj(ratio), -series / ratio, own])
    places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    shunts = sparse.diags(complexes(case.bus[:, Bus.GS], case.bus[:, Bus.BS]) / case.base_mva)
    return sparse.csr_matrix((entries, places), shape=(network.size,) * 2) + shunts
