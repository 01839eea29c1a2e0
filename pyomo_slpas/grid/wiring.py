"""What a case's tables imply whatever is switched on and whatever flows. Its outages and solved points share it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, complexes, polar
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas._util.sparse import stable_order
from pyomo_slpas.grid.case import Case, bus_rows, shared_by_edits
from pyomo_slpas.grid.columns import Branch, DcLine, Gen
from pyomo_slpas.grid.details import BranchDetail, UnitDetail, padded

SHORT = 1e-6  # p.u.: below this impedance, rounding in a flow written in voltages nears the solver's tolerance


def wiring_of(case: Case) -> "Wiring":
    shared = shared_by_edits(case)
    if not shared:
        shared.append(Wiring(case))
    return shared[0]


class Wiring:
    """Arrays by table row, with buses as rows of the bus table. Nobody may write to them."""

    def __init__(self, case: Case) -> None:
        self._branch, self._size = case.branch, len(case.bus)
        self.from_bus, self.to_bus = (bus_rows(case, case.branch[:, end]) for end in (Branch.FROM, Branch.TO))
        self.gen_bus = bus_rows(case, case.gen[:, Gen.BUS])
        self.dc_ends = bus_rows(case, case.dcline[:, : DcLine.TO + 1]).T
        self.buses = {"bus": np.arange(self._size), "generator": self.gen_bus}  # by table, each row's first
        self.buses |= {"branch": self.from_bus, "dcline": self.dc_ends[0]}
        self.units = padded(case.details.gen, len(case.gen))
        self.unit_kinds = self.units[:, UnitDetail.KIND].astype(np.intp)
        self.is_short: Mask = np.hypot(case.branch[:, Branch.R], case.branch[:, Branch.X]) < SHORT
        table = padded(case.details.branch, len(case.branch))
        self.end_shunts = (
            complexes(table[:, BranchDetail.G_FROM], table[:, BranchDetail.B_FROM]),
            complexes(table[:, BranchDetail.G_TO], table[:, BranchDetail.B_TO]),
        )

    @cached_property
    def tap_ratios(self) -> Floats:
        return np.where(self._branch[:, Branch.TAP] == 0, 1.0, self._branch[:, Branch.TAP])

    @cached_property
    def turns_ratios(self) -> Complexes:
        return polar(self.tap_ratios, self._branch[:, Branch.SHIFT])

    @cached_property
    def series_admittances(self) -> Complexes:
        """0 for a short branch."""
        impedances = complexes(self._branch[:, Branch.R], self._branch[:, Branch.X])
        return np.where(self.is_short, 0, 1 / np.where(self.is_short, 1, impedances))

    @cached_property
    def shunts_of_ends(self) -> tuple[Complexes, Complexes]:
        """The power that the charging and the shunt at each end draw at 1 p.u. on its bus."""
        charging = 0.5j * self._branch[:, Branch.B]
        return np.conj(self.end_shunts[0] + charging / self.tap_ratios**2), np.conj(self.end_shunts[1] + charging)

    @cached_property
    def end_admittances(self) -> tuple[Complexes, Complexes]:
        """By end and branch: the power that enters is the first times |V|², plus the second times V V_there*."""
        series, ratios = np.conj(self.series_admittances), self.turns_ratios
        own = np.array([series / self.tap_ratios**2, series]) + self.shunts_of_ends
        return own, -series / np.array([ratios, np.conj(ratios)])

    @cached_property
    def angle_limits(self) -> tuple[Floats, Floats]:
        """In radians. By MATPOWER's case format, ±360° or two zeros mean none."""
        low, high = self._branch[:, Branch.ANGMIN], self._branch[:, Branch.ANGMAX]
        unset = (low == 0) & (high == 0)
        low, high = np.where(unset | (low <= -360), -np.inf, low), np.where(unset | (high >= 360), np.inf, high)
        return np.radians(low), np.radians(high)

    def components(self, branches: Mask) -> Ints:
        """A label for each bus, shared by the buses that these branches join."""
        rows, ends, pattern = self._links
        links = with_data(pattern, pattern.data)
        links.indices = np.where(branches[rows], pattern.indices, ends)
        if len(breadth_first_order(links, 0, return_predecessors=False)) == self._size:  # a third of the time
            return np.zeros(self._size, dtype=np.int32)
        return connected_components(links, directed=False)[1]

    @cached_property
    def _links(self) -> tuple[Ints, Ints, csr_matrix]:
        """An entry for each end of each branch, with its row and its bus. One that does not count leads back there."""
        ends, others = np.append(self.from_bus, self.to_bus), np.append(self.to_bus, self.from_bus)
        order = stable_order(ends, self._size)
        starts = np.append(0, np.cumsum(np.bincount(ends, minlength=self._size)))
        pattern = csr_matrix((np.ones(len(order)), others[order], starts), shape=(self._size,) * 2)
        return order % max(len(self.from_bus), 1), ends[order].astype(pattern.indices.dtype), pattern
