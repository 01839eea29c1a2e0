"""Tells the two branches of the nose curve apart. On the lower one, more load raises the voltage."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_slpas._util.arrays import Complexes, Mask, complexes, polar
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Bus, BusType
from pyomo_slpas.grid.folding import folded
from pyomo_slpas.grid.network import Network, turns_ratios

COLLAPSED = 0.1  # p.u.: at 0 every power balance holds, as in a short circuit
SUSPECT = 0.85  # p.u.: above it, a negative slope is more likely a series capacitor's doing
AT_THE_NOSE = 1e3  # p.u. of voltage a p.u. of power: beyond it, rounding decides the sign


def on_lower_branch(point: Case, currents: Complexes | None, held: Mask) -> Mask:
    """The buses whose low voltage would fall further if every bus were given power."""
    vm = point.bus[:, Bus.VM]
    live = point.bus[:, Bus.TYPE] != BusType.ISOLATED
    suspects = live & ~held & (vm < SUSPECT)
    if not suspects.any():
        return suspects
    current, impedance = Network(point).dependent_demand
    network = Network(folded(point, currents))
    voltage, admittance = polar(vm, point.bus[:, Bus.VA]), _admittance_matrix(network)
    drawn, diagonal = np.conj(admittance @ voltage), sparse.diags(voltage)
    by_angle = 1j * diagonal @ (sparse.diags(drawn) - (admittance @ diagonal).conj())
    phase = polar(np.ones(len(vm)), point.bus[:, Bus.VA])
    by_magnitude = diagonal @ (admittance @ sparse.diags(phase)).conj()
    by_magnitude += sparse.diags(phase * drawn + current + 2 * impedance * vm)
    unknown = np.concatenate([live & (point.bus[:, Bus.TYPE] != BusType.REFERENCE), live & ~held])
    jacobian = sparse.bmat([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]], format="csr")
    slopes = np.zeros(len(unknown))
    try:
        slopes[unknown] = splu(jacobian[unknown][:, unknown].tocsc()).solve(np.ones(unknown.sum()))
    except RuntimeError:  # singular, so exactly at the nose
        return np.zeros(len(vm), dtype=bool)
    slopes = slopes[len(vm) :]
    return suspects & (slopes < 0) & (np.abs(slopes).max() < AT_THE_NOSE * unknown.sum())


def _admittance_matrix(network: Network) -> sparse.csr_matrix:
    case, on = network.case, network.branch_on
    series, ratio = 1 / complexes(case.branch[on, Branch.R], case.branch[on, Branch.X]), turns_ratios(case)[on]
    own, start, end = series + 0.5j * case.branch[on, Branch.B], network.from_bus[on], network.to_bus[on]
    entries = np.concatenate([own / np.abs(ratio) ** 2, -series / np.conj(ratio), -series / ratio, own])
    places = np.concatenate([start, start, end, end]), np.concatenate([start, end, start, end])
    shunts = sparse.diags(complexes(case.bus[:, Bus.GS], case.bus[:, Bus.BS]) / case.base_mva)
    return sparse.csr_matrix((entries, places), shape=(network.size,) * 2) + shunts
