"""A grid as immutable tables."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.details import BranchDetail, BranchKind, Details, Load, UnitDetail, UnitKind, padded
from pyomo_slpas.grid.naming import Directory, is_name

TABLES = ("bus", "gen", "branch", "gencost", "dcline")
MOST_SCALE = 1e6
_SHARED = "_shared"
# Edits to these columns leave the wiring as it is.
_NO_WIRING = {
    "bus": range(Bus.TYPE, Bus.VMIN + 1),
    "gen": range(Gen.PG, Gen.PMIN + 1),
    "branch": (Branch.STATUS,),
    "dcline": (DcLine.STATUS,),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case:
    """A grid. Get one from `read_case`; every change returns a new case.

    The tables are read-only arrays in MATPOWER's columns and units, row for row as in the
    source, and `details` holds what they cannot. `warnings` says what the reader corrected.
    `omissions` are those of them that make this another grid than the file's.
    """

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    dcline: Floats = field(default_factory=lambda: np.zeros((0, DcLine.LOSS1 + 1)))
    bus_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    path: Path | None = None
    omissions: tuple[str, ...] = ()
    details: Details = field(default_factory=Details)
    _scales: tuple[float, float] = (1.0, 1.0)  # of the impedances and of the loads, since the file
    _filed: "Case | None" = None  # before any scaling or outage
    _lost: frozenset[int] = frozenset()  # the 0-based rows of the branches taken out, which no plan may close

    def __post_init__(self) -> None:
        for name in TABLES:
            table = getattr(self, name)
            if table.flags.writeable:
                table = np.array(table, dtype=float, order="F")  # columns are what gets read
                table.flags.writeable = False
                object.__setattr__(self, name, table)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != _SHARED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Case":
        return self

    def __repr__(self) -> str:
        sizes = f"{len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches"
        return f"<Case {self.name}: {sizes}>"

    def scale_impedance(self, factor: float) -> "Case":
        """Multiply every branch's r and x. Charging and shunts stay."""
        if not (_is_finite(factor) and factor > 0):
            raise InputError(f"{self.name}: the impedance scale must be a positive number, not {factor}")
        if factor == 1:
            return self
        if not 1 / MOST_SCALE <= factor <= MOST_SCALE:
            raise InputError(
                f"{self.name}: the impedance scale must be from {1 / MOST_SCALE:g} to {MOST_SCALE:g}, not {factor}"
            )
        case = edited(self, "branch", slice(None), [Branch.R, Branch.X], self.branch[:, [Branch.R, Branch.X]] * factor)
        return dataclasses.replace(case, _filed=as_filed(self), _scales=(self._scales[0] * factor, self._scales[1]))

    def scale_load(self, factor: float, *, areas: Any = None, zones: Any = None, buses: Any = None) -> "Case":
        """Multiply the active and reactive power of every load, or of those in these places. Generation stays."""
        if not (_is_finite(factor) and 0 <= factor <= MOST_SCALE):
            raise InputError(f"{self.name}: the load scale must be a number from 0 up to {MOST_SCALE:g}, not {factor}")
        places = {"area": areas, "zone": zones, "bus": buses}
        chosen = [buses_in(self, kind, wanted) for kind, wanted in places.items() if wanted is not None]
        factors = np.where(np.any(chosen, axis=0) if chosen else np.ones(len(self.bus)), float(factor), 1.0)
        return self if factor == 1 else with_loads_scaled(self, factors, factors)

    def without(
        self,
        branches: Iterable[Any] = (),
        generators: Iterable[int] = (),
        generator_buses: Iterable[int] = (),
        dc_lines: Iterable[int] = (),
    ) -> "Case":
        """Take elements out of service: by 1-based row, or all generators at a bus number.

        A branch may also go by its buses and circuit: (4, 5), (4, 5, "2") or "4-5:2". A winding takes
        its whole transformer along.
        """
        rows = branch_rows(self, branches)
        generator_rows = checked_rows(self, generators, "generator", len(self.gen))
        for number in _listed(generator_buses):
            if not isinstance(number, numbers.Real) or number not in self.bus[:, Bus.NUMBER]:
                raise InputError(f"{self.name}: there is no bus {number!r}")
            at_bus = np.flatnonzero(self.gen[:, Gen.BUS] == number)
            if not len(at_bus):
                raise InputError(f"{self.name}: bus {number} has no generator")
            generator_rows.extend(at_bus)
        case = edited(self, "branch", rows, Branch.STATUS, 0)
        case = edited(case, "gen", generator_rows, Gen.STATUS, 0)
        case = edited(case, "dcline", checked_rows(self, dc_lines, "DC line", len(self.dcline)), DcLine.STATUS, 0)
        lost = self._lost.union(rows)
        return (
            self if case is self and lost == self._lost else _with_same_wiring(case, _filed=as_filed(self), _lost=lost)
        )

    def close_branches(self, branches: Iterable[Any]) -> "Case":
        """Put branches in service, named as in `without`. One with an open end gets the switch there closed."""
        if not (rows := branch_rows(self, branches)):
            return self
        ends, kinds = (
            self.branch[:, : Branch.TO + 1],
            padded(self.details.branch, len(self.branch))[:, BranchDetail.KIND],
        )
        open_ends = np.intersect1d(ends[rows], self.details.inner_buses)
        rows += np.flatnonzero(np.isin(ends, open_ends).any(axis=1) & (kinds == BranchKind.SWITCH)).tolist()
        case = edited(self, "branch", rows, Branch.STATUS, 1)
        return _with_same_wiring(case, _filed=as_filed(self), _lost=self._lost.difference(rows))

    def add_branch(
        self,
        from_bus: int,
        to_bus: int,
        r: float,
        x: float,
        b: float = 0.0,
        rating: float = 0.0,
        *,
        closed: bool = True,
    ) -> "Case":
        """Add a line as the last row, in p.u. on the case's base and with its rating in MVA. An open one is a tie."""
        buses_in(self, "bus", [from_bus, to_bus])
        _check_numbers(self, r=r, x=x, b=b, rating=rating)
        if from_bus == to_bus or rating < 0:
            raise InputError(f"{self.name}: a branch needs two different buses, and a rating from 0 up")
        row = [from_bus, to_bus, r, x, b, rating, 0, 0, 0, 0, bool(closed), -360, 360]
        return _also_as_filed(self, lambda case: dataclasses.replace(case, branch=_appended(case.branch, row)))

    def add_shunt(self, bus: int, mvar: float) -> "Case":
        """Add a capacitor, by its MVAr at 1 p.u., or with a negative number a reactor."""
        chosen = buses_in(self, "bus", bus)
        _check_numbers(self, mvar=mvar)
        return _also_as_filed(self, lambda case: edited(case, "bus", chosen, Bus.BS, case.bus[chosen, Bus.BS] + mvar))

    def add_unit(
        self, bus: int, mw: float, mvar: float = 0.0, *, output: float = 0.0, voltage: float | None = None
    ) -> "Case":
        """Add a generator of up to `mw` as the last row. It runs at `output`, and can energise an island.

        With `mvar`, which it has either way, it holds a `voltage`: by default that of the bus's units, or the table's.
        """
        at = int(buses_in(self, "bus", bus).argmax())
        _check_numbers(self, mw=mw, mvar=mvar, output=output, voltage=voltage or 1)
        if not (0 <= output <= mw and mvar >= 0 and (voltage is None or voltage > 0)):
            raise InputError(
                f"{self.name}: a unit needs an output from 0 up to its MW, and no negative MVAr or voltage"
            )
        others = self.gen[(self.gen[:, Gen.BUS] == bus) & (self.gen[:, Gen.STATUS] > 0), Gen.VG]
        is_demand = self.bus[at, Bus.TYPE] == BusType.DEMAND
        held = voltage or (others[-1] if len(others) and not is_demand else self.bus[at, Bus.VM])
        row = [bus, output, 0, mvar, -mvar, held, self.base_mva, 1, mw, 0]

        def added(case: Case) -> Case:
            costs = case.gencost
            for count in (2, 1) if len(costs) else ():  # a second block has the reactive costs
                if len(costs) >= count * len(case.gen):
                    costs = np.insert(costs, count * len(case.gen), _appended(costs[:0], [2, 0, 0, 1]), axis=0)
            case = edited(case, "bus", [at] * bool(mvar and is_demand), Bus.TYPE, BusType.GENERATOR)
            return dataclasses.replace(case, gen=_appended(case.gen, row), gencost=costs)

        return _also_as_filed(self, added)


