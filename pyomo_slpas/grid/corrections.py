"""Named passes that make a case solvable. Each says what it did, and none renumbers anything."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas._util.wording import first_few
from pyomo_slpas.grid.case import Case, bus_rows, edited, is_inner
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.details import BranchDetail, BranchKind, padded
from pyomo_slpas.grid.leaps import without_leaps, without_whole_turns
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import regulation
from pyomo_slpas.grid.state import unbalanced_buses, with_inner_voltages, with_starting_angles

Corrected = tuple[Case, str]


def correct(case: Case, *, may_be_misread: bool) -> Case:
    """Its omissions lead its warnings. Where nothing can have been misread, a state that is off is only out of date."""
    warnings, omissions = list(case.warnings), list(case.omissions)
    for correction, changes_the_grid in (_PASSES | {_filed_state: may_be_misread}).items():
        case, said = correction(case)
        if said:
            (omissions if changes_the_grid else warnings).append(f"{_name(correction)}: {said}")
    return dataclasses.replace(case, warnings=(*omissions, *warnings), omissions=tuple(omissions))


def _name(correction: Callable[[Case], Corrected]) -> str:
    return correction.__name__.strip("_").replace("_", " ")


def listing(kind: str, numbers: Floats | Ints | Sequence[int], most: int = 8) -> str:
    """Such as 'buses 3, 4 and 9 more'; empty for no numbers."""
    if not len(numbers):
        return ""
    plural = kind + ("es" if kind.endswith(("s", "ch")) else "s")
    return f"{kind if len(numbers) == 1 else plural} {first_few(numbers, most, '{:.0f}'.format)}"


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
    return case, "; ".join(f"took {text} out of service, being at a type-4 bus" for text in switched if text)


def _isolated_load(case: Case) -> Corrected:
    loaded = (case.bus[:, Bus.TYPE] == BusType.ISOLATED) & case.bus[:, [Bus.PD, Bus.QD]].any(axis=1)
    said = _buses(case, loaded)
    return case, said and f"{case.bus[loaded, Bus.PD].sum():g} MW at {said}, out of service, does not count as lost"


def _zero_impedance(case: Case) -> Corrected:
    network = Network(case)
    is_branch = padded(case.details.branch, len(case.branch))[:, BranchDetail.KIND] == BranchKind.PLAIN
    said = _rows("branch", ~case.branch[:, [Branch.R, Branch.X]].any(axis=1) & network.branch_on & is_branch)
    return case, said and f"took {said} as exact ties"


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
    last = np.zeros(network.size)
    last[network.gen_bus[network.regulates]] = case.gen[network.regulates, Gen.VG]
    differing = network.regulates & (case.gen[:, Gen.VG] != last[network.gen_bus])
    said = _rows("generator", differing)
    case = edited(case, "gen", differing, Gen.VG, last[network.gen_bus[differing]])
    return case, said and f"gave {said} the set point of the last unit at the same bus, as MATPOWER does"


def _overruled_set_points(case: Case) -> Corrected:
    network = Network(case)
    control = regulation(network)
    held = np.zeros(network.size)
    held[network.node[control.held]] = control.set_point[control.held]
    units = network.regulates & (case.gen[:, Gen.VG] != held[network.node[control.target[network.gen_bus]]])
    asked = case.dcline[:, [DcLine.VF, DcLine.VT]].T
    lines = (network.dc_regulates & (asked != held[network.node[control.target[network.dc_ends]]])).any(axis=0)
    said = " and ".join(filter(None, (_rows("generator", units), _rows("DC line", lines))))
    return case, said and f"another unit holds the voltage that {said} would set otherwise"


def _reference_bus(case: Case) -> Corrected:
    """A reference with a generator in service, in each island that the file gave any. MATPOWER's tables get one."""
    network = Network(case)
    marked = case.bus[:, Bus.TYPE] == BusType.REFERENCE
    wanted = network.island[marked] if marked.any() else [network.main_island]
    regulating = network.buses_of(network.regulates & network.energizes)
    candidates = regulating if regulating.any() else network.has_generator
    chosen = network.leading_buses(candidates & np.isin(network.island, wanted), prefer=marked * 1)
    chosen |= network.is_slack & case.details.holds_every_reference
    if not chosen.any():
        chosen = network.leading_buses(candidates & (network.island == network.main_island), prefer=marked * 1)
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
    if case.bus[~network.is_slack & ~is_inner(case), Bus.VA].any():
        return case, ""
    return with_starting_angles(case), "started from angles that follow the phase shifts"


def _wrapped_angles(case: Case) -> Corrected:
    case, turned = without_whole_turns(case)
    said = _rows("branch", turned)
    return case, said and f"took out the whole turns across {said}"


def _leaping_angles(case: Case) -> Corrected:
    case, leaps = without_leaps(case)
    said = _rows("branch", leaps)
    return case, said and f"started from angles that do not leap across {said}"


def _inner_voltages(case: Case) -> Corrected:
    return with_inner_voltages(case), ""


def _dc_lines(case: Case) -> Corrected:
    said = _rows("DC line", case.dcline[:, DcLine.STATUS] > 0)
    return case, said and f"took {said} as fixed injections of active power, which only 'operational' turns down"


def _filed_state(case: Case) -> Corrected:
    said = _buses(case, unbalanced_buses(case) & ~is_inner(case))
    cause = "either it is out of date there, or the file has an element there that was not read right"
    return case, said and f"it balances everywhere but at {said}; {cause}"


# In their order, each with whether what it says makes this another grid than the file's.
_PASSES: dict[Callable[[Case], Corrected], bool] = {
    _isolated_buses: False,
    _isolated_load: True,
    _zero_impedance: False,
    _shift_without_ratio: False,
    _zero_voltages: False,
    _zero_set_points: False,
    _zero_voltage_limits: False,
    _reference_bus: True,
    _conflicting_set_points: False,
    _overruled_set_points: True,
    _flat_angles: False,
    _wrapped_angles: False,
    _inner_voltages: False,
    _filed_state: True,
    _leaping_angles: False,
    _dc_lines: False,
}
