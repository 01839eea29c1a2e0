"""What a plan says of its own question: the outage, and the limits that it is held to."""

import dataclasses

from pyomo_slpas.grid.case import Case, scales
from pyomo_slpas.grid.damage import damaged_rows, lost_rows
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.shedding.policy import Policy
from pyomo_slpas.shedding.records import LimitsUsed, Outage


def limits_used(policy: Policy) -> LimitsUsed:
    (vmin, vmax), emergency = policy.voltage_limits, policy.emergency if policy.normal else None
    used = LimitsUsed(vmin=vmin, vmax=vmax, rating=policy.rating, tolerate_existing=policy.tolerated is not None)
    if emergency is None:
        return used
    normal = (None, None) if emergency.has_files_voltages else (vmin, vmax)
    vmin, vmax = (
        old if new is None else new for old, new in zip(normal, (emergency.vmin, emergency.vmax), strict=True)
    )
    return dataclasses.replace(
        used,
        held_to="emergency",
        vmin=vmin,
        vmax=vmax,
        rating_share=emergency.rating_share,
        emergency_voltages=emergency.has_files_voltages,
        max_voltage_drop=emergency.drop,
        max_voltage_drop_share=emergency.drop_share,
    )


def outage_of(case: Case, policy: Policy) -> Outage:
    filed = policy.baseline.case
    lost = (damaged_rows if policy.max_switchings else lost_rows)(case, filed)
    branches, generators, dc_lines = (tuple(row + 1 for row in rows) for rows in lost.values())
    return Outage(
        branches=branches,
        generators=generators,
        dc_lines=dc_lines,
        closed_branches=tuple(row + 1 for row in lost_rows(filed, case)["branch"]),
        elements=tuple(dict.fromkeys(element_name(case, element, row) for element in lost for row in lost[element])),
        impedance_scale=float(scales(case)[0]),
        load_scale=float(scales(case)[1]),
    )
