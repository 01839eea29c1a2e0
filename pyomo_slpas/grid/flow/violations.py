"""A case's limits beside the values of an operating point, and those that the point breaks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask
from pyomo_slpas.grid.audit import TOLERANCE, branch_flows, terminal_limits
from pyomo_slpas.grid.capability import curve_limits
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus, DcLine, Gen
from pyomo_slpas.grid.details import UnitDetail, padded
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network, angle_limits
from pyomo_slpas.grid.ratings import own_units, rated_flows, ratings
from pyomo_slpas.grid.spans import WIDE, spans
from pyomo_slpas.grid.wiring import wiring_of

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
    held_to: str = "normal"  # or "emergency"

    def __str__(self) -> str:
        row = self.branch or self.generator
        who = self.element + (f" (row {row})" if row else f" ({self.name})" if self.name else "")
        emergency = self.held_to == "emergency"
        if self.kind == "rating":
            share, limit = self.value / self.limit, f"{'emergency ' * emergency}{self.limit:.5g} {self.unit}"
            return f"{who} at {share:.{1 if share > 1.001 else 4}%} of its {limit}"
        unit = self.unit.replace("degree", "degrees")
        side = f"{'above' if self.value > self.limit else 'below'}{' the emergency' * emergency}"
        return f"{who} at {self.value:.5g} {unit}, {side} {self.limit:.5g}"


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
    held_to: str = "normal"

    def per_unit(self, case: Case) -> float:
        return {"p.u.": 1.0, "degree": float(np.degrees(1))}.get(self.unit, case.base_mva)

    def excess(self, case: Case) -> Floats:
        """In p.u. or radians."""
        return self.side * (self.values - self.limits) / self.per_unit(case)

    def is_broken(self, case: Case, tolerance: float = TOLERANCE) -> Mask:
        edges = self.limits + self.side * tolerance * self.per_unit(case)
        return self.values > edges if self.side > 0 else self.values < edges


class Point(NamedTuple):
    """An operating point by table row, in the tables' units, and where it counts. Of several states, row by row."""

    vm: Floats
    degrees: Floats
    spans: Floats
    pg: Floats
    qg: Floats
    terminals: Floats  # by end and DC line
    from_flows: Complexes  # p.u.
    to_flows: Complexes
    buses: Mask
    branches: Mask
    units: Mask
    ends: Mask  # the terminals that regulate

    @classmethod
    def of(cls, network: Network, currents: Complexes | None, buses: Mask) -> "Point":
        bus, gen, terminals = network.case.bus, network.case.gen, network.case.dcline[:, [DcLine.QF, DcLine.QT]].T
        voltages = bus[:, Bus.VM], bus[:, Bus.VA], spans(network)
        masks = network.branch_on & buses[network.from_bus], network.gen_on & buses[network.gen_bus]
        outputs, ends = (gen[:, Gen.PG], gen[:, Gen.QG], terminals), network.dc_regulates & buses[network.dc_ends]
        return cls(*voltages, *outputs, *branch_flows(network, currents), buses, *masks, ends)


def bounds(case: Case, point: Point, rating: str, spanned: Mask) -> Iterator[Bound]:
    """The limits of `case` at the `point`. The `spanned` branches keep within a quarter turn."""
    wiring, flows = wiring_of(case), (point.from_flows, point.to_flows)

    def pair(family: str, name: str, table: str, columns: tuple[int, int], values: Floats, unit: str) -> list[Bound]:
        ends = zip(("min", "max"), columns, (-1, 1), strict=True)
        limits = getattr(case, table)
        return [Bound(family, name + end, table, at, side, limits[:, at], values, unit) for end, at, side in ends]

    def where(chosen: Mask, values: Floats) -> Floats:
        return np.where(chosen, values, np.nan)

    yield from pair("voltage", "v", "bus", (Bus.VMIN, Bus.VMAX), where(point.buses, point.vm), "p.u.")
    pg, qg = where(point.units, point.pg), where(point.units, point.qg)
    yield from pair("active", "p", "gen", (Gen.PMIN, Gen.PMAX), pg, "MW")
    reactive = pair("reactive", "q", "gen", (Gen.QMIN, Gen.QMAX), qg, "MVAr")
    yield from reactive
    for bound, curve in zip(reactive, curve_limits(case, point.pg) if case.details.capability else (), strict=False):
        yield bound._replace(
            column=None, limits=curve, values=where(bound.side * bound.limits > bound.side * curve, qg)
        )
    if (most := padded(case.details.gen, len(case.gen))[:, UnitDetail.MVA]).any():
        apparent = where(most > 0, np.hypot(pg, qg))
        yield Bound("reactive", "rating", "unit detail", UnitDetail.MVA, 1, most, apparent, "MVA")
    ends = (DcLine.QMINF, DcLine.QMAXF), (DcLine.QMINT, DcLine.QMAXT)
    for end, columns in enumerate(ends if len(case.dcline) else ()):
        outputs = where(point.ends[..., end, :], point.terminals[..., end, :])
        both = pair("reactive", "q", "dcline", columns, outputs, "MVAr")
        for bound, limits in zip(both, terminal_limits(case), strict=True):
            yield bound._replace(limits=limits[end], buses=wiring.dc_ends[end])
    loading = where(point.branches, rated_flows(case, flows, rating, point.vm))
    shown, limits = partial(own_units, case, flows, rating, point.vm), ratings(case, rating)
    yield Bound("rating", "rating", "branch", RATING_COLUMNS[rating], 1, limits, loading, "MVA", None, shown)
    if np.isfinite(angle_limits(case)).any():
        angles = point.degrees.take(wiring.from_bus, axis=-1) - point.degrees.take(wiring.to_bus, axis=-1)
        both = pair("angle", "ang", "branch", (Branch.ANGMIN, Branch.ANGMAX), where(point.branches, angles), "degree")
        yield from (
            each._replace(limits=np.degrees(limits)) for each, limits in zip(both, angle_limits(case), strict=True)
        )
    across = where(point.branches & spanned, point.spans)
    for kind, side in (("angmin", -1), ("angmax", 1)):
        yield Bound("angle", kind, "branch", None, side, np.full(len(spanned), side * WIDE), across, "degree")


def violations(case: Case, limits: Iterable[Bound], tolerance: float = TOLERANCE) -> tuple[Violation, ...]:
    """The worst first, by the excess as a share of the limit."""
    found = []
    for bound in limits:
        rows = np.flatnonzero(bound.is_broken(case, tolerance)).tolist()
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
        held_to=bound.held_to,
        bus=None if element == "branch" else int(case.bus[bus, Bus.NUMBER]),
        branch=row + 1 if element == "branch" else None,
        generator=row + 1 if element == "generator" else None,
        name="" if element == "branch" else "".join(case.bus_names[bus : bus + 1]),
    )
