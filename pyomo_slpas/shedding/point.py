"""Reads the operating point that a model holds, and audits it apart from the model."""

import numpy as np
from pyomo.core import Constraint, value

from pyomo_slpas.grid.audit import TOLERANCE, Audit, audit
from pyomo_slpas.grid.case import bus_rows
from pyomo_slpas.grid.columns import Branch, Bus, BusType, DcLine, Gen
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.reading import Reading


def read_point(blueprint: Blueprint) -> tuple[Reading, Audit]:
    reading = Reading(blueprint.scenario, blueprint.families)
    *others, generators = blueprint.pieces
    for piece in others:
        piece.read(reading)
    _fold_injections(reading, blueprint)
    generators.read(reading)
    _mark_roles(reading)
    found = audit(reading.case, blueprint.scenario.policy.rating)
    for piece in blueprint.pieces:
        piece.check(reading, found)
    return reading, found


def _fold_injections(reading: Reading, blueprint: Blueprint) -> None:
    """DC lines and a modeler's injections become negative load, which every power flow understands."""
    live = reading.scenario.live
    injected = live.dc_injection.copy()
    for bus, p, q in blueprint.injections:
        injected[bus_rows(live.case, np.array([bus]))] += value(p) + 1j * value(q)
    injected *= reading.base * live.in_service
    reading.write("bus", injected != 0, Bus.PD, reading.case.bus[:, Bus.PD] - injected.real)
    reading.write("bus", injected != 0, Bus.QD, reading.case.bus[:, Bus.QD] - injected.imag)
    reading.write("dcline", slice(None), DcLine.STATUS, 0.0)


def _mark_roles(reading: Reading) -> None:
    """Make the tables say what the solve assumed, so that a power flow finds them solved."""
    scenario, live = reading.scenario, reading.scenario.live
    roles = [~live.in_service, scenario.angle_reference, live.holds_voltage]
    types = np.select(roles, [BusType.ISOLATED, BusType.REFERENCE, BusType.GENERATOR], BusType.DEMAND)
    reading.write("bus", slice(None), Bus.TYPE, types)
    reading.write("branch", ~live.branch_on, Branch.STATUS, 0.0)
    reading.write("gen", live.gen_on, Gen.VG, reading.case.bus[live.gen_bus, Bus.VM])
    for column in (Gen.STATUS, Gen.PG, Gen.QG):
        reading.write("gen", scenario.asked.gen_on & ~live.gen_on, column, 0.0)


def broken_own_constraints(model: object, blueprint: Blueprint) -> list[str]:
    """The modeler's own constraints that the model's values do not satisfy."""
    faults = []
    for component in model.component_objects(Constraint, active=True):  # type: ignore[attr-defined]
        if component.name not in blueprint.families:
            for row in (row for row in component.values() if row.active):
                body = value(row.body, exception=False)
                slack = TOLERANCE * max(1, abs(body or 0))
                if (
                    body is None
                    or not (row.lb is None or body >= row.lb - slack)
                    or not (row.ub is None or body <= row.ub + slack)
                ):
                    faults.append(f"the constraint {row.name} does not hold")
    return faults
