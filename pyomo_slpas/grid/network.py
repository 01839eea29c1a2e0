"""What a case's tables imply: who is connected to whom, who holds voltage, what is injected."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, complex_sum_by, complexes, sum_by
from pyomo_slpas.grid.case import Case, bus_rows, dispatchable_loads
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.details import Load, UnitKind
from pyomo_slpas.grid.wiring import wiring_of

_KINDS = np.arange(UnitKind.STORAGE + 1)
_ENERGIZES, _BALANCES = _KINDS <= UnitKind.FIXED_Q, _KINDS <= UnitKind.MACHINE
_REGULATES = (_KINDS <= UnitKind.SCHEDULED) | (_KINDS == UnitKind.COMPENSATOR)
_TOPOLOGY = ("island", "node", "closes_a_ring", "angle_reference")


class Network:
    """Arrays by table row, with buses as rows of the bus table and powers in per unit."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.size = len(case.bus)
        self.wiring = wiring = wiring_of(case)
        self.from_bus, self.to_bus, self.gen_bus = wiring.from_bus, wiring.to_bus, wiring.gen_bus
        self.dc_ends, self.units, self.end_shunts = wiring.dc_ends, wiring.units, wiring.end_shunts
        self.is_short = wiring.is_short  # switches, ties, and other branches whose current is an unknown of its own
        self.in_service = case.bus[:, Bus.TYPE] != BusType.ISOLATED
        ends_in_service = self.in_service[self.from_bus] & self.in_service[self.to_bus]
        self.branch_on = (case.branch[:, Branch.STATUS] > 0) & ends_in_service
        self.dc_on = (case.dcline[:, DcLine.STATUS] > 0) & self.in_service[self.dc_ends].all(axis=0)

        closed = (case.gen[:, Gen.STATUS] > 0) & self.in_service[self.gen_bus]
        self.load_on = closed & dispatchable_loads(case)  # rows of the generator table that are loads
        self.gen_on = closed & ~self.load_on

    def at(self, point: Case) -> "Network":
        """For the same grid at other voltages and outputs. What only the switches decide is not worked out again."""
        other = Network(point)
        other.__dict__.update({name: self.__dict__[name] for name in _TOPOLOGY if name in self.__dict__})
        return other

    @cached_property
    def _bus_types(self) -> Floats:
        """By generator."""
        return self.case.bus[:, Bus.TYPE][self.gen_bus]

    @cached_property
    def energizes(self) -> Mask:
        return self.gen_on & _ENERGIZES[self.wiring.unit_kinds]

    @cached_property
    def regulates(self) -> Mask:
        return self.gen_on & _REGULATES[self.wiring.unit_kinds] & (self._bus_types != BusType.DEMAND)

    @cached_property
    def balances(self) -> Mask:
        return self.gen_on & _BALANCES[self.wiring.unit_kinds] & (self._bus_types == BusType.REFERENCE)

    @cached_property
    def has_unit(self) -> Mask:
        return self.buses_of(self.gen_on)

    @cached_property
    def has_generator(self) -> Mask:
        return self.buses_of(self.energizes)

    @cached_property
    def is_slack(self) -> Mask:
        return self.buses_of(self.balances)

    @cached_property
    def is_plant(self) -> Mask:
        """The paper's generator buses. In MATPOWER's power flow a dispatchable load makes one too."""
        return self.buses_of(self.regulates | (self.load_on & (self._bus_types != BusType.DEMAND)))

    @cached_property
    def demand(self) -> Complexes:
        case = self.case
        demand = complexes(case.bus[:, Bus.PD], case.bus[:, Bus.QD])
        if self.load_on.any():
            drawn = complexes(case.gen[self.load_on, Gen.PG], case.gen[self.load_on, Gen.QG])
            demand -= complex_sum_by(self.gen_bus[self.load_on], drawn, self.size)
        return demand / case.base_mva

    def neighbours(self, buses: Mask) -> Mask:
        """Across branches that are in service."""
        ends, found = np.array([self.from_bus, self.to_bus])[:, self.branch_on], np.zeros(self.size, dtype=bool)
        found[ends[buses[ends[::-1]]]] = True
        return found

    def buses_of(self, units: Mask) -> Mask:
        buses = np.zeros(self.size, dtype=bool)
        buses[self.gen_bus[units]] = True
        return buses

    def generator_sum(self, values: Floats) -> Floats:
        """A value of each generator in service, summed by bus."""
        return sum_by(self.gen_bus[self.gen_on], values[self.gen_on], self.size)

    def island_sum(self, values: Floats | Mask) -> Floats:
        """For each bus, a value summed over its island."""
        return sum_by(self.island, values, 1).take(self.island)

    def leading_buses(self, candidates: Mask, prefer: Ints, groups: Ints | None = None) -> Mask:
        """One candidate an island or group: the most preferred, then the largest plant, then the lowest number."""
        rows = np.flatnonzero(candidates)
        capacity = self.generator_sum(self.case.gen[:, Gen.PMAX])
        rows = rows[np.lexsort((self.case.bus[rows, Bus.NUMBER], -capacity[rows], -1 * prefer[rows]))]
        chosen = np.zeros(self.size, dtype=bool)
        chosen[rows[np.unique((self.island if groups is None else groups)[rows], return_index=True)[1]]] = True
        return chosen

    def components(self, branches: Mask) -> Ints:
        return self.wiring.components(branches)

    @cached_property
    def island(self) -> Ints:
        """A label for each bus, shared by the buses that branches in service join."""
        return self.components(self.branch_on).astype(np.intp)

    @cached_property
    def main_island(self) -> int:
        """The island with the most buses among those that have a generator."""
        return int(self.island[np.argmax(self.island_sum(self.in_service) * self.has_generator)])

    @cached_property
    def joins(self) -> Mask:
        """The short branches in service that make one node of their two buses."""
        return self.is_short & self.branch_on & (tap_ratios(self.case) == 1) & (self.case.branch[:, Branch.SHIFT] == 0)

    @cached_property
    def node(self) -> Ints:
        return self.components(self.joins) if self.is_short.any() else np.arange(self.size)

    @cached_property
    def closes_a_ring(self) -> Mask:
        """Ties without impedance whose buses other such ties join already. Nothing determines their current."""
        rows = np.flatnonzero(self.joins & ~self.case.branch[:, [Branch.R, Branch.X]].any(axis=1))
        pairs, firsts = np.unique(np.sort([self.from_bus[rows], self.to_bus[rows]], axis=0), axis=1, return_index=True)
        ring = np.isin(np.arange(len(self.joins)), rows)
        tree = minimum_spanning_tree(coo_matrix((rows[firsts] + 1.0, tuple(pairs)), shape=(self.size, self.size)))
        ring[tree.data.astype(np.intp) - 1] = False
        return ring

    @cached_property
    def swing(self) -> Mask:
        """The reference buses, but only one of those that ties join."""
        if np.count_nonzero(self.is_slack) < 2:
            return self.is_slack
        return self.leading_buses(self.is_slack, np.zeros(self.size, dtype=int), self.node)

    @cached_property
    def angle_reference(self) -> Mask:
        """In an island without a reference bus, its largest plant."""
        leading = self.leading_buses(self.has_generator, prefer=self.swing * 2 + self.is_plant)
        return leading | (self.swing & self.case.details.holds_every_reference)

    @cached_property
    def generation(self) -> Complexes:
        """Divided as a complex number, like `demand`, so that equal MW cancel."""
        sums = (self.generator_sum(self.case.gen[:, column]) for column in (Gen.PG, Gen.QG))
        return complexes(*sums) / self.case.base_mva

    @cached_property
    def net_load(self) -> Complexes:
        """What the paper can shed."""
        net = self.demand - self.generation
        return net * ((net.real > 0) & (net.imag > 0) & ~self.is_plant)

    @cached_property
    def dependent_demand(self) -> tuple[Complexes, Complexes]:
        """By bus, the parts of the demand that go with |V| and with |V|²."""
        load, base = self.case.details.load, self.case.base_mva
        if not len(load):
            return (np.zeros(self.size, dtype=complex),) * 2
        rows = bus_rows(self.case, load[:, Load.BUS])
        current, impedance = (
            complex_sum_by(rows, complexes(load[:, p] / base, load[:, q] / base), self.size)
            for p, q in ((Load.IP, Load.IQ), (Load.ZP, Load.ZQ))
        )
        return current, impedance

    @cached_property
    def dc_injection(self) -> Complexes:
        if not self.dc_on.any():
            return np.zeros(self.size, dtype=complex)
        lines = self.case.dcline[self.dc_on] / self.case.base_mva
        sent = lines[:, DcLine.PF]
        received = sent - lines[:, DcLine.LOSS0] - self.case.dcline[self.dc_on, DcLine.LOSS1] * sent
        injected = complexes(np.append(-sent, received), np.append(lines[:, DcLine.QF], lines[:, DcLine.QT]))
        return complex_sum_by(self.dc_ends[:, self.dc_on].ravel(), injected, self.size)

    @cached_property
    def dc_regulates(self) -> Mask:
        """By end and line: whether the terminal holds its bus's voltage."""
        return (self.case.dcline[:, [DcLine.VF, DcLine.VT]].T > 0) & self.dc_on


def tap_ratios(case: Case) -> Floats:
    return wiring_of(case).tap_ratios


def turns_ratios(case: Case) -> Complexes:
    return wiring_of(case).turns_ratios


def angle_limits(case: Case) -> tuple[Floats, Floats]:
    return wiring_of(case).angle_limits