def _check_numbers(case: Case, **given: Any) -> None:
    for name, value in given.items():
        if not _is_finite(value):
            raise InputError(f"{case.name}: {name} must be a number, not {value!r}")


def _appended(table: Floats, row: list[Any]) -> Floats:
    return np.vstack([table, np.pad(np.array(row, dtype=float), (0, table.shape[1] - len(row)))])


def _also_as_filed(case: Case, add: Callable[[Case], Case]) -> Case:
    """What is built is part of the undamaged grid too."""
    return add(case) if as_filed(case) is case else dataclasses.replace(add(case), _filed=add(as_filed(case)))


def buses_in(case: Case, kind: str, wanted: Any) -> Mask:
    """Those of an "area" or a "zone", or each "bus" by its number."""
    known, listed = case.bus[:, {"bus": Bus.NUMBER, "area": Bus.AREA, "zone": Bus.ZONE}[kind]], _listed(wanted)
    for number in listed:
        if not isinstance(number, numbers.Real) or number not in known:
            raise InputError(f"{case.name}: there is no {kind} {number!r}")
    return np.isin(known, listed)


def with_loads_scaled(case: Case, p_factors: Floats, q_factors: Floats) -> Case:
    """By bus. A shunt's conductance stays, even where it counts as load."""
    details, filed, before = case.details, as_filed(case), case.bus[:, Bus.PD].sum()
    fixed, load = np.zeros(len(case.bus)), details.load.copy()
    if len(load):
        rows, is_shunt = (
            bus_rows(case, load[:, Load.BUS]),
            np.isin(np.arange(len(load)), [*details.shunt_loads.values()]),
        )
        fixed[rows[is_shunt]] = load[is_shunt, Load.P]
        load[~is_shunt, Load.P :: 2] *= p_factors[rows[~is_shunt], None]
        load[~is_shunt, Load.Q :: 2] *= q_factors[rows[~is_shunt], None]
        details = dataclasses.replace(details, load=load)
    case = edited(case, "bus", slice(None), Bus.PD, (case.bus[:, Bus.PD] - fixed) * p_factors + fixed)
    case = edited(case, "bus", slice(None), Bus.QD, case.bus[:, Bus.QD] * q_factors)
    case = with_dispatchable_loads_scaled(case, p_factors[bus_rows(case, case.gen[:, Gen.BUS])])
    whole = case.bus[:, Bus.PD].sum() / before if np.ptp(p_factors) and before else p_factors[0]
    scales = case._scales[0], case._scales[1] * float(whole)
    return _with_same_wiring(case, details=details, _filed=filed, _scales=scales)


