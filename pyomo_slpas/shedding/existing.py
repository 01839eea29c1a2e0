"""The limits that a file's own power flow breaks, before any damage."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.grid.audit import TOLERANCE, branch_flows, terminal_limits
from pyomo_slpas.grid.case import Case, as_filed, edited
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.network import Network, angle_limits
from pyomo_slpas.grid.newton import solved_voltages
from pyomo_slpas.grid.nose import COLLAPSED, on_lower_branch
from pyomo_slpas.grid.regulation import regulation
from pyomo_slpas.shedding.formulation.catalog import recipe_of
from pyomo_slpas.shedding.formulation.model import model_for
from pyomo_slpas.shedding.point import read_unfolded_point
from pyomo_slpas.shedding.policy import make_policy
from pyomo_slpas.shedding.records import Limit
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session

WIDE = (0.1, 2.0)  # p.u.: voltage limits that no power flow meets
MARGIN = 1e-6  # p.u.: a limit exactly at the solution would leave the solver no room for rounding
NO_POWER_FLOW = "the unchanged file's power flow has no solution that we can find"


class Flow(NamedTuple):
    network: Network  # at its operating point
    loading: Floats  # MVA by branch, at its worse end


class _Bound(NamedTuple):
    """One side of one kind of limit, by table row, in `unit`."""

    kind: str
    table: str
    column: int
    side: int
    limits: Floats
    values: Floats  # NaN where the limit does not apply
    unit: str = "p.u."
    buses: Ints | None = None


def tolerating(case: Case, pieces: Sequence[str], rating: str) -> tuple[Case, tuple[Limit, ...]]:
    """The case with the broken limits widened, and those limits. It warns if there is no power flow."""
    if (flow := _power_flow(as_filed(case), pieces)) is None:
        return dataclasses.replace(case, warnings=(*case.warnings, f"{NO_POWER_FLOW}, so nothing is tolerated")), ()
    tolerated: list[Limit] = []
    for bound in list(_bounds(case, flow, pieces, rating)):
        broken = bound.side * (bound.values - bound.limits) > 0
        needed = bound.values + bound.side * MARGIN * _per_unit(case, bound)
        case = _widened(case, bound, broken, needed)
        tolerated += _records(case, bound)
    return case, tuple(tolerated)


def broken_as_filed(case: Case, pieces: Sequence[str], rating: str) -> tuple[Limit, ...] | None:
    """The limits in force that the unchanged file breaks, or None if it has no power flow."""
    filed = as_filed(case)
    if (flow := _power_flow(filed, pieces)) is None:
        return None
    is_held = regulation(flow.network).held & ("generation_adjustment" in pieces)
    held = set(filed.bus[is_held, Bus.NUMBER].tolist())
    found = (limit for bound in _bounds(case, flow, pieces, rating) for limit in _records(case, bound))
    return tuple(limit for limit in found if limit.kind not in ("vmin", "vmax") or limit.bus not in held)


def _power_flow(filed: Case, pieces: Sequence[str]) -> Flow | None:
    if "generator_limits" not in pieces:
        return _voltages_alone(filed) or _by_the_model(filed)
    # A dispatchable load holds no voltage here, though it does in MATPOWER's power flow.
    network = Network(filed)
    loads_only = network.is_plant & ~network.buses_of(network.regulates)
    return _by_the_model(edited(filed, "bus", loads_only, Bus.TYPE, BusType.DEMAND))


def _voltages_alone(filed: Case) -> Flow | None:
    """Without the units' outputs, at a tenth of a model's cost."""
    if (point := solved_voltages(filed)) is None:
        return None
    network = Network(point)
    is_collapsed = (point.bus[network.in_service, Bus.VM] < COLLAPSED).any()
    if is_collapsed or on_lower_branch(point, None, regulation(network).held).any():
        return None
    return _flow(network, branch_flows(network))


def _by_the_model(filed: Case) -> Flow | None:
    """The paper's model without limits is a power flow, if it needs no action."""
    wide = edited(filed, "bus", slice(None), [Bus.VMIN, Bus.VMAX], WIDE)
    scenario = Scenario.of(wide, make_policy(wide, None, None, None, "A"))
    session = Session(model_for(recipe_of("basic"), scenario))
    if session.solve(scenario).result.status != "optimal":
        return None
    reading, _ = read_unfolded_point(session.blueprint)
    dark = set(filed.bus[reading.scenario.dead, Bus.NUMBER].tolist())
    if reading.faults or any(action.bus not in dark for action in reading.actions):
        return None
    network = Network(reading.point)
    return _flow(network, branch_flows(network, reading.currents))


