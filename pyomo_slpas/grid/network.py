"""What a case's tables imply: who is connected to whom, who holds voltage, what is injected."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, complexes, polar, sum_by
from pyomo_slpas.grid.case import Case, bus_rows
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen


class Network:
    """Arrays by table row, with buses as rows of the bus table and powers in per unit."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.size = len(case.bus)
        self.from_bus, self.to_bus = bus_rows(case, case.branch[:, : Branch.TO + 1]).T
        self.gen_bus = bus_rows(case, case.gen[:, Gen.BUS])
        self.in_service = case.bus[:, Bus.TYPE] != BusType.ISOLATED
        ends_in_service = self.in_service[self.from_bus] & self.in_service[self.to_bus]
        self.branch_on = (case.branch[:, Branch.STATUS] > 0) & ends_in_service
        self.gen_on = (case.gen[:, Gen.STATUS] > 0) & self.in_service[self.gen_bus]
        self.has_generator = self.generator_sum(np.ones(len(case.gen))) > 0
        self.holds_voltage = self.has_generator & (case.bus[:, Bus.TYPE] != BusType.DEMAND)
        self.is_slack = self.has_generator & (case.bus[:, Bus.TYPE] == BusType.REFERENCE)
        self.demand = (case.bus[:, Bus.PD] + 1j * case.bus[:, Bus.QD]) / case.base_mva

    def generator_sum(self, values: Floats) -> Floats:
        """A value of each generator in service, summed by bus."""
        return np.bincount(self.gen_bus[self.gen_on], values[self.gen_on], self.size).astype(float)

    def island_sum(self, values: Floats | Mask) -> Floats:
        """For each bus, a value summed over its island."""
        return sum_by(self.island, values, self.size)[self.island]

    def leading_buses(self, candidates: Mask, prefer: Ints) -> Mask:
        """One candidate an island: the most preferred, then the largest plant, then the lowest number."""
        rows = np.flatnonzero(candidates)
        capacity = self.generator_sum(self.case.gen[:, Gen.PMAX])
        rows = rows[np.lexsort((self.case.bus[rows, Bus.NUMBER], -capacity[rows], -1 * prefer[rows]))]
        chosen = np.zeros(self.size, dtype=bool)
        chosen[rows[np.unique(self.island[rows], return_index=True)[1]]] = True
        return chosen

    @cached_property
    def island(self) -> Ints:
        """A label for each bus, shared by the buses that branches in service join."""
        ends = (self.from_bus[self.branch_on], self.to_bus[self.branch_on])
        links = coo_matrix((np.ones(len(ends[0])), ends), shape=(self.size, self.size))
        return connected_components(links, directed=False)[1]

    @cached_property
    def main_island(self) -> int:
        """The island with the most buses among those that have a generator."""
        return int(self.island[np.argmax(self.island_sum(self.in_service) * self.has_generator)])

    @cached_property
    def set_point(self) -> Floats:
        """The voltage that each bus's generators ask for; elsewhere, the file's."""
        voltages = self.case.bus[:, Bus.VM].copy()
        voltages[self.gen_bus[self.gen_on]] = self.case.gen[self.gen_on, Gen.VG]
        return voltages

    @cached_property
    def generation(self) -> Complexes:
        gen = self.case.gen
        return complexes(*(self.generator_sum(gen[:, column]) / self.case.base_mva for column in (Gen.PG, Gen.QG)))

    @cached_property
    def dc_injection(self) -> Complexes:
        lines = self.case.dcline[self.case.dcline[:, DcLine.STATUS] > 0]
        sent = lines[:, DcLine.PF]
        received = sent - lines[:, DcLine.LOSS0] - lines[:, DcLine.LOSS1] * sent
        injection = np.zeros(self.size, dtype=complex)
        if len(lines):
            np.add.at(injection, bus_rows(self.case, lines[:, DcLine.FROM]), -sent + 1j * lines[:, DcLine.QF])
            np.add.at(injection, bus_rows(self.case, lines[:, DcLine.TO]), received + 1j * lines[:, DcLine.QT])
        return complexes(injection.real / self.case.base_mva, injection.imag / self.case.base_mva)


def tap_ratios(case: Case) -> Floats:
    return np.where(case.branch[:, Branch.TAP] == 0, 1.0, case.branch[:, Branch.TAP])


def turns_ratios(case: Case) -> Complexes:
    return polar(tap_ratios(case), case.branch[:, Branch.SHIFT])


def angle_limits(case: Case) -> tuple[Floats, Floats]:
    """Each branch's limits in radians. By MATPOWER's case format, ±360° or two zeros mean none."""
    low, high = case.branch[:, Branch.ANGMIN], case.branch[:, Branch.ANGMAX]
    unset = (low == 0) & (high == 0)
    return np.radians(np.where(unset | (low <= -360), -np.inf, low)), np.radians(
        np.where(unset | (high >= 360), np.inf, high)
    )
