"""The power balances and the ties' laws, with their Jacobian."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, complex_sum_by, complexes, rectangular, sum_by
from pyomo_slpas._util.sparse import distinct_pairs
from pyomo_slpas._util.triplets import FlatCsc
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network


class Outputs(NamedTuple):
    """Supplies that adjust themselves. Each adds to an equation, to hold the unknown of its column in place."""

    rows: Ints
    columns: Ints


class Equations:
    """A state is a flat array of two halves: the angles and then the magnitudes, each followed by a part of the
    ties' currents. The equations lie the same way, with active power in the first half and reactive in the second.
    """

    def __init__(self, network: Network, outputs: Outputs) -> None:
        case, wiring, buses = network.case, network.wiring, network.size
        self.network, self.outputs = network, outputs
        self.ties = np.flatnonzero(network.is_short & network.branch_on)
        self.half = half = buses + len(self.ties)
        self._read_branches()
        current, impedance = network.dependent_demand
        self._own += impedance + complexes(case.bus[:, Bus.GS], -case.bus[:, Bus.BS]) / case.base_mva
        self._linear, self._constant = current, network.demand - current - impedance
        self._tie_ends = start, end = network.from_bus[self.ties], network.to_bus[self.ties]
        self._tie_ratios = wiring.turns_ratios[self.ties]
        self._tie_impedances = complexes(case.branch[self.ties, Branch.R], case.branch[self.ties, Branch.X])
        own, laws = np.arange(buses), np.arange(buses, half)
        # In the order of `_slopes`, which has those by the first half and by the second for each of these.
        rows = np.concatenate([own, self._here, start, end, laws, laws, laws])
        columns = np.concatenate([own, self._there, laws, laws, start, end, laws])
        ratios, minus = self._tie_ratios, np.full(len(laws), -1.0)
        entries = [np.conj(self._own), np.conj(self._across), 1 / np.conj(ratios), minus, 1 / ratios, minus]
        # From the voltages and the ties' currents to the currents that leave the buses and the ties' drops.
        self._admittances = csr_matrix(
            (np.concatenate([*entries, -self._tie_impedances]), (rows, columns)), (half, half)
        )
        rows, columns = np.tile(rows, 2), np.append(columns, half + columns)
        self._rows, self._columns = np.append(rows, half + rows), np.tile(columns, 2)
        diagonal, shape = np.arange(2 * half), (2 * half, 2 * half)
        columns, rows, self._places = distinct_pairs(
            np.concatenate([self._columns, outputs.columns, diagonal]),
            np.concatenate([self._rows, outputs.rows, diagonal]),
            shape,
        )
        self._matrix = FlatCsc.pattern(shape, rows, columns)

    def _read_branches(self) -> None:
        """The power that leaves a bus has a part in its own |V|², and one in V_here V_there* for each branch end."""
        network, on, (own, across) = self.network, self.network.branch_on, self.network.wiring.end_admittances
        self._own = complex_sum_by(np.append(network.from_bus, network.to_bus), (own * on).ravel(), network.size)
        lines = np.flatnonzero(on & ~network.is_short)
        start, end = network.from_bus[lines], network.to_bus[lines]
        self._here, self._there, self._across = np.append(start, end), np.append(end, start), across[:, lines].ravel()

    def state(self, vm: Floats, degrees: Floats, currents: Complexes | None) -> Floats:
        through = np.zeros(len(self.ties), dtype=complex) if currents is None else currents[self.ties]
        return np.concatenate([np.radians(degrees), through.real, vm, through.imag])

    def parts(self, state: Floats) -> tuple[Floats, Floats, Complexes]:
        """The magnitudes, the angles in radians, and the ties' currents. The first two are views."""
        first, second, buses = state[..., : self.half], state[..., self.half :], self.network.size
        return second[..., :buses], first[..., :buses], complexes(first[..., buses:], second[..., buses:])

    def by_equation(self, of_buses: Mask | Ints) -> np.ndarray:
        """A value of each bus, for each equation or unknown. A tie goes with its first bus."""
        return np.concatenate([of_buses, of_buses[..., self._tie_ends[0]]] * 2, axis=-1)

    def of_buses(self, powers: Complexes) -> Floats:
        """By equation."""
        none = np.zeros(len(self.ties))
        return np.concatenate([powers.real, none, powers.imag, none])

    @property
    def undetermined(self) -> Mask:
        """The unknowns of buses out of service, and of ties that close a ring."""
        rings = self.network.closes_a_ring[self.ties] if len(self.ties) else np.zeros(0, dtype=bool)
        return np.tile(np.append(~self.network.in_service, rings), 2)

    def _terms(self, state: Floats) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """What goes across branches, by end; by bus, with the ties' part; and the voltages at the ties' two ends."""
        vm, va, currents = self.parts(state)
        voltage, size = complexes(*rectangular(vm, va)), self.network.size
        across = self._across * voltage[self._here] * np.conj(voltage[self._there])
        leaving, (start, end) = complex_sum_by(self._here, across, size), self._tie_ends
        sending, receiving = voltage[start] / self._tie_ratios, voltage[end]
        if len(self.ties):
            leaving += complex_sum_by(start, sending * np.conj(currents), size)
            leaving -= complex_sum_by(end, receiving * np.conj(currents), size)
        return across, leaving, sending, receiving

    def demands(self, state: Floats) -> Floats:
        """What the branches, shunts and loads take from each bus, and by how much each tie breaks Ohm's law.

        Of several states, row by row.
        """
        (vm, va, currents), buses, half = self.parts(state), self.network.size, self.half
        (e, f), values = rectangular(vm, va), np.empty((*state.shape[:-1], half), dtype=complex, order="F")
        values.real[..., :buses], values.imag[..., :buses], values[..., buses:] = e, f, currents
        image, taken = (self._admittances @ values.T).T, np.empty(state.shape)
        taken[..., :half], taken[..., half:] = image.real, image.imag
        real, imaginary = taken[..., :buses], taken[..., half : half + buses]
        real[:], imaginary[:] = (
            e * real + f * imaginary + self._constant.real,
            f * real - e * imaginary + self._constant.imag,
        )
        if self._linear.any():
            real += self._linear.real * vm
            imaginary += self._linear.imag * vm
        return taken

    def _slopes(self, state: Floats) -> Complexes:
        vm, (across, leaving, sending, receiving) = self.parts(state)[0], self._terms(state)
        (start, end), z = self._tie_ends, self._tie_impedances
        vm = np.where(vm == 0, 1.0, vm)  # at a dark bus
        by_first = [1j * leaving, -1j * across, sending, -receiving, 1j * sending, -1j * receiving, -z]
        by_second = [leaving / vm + 2 * self._own * vm + self._linear, across / vm[self._there]]
        by_second += [-1j * sending, 1j * receiving, sending / vm[start], -receiving / vm[end], -1j * z]
        return np.concatenate([*by_first, *by_second])

    def jacobian(self, state: Floats, held: Mask, shares: Floats, idle: Mask) -> csc_matrix:
        """A `held` unknown gives its column to the outputs, by their `shares`. An `idle` one stays as it is.

        The pattern is the same for every choice, so that one ordering serves.
        """
        slopes = self._slopes(state)
        values = np.where(held[self._columns] | idle[self._rows], 0.0, np.append(slopes.real, slopes.imag))
        values = np.concatenate([values, -shares * ~idle[self.outputs.rows], idle])
        self._matrix.data = sum_by(self._places, values, len(self._matrix.data))
        return self._matrix
