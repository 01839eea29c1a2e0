"""Carries a modeler's changes of parameters and bounds back into the scenario, so that the audit knows them."""

import dataclasses
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.builder import Family, Tap
from pyomo_slpas.shedding.formulation.injections import Injection, number
from pyomo_slpas.shedding.scenario import Scenario

# The component and its attribute; the table and column that it stands for; whether it is a power.
_IN_THE_CASE = (
    ("pd", "value", "bus", Bus.PD, True),
    ("qd", "value", "bus", Bus.QD, True),
    ("branch_status", "value", "branch", Branch.STATUS, False),
    ("vm", "lb", "bus", Bus.VMIN, False),
    ("vm", "ub", "bus", Bus.VMAX, False),
    ("pg_set", "value", "gen", Gen.PG, True),
    ("pg", "ub", "gen", Gen.PMAX, True),
    ("qg", "lb", "gen", Gen.QMIN, True),
    ("qg", "ub", "gen", Gen.QMAX, True),
)
_IN_THE_POLICY = (("priority", "value", "priority"), ("shed", "ub", "cap"))


def adopted(scenario: Scenario, families: dict[str, Family], applied: dict[str, Floats], scale: float) -> Scenario:
    """`scale` is the change of the impedance scale. `applied` is brought up to date as well."""

    def changes(name: str, attribute: str) -> tuple[Ints, Floats, Floats]:
        """The table rows that changed, their new values, and their old ones."""
        rows, members = (families[name].rows, families[name].members) if name in families else (np.zeros(0, int), [])
        now = np.array([getattr(members[row], attribute) for row in rows.tolist()], dtype=float)
        now[np.isnan(now)] = -np.inf if attribute == "lb" else np.inf
        before = applied[name][int(attribute == "ub")] if len(rows) else now
        changed = now != before
        found = rows[changed], now[changed], before[changed]
        before[:] = now
        return found

    base = scenario.case.base_mva
    edits: list[tuple[str, Any, int, Floats]] = []
    for name, attribute, table, column, is_power in _IN_THE_CASE:
        rows, values, olds = changes(name, attribute)
        if name in ("pd", "qd") and scenario.asked.load_on.any():  # the bus table holds only part of these
            values = scenario.case.bus[rows, column] / base + values - olds
        if name == "branch_status" and not np.isin(values, (0, 1)).all():
            raise InputError("a plan needs every branch_status to be 0 or 1")
        edits.append((table, rows, column, values * (base if is_power else 1)))
    for bus, now, before in zip(*changes("p_set", "value"), strict=True):  # the bus's first unit takes the change
        unit = np.flatnonzero((scenario.asked.gen_bus == bus) & scenario.asked.gen_on)[:1]
        edits.append(("gen", unit, Gen.PG, scenario.case.gen[unit, Gen.PG] + (now - before) * base))
    policy = scenario.policy
    for name, attribute, field in _IN_THE_POLICY:
        rows, values, _ = changes(name, attribute)
        array = getattr(policy, field).copy()
        array[rows] = values
        policy = dataclasses.replace(policy, **{field: array})
    networks = []
    for network in (scenario.asked, scenario.live):
        case = network.case if scale == 1 else network.case.scale_impedance(scale)
        for edit in edits:
            case = edited(case, *edit)
        networks.append(network if case is network.case else Network(case))
    return dataclasses.replace(scenario, asked=networks[0], live=networks[1], policy=policy)


def with_constants(case: Case, injections: list[Injection], taps: dict[int, Tap]) -> Case:
    """What depends on a variable is the plan's to choose, so it is left out."""

    def is_constant(part: Any) -> bool:
        return part is not None and not is_potentially_variable(part) and np.isfinite(number(part))

    for _, row, *powers in injections:
        for column, power in zip((Bus.PD, Bus.QD), powers, strict=True):
            if is_constant(power):
                case = edited(case, "bus", [row], column, case.bus[row, column] - number(power) * case.base_mva)
    for row, tap in taps.items():
        for column, part, unit in zip((Branch.TAP, Branch.SHIFT), tap, (1.0, np.degrees(1)), strict=True):
            if is_constant(part):
                case = edited(case, "branch", [row], column, number(part) * unit)
    return case