def branch_rows(case: Case, chosen: Any) -> list[int]:
    """Zero-based, from rows or names, with the windings or sections that go along."""
    listed = _listed(chosen)
    if any(map(is_name, listed)):
        directory = Directory(case)
        listed = [directory.branch(each) if is_name(each) else each for each in listed]
    rows = checked_rows(case, listed, "branch", len(case.branch))
    groups = case.details.branch[: len(case.branch), BranchDetail.GROUP]
    named = [groups[row] for row in rows if row < len(groups) and groups[row]]
    return rows + np.flatnonzero(np.isin(groups, named)).tolist() if named else rows


def dispatchable_loads(case: Case) -> Mask:
    """MATPOWER's rule: a generator that can only draw, with one reactive limit at 0 for its power factor."""
    gen = case.gen
    only_draws = (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0)
    if not only_draws.any():
        return only_draws
    is_filed = padded(case.details.gen, len(gen))[:, UnitDetail.KIND] == UnitKind.FILED
    return is_filed & only_draws & ((gen[:, Gen.QMIN] == 0) | (gen[:, Gen.QMAX] == 0))


def with_dispatchable_loads_scaled(case: Case, factors: Floats) -> Case:
    """By a factor for each generator row. One that is scaled to nothing goes out of service."""
    loads = dispatchable_loads(case) & (factors != 1)
    case = edited(case, "gen", loads & (factors == 0), Gen.STATUS, 0)
    for column in (Gen.PG, Gen.QG, Gen.PMIN, Gen.QMIN, Gen.QMAX):
        rows = loads & ((factors != 0) | (column in (Gen.PG, Gen.QG)))
        case = edited(case, "gen", rows, column, case.gen[rows, column] * factors[rows])
    return case


