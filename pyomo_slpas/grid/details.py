"""What a grid holds beyond MATPOWER's tables."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats


class Load:
    """In MW and MVAr at 1 p.u. P and Q are the whole load, of which IP and IQ go with |V|, and ZP and ZQ with |V|²."""

    BUS, P, Q, IP, IQ, ZP, ZQ = range(7)
    WIDTH = 7


class BranchDetail:
    """The shunts are in p.u., at the buses and outside the tap.

    `GROUP` is the 1-based row of the first of the windings or sections that go out together, or 0.
    """

    G_FROM, B_FROM, G_TO, B_TO, KIND, GROUP = range(6)
    WIDTH = 6


class BranchKind:
    PLAIN, SWITCH, INNER = range(3)  # an inner branch is part of an equivalent


class UnitDetail:
    """`TARGET` is the number of the bus that it regulates, if `IS_REMOTE`. `MVA` limits |S| where it is not 0."""

    KIND, IS_REMOTE, TARGET, SHARE, MVA = range(5)
    WIDTH = 5


class UnitKind:
    """| kind | holds voltage | energises an island | balances at a reference bus |
    |---|---|---|---|
    | FILED: by MATPOWER's rules, so it may be a dispatchable load | yes | yes | yes |
    | MACHINE | yes | yes | yes |
    | SCHEDULED | yes | yes | |
    | FIXED_Q: a machine at a set reactive output | | yes | |
    | COMPENSATOR | yes | | |
    | STATIC, STORAGE | | | |
    """

    FILED, MACHINE, SCHEDULED, FIXED_Q, COMPENSATOR, STATIC, STORAGE = range(7)


class Shunt(NamedTuple):
    """One of those that make up a bus's, in MW and MVAr at 1 p.u. Nobody may switch a locked one."""

    bus: int
    identifier: str
    admittance: complex
    is_switched: bool = False
    is_locked: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """`branch`, `gen` and the names go row for row with the case's tables. Missing rows are plain.

    `load` lists the loads in service. The bus table stays the authority on each bus's total, and
    a change to it moves the constant-power part.
    """

    load: Floats = field(default_factory=lambda: np.zeros((0, Load.WIDTH)))
    branch: Floats = field(default_factory=lambda: np.zeros((0, BranchDetail.WIDTH)))
    gen: Floats = field(default_factory=lambda: np.zeros((0, UnitDetail.WIDTH)))
    # By branch, rating, kind and end, each limit as a multiple of the branch table's. See `ratings.py`.
    rating_shares: Floats = field(default_factory=lambda: np.zeros((0, 3, 3, 2)))
    shunts: tuple[Shunt, ...] = ()  # in service
    shunt_loads: dict[int, int] = field(default_factory=dict)  # by bus, the row of the load that was its conductance
    emergency_voltages: dict[int, tuple[float, float]] = field(default_factory=dict)  # by bus, where the source has any
    held_set_points: tuple[int, ...] = ()  # the rows of the units whose voltage nobody may move
    capability: dict[int, tuple[tuple[float, float, float], ...]] = field(default_factory=dict)  # P, Qmin and Qmax
    lines: dict[int, tuple[tuple[int, int], str]] = field(default_factory=dict)  # of several sections: ends, circuit
    inner_buses: tuple[int, ...] = ()  # star points, open ends and the like, which the source does not number
    holds_every_reference: bool = False  # several in one island each keep their angle
    references_are_stiff: bool = False  # they are external grids, and hold their voltage beyond any reactive limit
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by "load", "branch", "generator", "dcline"
    circuits: tuple[str, ...] = ()  # of the branches
    unit_ids: tuple[str, ...] = ()
    terminals: dict[int, tuple[int, ...]] = field(
        default_factory=dict
    )  # by 1-based row: filed buses, where one is open
    # By row, where the source says: the ratios, and the shifts in degrees, that a transformer can take.
    tap_positions: dict[int, tuple[float, ...]] = field(default_factory=dict)
    shift_positions: dict[int, tuple[float, ...]] = field(default_factory=dict)
    first_positions: dict[int, int] = field(default_factory=dict)  # the number of the first of those, unless it is 1
    # For each switched shunt: its bus, and the changes that its blocks can make, in MVAr.
    shunt_positions: tuple[tuple[int, tuple[float, ...]], ...] = ()

    def __post_init__(self) -> None:
        for table in (self.load, self.branch, self.gen, self.rating_shares):
            table.flags.writeable = False

    def name(self, element: str, row: int) -> str:
        """As the source calls it; empty where the source goes by rows."""
        return "".join(self.names.get(element, ())[row : row + 1])

    def with_loads_scaled(self, factors: Any) -> "Details":
        if not len(self.load):
            return self
        load = self.load.copy()
        load[:, Load.P :] *= np.reshape(factors, (-1, 1))
        return dataclasses.replace(self, load=load)


def padded(table: Floats, rows: int) -> Floats:
    return table[:rows] if len(table) >= rows else np.vstack([table, np.zeros((rows - len(table), table.shape[1]))])
