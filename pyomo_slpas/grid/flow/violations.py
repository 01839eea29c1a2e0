"""A case's limits beside the values of an operating point, and those that the point breaks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask
from pyomo_slpas.grid.audit import TOLERANCE, terminal_limits
from pyomo_slpas.grid.capability import curve_limits
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus, DcLine, Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network, angle_limits
from pyomo_slpas.grid.ratings import own_units, rated_flows, ratings
from pyomo_slpas.grid.spans import WIDE, spans

Flows = tuple[Complexes, Complexes]
VOLTAGE_SCALE = 0.1  # p.u.: in ranking, 0.01 p.u. beyond a voltage limit counts as a tenth of a rating


@dataclass(frozen=True, kw_only=True)
class Violation:
    """The `element` is at `value`, beyond its `limit`. Both are in `unit`."""

    kind: str
    element: str
    value: float
    limit: float
    unit: str
    bus: int | None = None
    branch: int | None = None
    generator: int | None = None
    name: str = ""  # of the bus

    def __str__(self) -> str:
        row = self.branch or self.generator
        who = self.element + (f" (row {row})" if row else f" ({self.name})" if self.name else "")
        if self.kind == "rating":
            share = self.value / self.limit
            return f"{who} at {share:.{1 if share > 1.001 else 4}%} of its {self.limit:.5g} {self.unit}"
        unit = self.unit.replace("degree", "degrees")
        return f"{who} at {self.value:.5g} {unit}, {'above' if self.value > self.limit else 'below'} {self.limit:.5g}"


class Bound(NamedTuple):
    """One side of one kind of limit, by table row, in `unit`."""

    family: str  # as a formulation keeps or ignores it
    kind: str
    table: str
    column: int | None  # None for a limit that is no part of the case
    side: int
    limits: Floats
    values: Floats  # NaN where the limit does not apply
    unit: str
    buses: Ints | None = None
    own_units: Callable[[], tuple[Floats, np.ndarray]] | None = None  # by row: a factor, and the unit to show

    def per_unit(self, case: Case) -> float:
        return {"p.u.": 1.0, "degree": float(np.degrees(1))}.get(self.unit, case.base_mva)

    def excess(self, case: Case) -> Floats:
        """In p.u. or radians."""
        return self.side * (self.values - self.limits) / self.per_unit(case)


def bounds(case: Case, point: Network, flows: Flows, buses: Mask, rating: str, spanned: Mask) -> Iterator[Bound]:
    """The limits of `case`, at these `buses` of the `point`. The `spanned` branches keep within a quarter turn."""
    state, branches, units = point.case, point.branch_on & buses[point.from_bus], point.gen_on & buses[point.gen_bus]

    def pair(family: str, name: str, table: str, columns: tuple[int, int], values: Floats, unit: str) -> list[Bound]:
        ends = zip(("min", "max"), columns, (-1, 1), strict=True)
        limits = getattr(case, table)
        return [Bound(family, name + end, table, at, side, limits[:, at], values, unit) for end, at, side in ends]

    def where(chosen: Mask, values: Floats) -> Floats:
        return np.where(chosen, values, np.nan)

    yield from pair("voltage", "v", "bus", (Bus.VMIN, Bus.VMAX), where(buses, state.bus[:, Bus.VM]), "p.u.")
    pg, qg = where(units, state.gen[:, Gen.PG]), where(units, state.gen[:, Gen.QG])
    yield from pair("active", "p", "gen", (Gen.PMIN, Gen.PMAX), pg, "MW")
    for bound, curve in zip(
        pair("reactive", "q", "gen", (Gen.QMIN, Gen.QMAX), qg, "MVAr"), curve_limits(state), strict=True
    ):
        yield bound
        if case.details.capability:
            yield bound._replace(
                column=None, limits=curve, values=where(bound.side * bound.limits > bound.side * curve, qg)
            )
    most = Network(case).units[:, UnitDetail.MVA]
    yield Bound("reactive", "rating", "unit detail", UnitDetail.MVA, 1, most, where(most > 0, np.hypot(pg, qg)), "MVA")
    ends = (DcLine.QF, DcLine.QMINF, DcLine.QMAXF), (DcLine.QT, DcLine.QMINT, DcLine.QMAXT)
    for end, (output, low, high) in enumerate(ends if len(case.dcline) else ()):
        outputs = where(point.dc_regulates[end] & buses[point.dc_ends[end]], state.dcline[:, output])
        both = pair("reactive", "q", "dcline", (low, high), outputs, "MVAr")
        for bound, limits in zip(both, terminal_limits(case), strict=True):
            yield bound._replace(limits=limits[end], buses=point.dc_ends[end])
    loading, shown = where(branches, rated_flows(state, flows, rating)), partial(own_units, state, flows, rating)
    yield Bound(
        "rating", "rating", "branch", RATING_COLUMNS[rating], 1, ratings(case, rating), loading, "MVA", None, shown
    )
    angles = where(branches, state.bus[point.from_bus, Bus.VA] - state.bus[point.to_bus, Bus.VA])
    both = pair("angle", "ang", "branch", (Branch.ANGMIN, Branch.ANGMAX), angles, "degree")
    across = where(branches & spanned, spans(point))
    for bound, limits in zip(both, angle_limits(case), strict=True):
        yield bound._replace(limits=np.degrees(limits))
        yield bound._replace(column=None, limits=np.full(len(across), bound.side * WIDE), values=across)


def violations(case: Case, limits: Iterable[Bound], tolerance: float = TOLERANCE) -> tuple[Violation, ...]:
    """The worst first, by the excess as a share of the limit."""
    found = []
    for bound in limits:
        rows = np.flatnonzero(bound.excess(case) > tolerance).tolist()
        shown = bound.own_units() if rows and bound.own_units else None
        for row in rows:
            violation = _violation(case, bound, row, *((shown[0][row], shown[1][row]) if shown else (1.0, bound.unit)))
            least = {"p.u.": 0.0, "MVA": 0.0, "degree": 1.0}.get(bound.unit, case.base_mva)
            scale = VOLTAGE_SCALE if bound.unit == "p.u." else max(abs(violation.limit), least)
            found.append((abs(violation.value - violation.limit) / scale, violation))
    return tuple(violation for _, violation in sorted(found, key=lambda each: -each[0]))


def _violation(case: Case, bound: Bound, row: int, factor: float, unit: str) -> Violation:
    element = {"gen": "generator", "unit detail": "generator"}.get(bound.table, bound.table)
    bus = (
        int((Network(case).wiring.buses[element] if bound.buses is None else bound.buses)[row])
        if element != "bus"
        else row
    )
    return Violation(
        kind=bound.kind,
        element=element_name(case, element, row),
        value=float(bound.values[row] * factor),
        limit=float(bound.limits[row] * factor),
        unit=str(unit),
        bus=None if element == "branch" else int(case.bus[bus, Bus.NUMBER]),
        branch=row + 1 if element == "branch" else None,
        generator=row + 1 if element == "generator" else None,
        name="" if element == "branch" else "".join(case.bus_names[bus : bus + 1]),
    )