def _flow(network: Network, flows: Sequence[np.ndarray]) -> Flow:
    return Flow(network, np.maximum(*map(np.abs, flows)) * network.case.base_mva)


def _bounds(case: Case, flow: Flow, pieces: Sequence[str], rating: str) -> Iterator[_Bound]:
    """The case's limits that these pieces keep, beside the power flow's values."""
    network, point = flow.network, flow.network.case

    def pair(
        name: str, table: str, columns: tuple[int, int], values: Floats, on: np.ndarray, unit: str
    ) -> list[_Bound]:
        limits, values = getattr(case, table), np.where(on, values, np.nan)
        ends = zip(("min", "max"), columns, (-1, 1), strict=True)
        return [_Bound(name + end, table, column, side, limits[:, column], values, unit) for end, column, side in ends]

    yield from pair("v", "bus", (Bus.VMIN, Bus.VMAX), point.bus[:, Bus.VM], network.in_service, "p.u.")
    if "generator_limits" in pieces:
        pg, qg, on = point.gen[:, Gen.PG], point.gen[:, Gen.QG], network.gen_on
        yield from pair("p", "gen", (Gen.PMIN, Gen.PMAX), pg, on, "MW")
        yield from pair("q", "gen", (Gen.QMIN, Gen.QMAX), qg, on, "MVAr")
        most = network.units[:, UnitDetail.MVA]
        apparent = np.where(on & (most > 0), np.hypot(pg, qg), np.nan)
        yield _Bound("rating", "unit detail", UnitDetail.MVA, 1, most, apparent, "MVA")
        ends = (DcLine.QF, DcLine.QMINF, DcLine.QMAXF), (DcLine.QT, DcLine.QMINT, DcLine.QMAXT)
        for end, (output, low, high) in enumerate(ends):
            both = pair("q", "dcline", (low, high), point.dcline[:, output], network.dc_regulates[end], "MVAr")
            for bound, limits in zip(both, terminal_limits(case), strict=True):
                yield bound._replace(limits=limits[end], buses=network.dc_ends[end])
    if "branch_ratings" in pieces:
        ratings = case.branch[:, RATING_COLUMNS[rating]]
        loading = np.where(ratings > 0, flow.loading, np.nan)
        yield _Bound("rating", "branch", RATING_COLUMNS[rating], 1, ratings, loading, "MVA")
    if "angle_limits" in pieces:
        angles = point.bus[network.from_bus, Bus.VA] - point.bus[network.to_bus, Bus.VA]
        both = pair("ang", "branch", (Branch.ANGMIN, Branch.ANGMAX), angles, network.branch_on, "degree")
        for bound, limits in zip(both, angle_limits(case), strict=True):
            yield bound._replace(limits=np.degrees(limits))


def _per_unit(case: Case, bound: _Bound) -> float:
    return {"p.u.": 1.0, "degree": float(np.degrees(1))}.get(bound.unit, case.base_mva)


def _widened(case: Case, bound: _Bound, broken: np.ndarray, needed: Floats) -> Case:
    if not broken.any():
        return case
    if bound.table == "unit detail":
        units = Network(case).units.copy()
        units[broken, bound.column] = needed[broken]
        return dataclasses.replace(case, details=dataclasses.replace(case.details, gen=units))
    if bound.kind == "pmin":  # with Pmax at 0, a negative Pmin would turn the unit into a dispatchable load
        case = edited(case, "gen", broken & (case.gen[:, Gen.PMAX] == 0), Gen.PMAX, MARGIN)
    return edited(case, bound.table, broken, bound.column, needed[broken])


def _records(case: Case, bound: _Bound) -> Iterator[Limit]:
    element = {"gen": "generator", "unit detail": "generator"}.get(bound.table, bound.table)
    excess = bound.side * (bound.values - bound.limits) / _per_unit(case, bound)
    rows = np.flatnonzero(excess > TOLERANCE / 10)
    for row in rows[np.argsort(-excess[rows], kind="stable")].tolist():
        place: dict[str, int] = {element: row + 1} if element in ("branch", "generator") else {}
        if element == "generator":
            place["bus"] = int(case.gen[row, Gen.BUS])
        elif element != "branch":
            place["bus"] = int(case.bus[row if bound.buses is None else bound.buses[row], Bus.NUMBER])
        yield Limit(
            kind=bound.kind,
            value=float(bound.limits[row]),
            unit=bound.unit,
            needed=float(bound.values[row]),
            name="".join(case.bus_names[row : row + 1]) if element == "bus" else "",
            element=case.details.name(element, row),
            bus=place.get("bus"),
            branch=place.get("branch"),
            generator=place.get("generator"),
        )