def checked_rows(case: Case, chosen: Any, kind: str, count: int) -> list[int]:
    """Zero-based rows, from a user's 1-based ones."""
    rows = _listed(chosen)
    for row in rows:
        if not (_is_finite(row) and row == int(row) and 1 <= row <= count):
            known = f"rows run from 1 to {count}" if count else "the case has none"
            raise InputError(f"{case.name}: there is no {kind} {row!r}; {known}")
    return [int(row) - 1 for row in rows]


def as_filed(case: Case) -> Case:
    """The case before its scalings and outages, unless it has since been given other rows."""
    filed = case._filed
    return filed if filed and all(len(getattr(filed, name)) == len(getattr(case, name)) for name in TABLES) else case


def as_a_file(case: Case) -> Case:
    """The case as a starting point of its own."""
    return dataclasses.replace(case, _filed=None, _scales=(1.0, 1.0))


def scales(case: Case) -> tuple[float, float]:
    """What the file's impedances and its loads have been multiplied by."""
    return case._scales


def _listed(values: Any) -> list[Any]:
    listed = [values] if isinstance(values, numbers.Number | str) else values
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and abs(value) < math.inf  # type: ignore[operator]


def edited(case: Case, table: str, rows: Any, columns: Any, values: Any) -> Case:
    """A copy of the case with `table[rows, columns] = values`."""
    old, is_one_column = getattr(case, table), isinstance(columns, int)
    if ((old[:, columns][rows] if is_one_column else old[rows, columns]) == values).all():
        return case
    changed = old.copy(order="F")
    if is_one_column:
        changed[:, columns][rows] = values  # several times as fast with a mask
    else:
        changed[rows, columns] = values
    changed.flags.writeable = False
    keeps_wiring = is_one_column and columns in _NO_WIRING.get(table, ())
    return (_with_same_wiring if keeps_wiring else dataclasses.replace)(case, **{table: changed})


def _with_same_wiring(case: Case, /, **changes: Any) -> Case:
    other = object.__new__(type(case))
    other.__dict__.update(case.__dict__ | changes | {_SHARED: shared_by_edits(case)})
    return other


def shared_by_edits(case: Case) -> list[Any]:
    """A place for the case's `Wiring`."""
    return case.__dict__.setdefault(_SHARED, [])


def with_voltage_limits(case: Case, vmin: float | None, vmax: float | None) -> Case:
    """The case with uniform voltage limits in place of the file's, where they are given."""
    for name, limit, column in (("vmin", vmin, Bus.VMIN), ("vmax", vmax, Bus.VMAX)):
        if limit is not None:
            if not (_is_finite(limit) and limit >= 0):
                raise InputError(f"{name} must be a voltage in p.u., from 0 up, not {limit}")
            case = edited(case, "bus", ~is_inner(case), column, limit)
    if vmin is not None and vmax is not None and vmin > vmax:
        raise InputError(f"vmin {vmin:g} is above vmax {vmax:g}")
    crossed = case.bus[case.bus[:, Bus.VMIN] > case.bus[:, Bus.VMAX]]
    if len(crossed):
        number, low, high = crossed[0, [Bus.NUMBER, Bus.VMIN, Bus.VMAX]]
        raise InputError(f"{case.name}: at bus {number:.0f}, vmin {low:g} is above vmax {high:g}")
    return case


def is_inner(case: Case) -> Mask:
    """By bus: the star points, open ends and the like, which the source does not number."""
    return np.isin(case.bus[:, Bus.NUMBER], case.details.inner_buses)


def bus_numbers(case: Case) -> list[int]:
    return case.bus[:, Bus.NUMBER].astype(np.int64).tolist()


def bus_rows(case: Case, wanted: Floats) -> Ints:
    """The rows of the bus table that hold these bus numbers."""
    known = case.bus[:, Bus.NUMBER]
    if known.max() <= 16 * len(known):
        row_of = np.zeros(int(known.max()) + 1, dtype=np.intp)
        row_of[known.astype(np.intp)] = np.arange(len(known))
        return row_of[wanted.astype(np.intp)]
    order = np.argsort(known)
    return order[np.searchsorted(known, wanted, sorter=order)]
