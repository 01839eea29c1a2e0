"""Named passes that make a case solvable. Each says what it did, and none renumbers anything."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.case import Case, bus_rows, edited
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.network import Network

TIE_REACTANCE = 1e-5  # p.u.: no visible drop, yet rounding stays far below the audit's tolerance
Corrected = tuple[Case, str]


def correct(case: Case) -> Case:
    warnings = list(case.warnings)
    for correction in _PASSES:
        case, said = correction(case)
        if said:
            warnings.append(f"{correction.__name__.strip('_').replace('_', ' ')}: {said}")
    return dataclasses.replace(case, warnings=tuple(warnings))


def listing(kind: str, numbers: Floats | Ints | Sequence[int], most: int = 8) -> str:
    """Such as 'buses 3, 4 and 9 more'; empty for no numbers."""
    if not len(numbers):
        return ""
    plural = kind + ("es" if kind.endswith(("s", "ch")) else "s")
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return f"{kind if len(numbers) == 1 else plural} {', '.join(f'{number:.0f}' for number in numbers[:most])}{more}"


def _rows(kind: str, chosen: Mask) -> str:
    return listing(kind, np.flatnonzero(chosen) + 1)


def _buses(case: Case, chosen: Mask) -> str:
    return listing("bus", case.bus[chosen, Bus.NUMBER])


def _isolated_buses(case: Case) -> Corrected:
    isolated = case.bus[:, Bus.TYPE] == BusType.ISOLATED
    switched = []
    for table, kind, status, ends in (
        ("branch", "branch", Branch.STATUS, [Branch.FROM, Branch.TO]),
        ("gen", "generator", Gen.STATUS, [Gen.BUS]),
        ("dcline", "DC line", DcLine.STATUS, [DcLine.FROM, DcLine.TO]),
    ):
        rows = getattr(case, table)
        attached = (rows[:, status] > 0) & isolated[bus_rows(case, rows[:, ends])].any(axis=1)
        case = edited(case, table, attached, status, 0)
        switched.append(_rows(kind, attached))
    loaded = _buses(case, isolated & case.bus[:, [Bus.PD, Bus.QD]].any(axis=1))
    said = [f"took {text} out of service, being at a type-4 bus" for text in switched if text]
    return case, "; ".join(said + [f"the load of type-4 {loaded} is left out"] * bool(loaded))


def _zero_impedance(case: Case) -> Corrected:
    ties = (case.branch[:, Branch.R] == 0) & (case.branch[:, Branch.X] == 0) & (case.branch[:, Branch.STATUS] > 0)
    said = _rows("branch", ties)
    return edited(case, "branch", ties, Branch.X, TIE_REACTANCE), said and f"gave {said} x = {TIE_REACTANCE:g} p.u."


def _shift_without_ratio(case: Case) -> Corrected:
    shifters = (case.branch[:, Branch.TAP] == 0) & (case.branch[:, Branch.SHIFT] != 0)
    said = _rows("branch", shifters)
    return edited(case, "branch", shifters, Branch.TAP, 1), said and f"read the ratio 0 of {said} as 1"


def _zero_voltages(case: Case) -> Corrected:
    unset = (case.bus[:, Bus.VM] <= 0) & (case.bus[:, Bus.TYPE] != BusType.ISOLATED)
    said = _buses(case, unset)
    return edited(case, "bus", unset, Bus.VM, 1), said and f"started {said} at 1 p.u."


def _zero_set_points(case: Case) -> Corrected:
    unset = (case.gen[:, Gen.VG] <= 0) & (case.gen[:, Gen.STATUS] > 0)
    voltages = case.bus[bus_rows(case, case.gen[unset, Gen.BUS]), Bus.VM]
    said = _rows("generator", unset)
    return edited(case, "gen", unset, Gen.VG, voltages), said and f"gave {said} the bus's voltage as set point"


def _zero_voltage_limits(case: Case) -> Corrected:
    unset = case.bus[:, Bus.VMAX] <= 0
    said = _buses(case, unset)
    case = edited(edited(case, "bus", unset, Bus.VMAX, 1.1), "bus", unset, Bus.VMIN, 0.9)
    return case, said and f"gave {said} the limits 0.9 and 1.1 p.u."


def _conflicting_set_points(case: Case) -> Corrected:
    network = Network(case)
    at = network.gen_bus
    differing = network.gen_on & network.holds_voltage[at] & (case.gen[:, Gen.VG] != network.set_point[at])
    said = _rows("generator", differing)
    case = edited(case, "gen", differing, Gen.VG, network.set_point[at[differing]])
    return case, said and f"gave {said} the set point of the last unit at the same bus, as MATPOWER does"


def _reference_bus(case: Case) -> Corrected:
    """One reference, with a generator in service, in each island that the file gave any."""
    network = Network(case)
    marked = case.bus[:, Bus.TYPE] == BusType.REFERENCE
    wanted = network.island[marked] if marked.any() else [network.main_island]
    candidates = network.holds_voltage if network.holds_voltage.any() else network.has_generator
    chosen = network.leading_buses(candidates & np.isin(network.island, wanted), prefer=marked)
    if not chosen.any():
        chosen = network.leading_buses(candidates & (network.island == network.main_island), prefer=marked)
    added, removed = _buses(case, chosen & ~marked), _buses(case, marked & ~chosen)
    case = edited(case, "bus", marked, Bus.TYPE, BusType.GENERATOR)
    case = edited(case, "bus", chosen, Bus.TYPE, BusType.REFERENCE)
    said = [
        added and f"made {added} the reference, since none had a generator in service",
        removed and f"made {removed} type 2, since an island takes one reference, with a generator in service",
    ]
    return case, "; ".join(filter(None, said))


def _flat_angles(case: Case) -> Corrected:
    """Equal angles across a transformer that shifts by 150 degrees are no start at all."""
    shift = case.branch[:, Branch.SHIFT] * (case.branch[:, Branch.STATUS] > 0)
    if not shift.any():
        return case, ""
    network = Network(case)
    if case.bus[~network.is_slack, Bus.VA].any():
        return case, ""
    on = network.branch_on
    identity = sparse.identity(network.size, format="csr")
    incidence = identity[network.from_bus[on]] - identity[network.to_bus[on]]
    weighted = incidence.T @ sparse.diags(1 / np.hypot(case.branch[on, Branch.R], case.branch[on, Branch.X]))
    anchors = network.leading_buses(np.ones(network.size, dtype=bool), prefer=network.is_slack)
    angles = spsolve((weighted @ incidence + sparse.diags(anchors * 1.0)).tocsc(), weighted @ shift[on])
    angles = np.where(anchors, 0, np.nan_to_num(angles)) + network.island_sum(case.bus[:, Bus.VA] * anchors)
    return edited(case, "bus", slice(None), Bus.VA, angles), "started from angles that follow the phase shifts"


def _dc_lines(case: Case) -> Corrected:
    said = _rows("DC line", case.dcline[:, DcLine.STATUS] > 0)
    return case, said and f"took {said} as fixed injections at both ends"


_PASSES: tuple[Callable[[Case], Corrected], ...] = (
    _isolated_buses,
    _zero_impedance,
    _shift_without_ratio,
    _zero_voltages,
    _zero_set_points,
    _zero_voltage_limits,
    _reference_bus,
    _conflicting_set_points,
    _flat_angles,
    _dc_lines,
)
