"""Reads the operating point that a model holds, and audits it apart from the model."""

import numpy as np

from pyomo_slpas.grid.audit import TOLERANCE, Audit, audit
from pyomo_slpas.grid.case import as_a_file
from pyomo_slpas.grid.columns import Branch, Bus, BusType, Gen
from pyomo_slpas.grid.folding import folded, with_dc_lines_as_load
from pyomo_slpas.shedding.emergency import with_limits_of
from pyomo_slpas.shedding.formulation.ledger import Ledger
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Reading


def read_point(blueprint: Blueprint) -> tuple[Reading, Audit]:
    """A point that passes the audit is folded into tables that any power flow understands."""
    reading, found = read_unfolded_point(blueprint)
    _check_dials(blueprint, reading)
    if not reading.faults:
        fold(reading)
    return reading, found


def fold(ledger: Ledger) -> None:
    normal = ledger.scenario.policy.normal
    point = ledger.point if normal is None else with_limits_of(ledger.point, normal)
    ledger.point = as_a_file(folded(with_dc_lines_as_load(point), ledger.currents))


def read_unfolded_point(blueprint: Blueprint) -> tuple[Reading, Audit]:
    """The audit sees every element, but lets dials stand between their steps."""
    reading = Reading(blueprint)
    for piece in blueprint.pieces:
        piece.report(reading)
    injected = blueprint.injections.by_bus(len(reading.case.bus)) * reading.base * reading.scenario.live.in_service
    reading.write("bus", injected != 0, Bus.PD, reading.point.bus[:, Bus.PD] - injected.real)
    reading.write("bus", injected != 0, Bus.QD, reading.point.bus[:, Bus.QD] - injected.imag)
    for built_in in blueprint.built_in:
        built_in.settle(reading)
    mark_roles(reading)
    found = audit(reading.point, blueprint.scenario.policy.rating, reading.currents)
    for built_in in blueprint.built_in:
        built_in.check(reading, found)
    return reading, found


def _check_dials(blueprint: Blueprint, reading: Reading) -> None:
    dials = [dial for piece in blueprint.built_in for dial in piece.dials(reading)]
    hint, most = "(slpas.restore(model) takes such choices)", reading.scenario.policy.max_shed_buses
    for variable, positions, *_ in dials:
        if positions is not None and not abs(positions - variable.value).min() <= TOLERANCE:
            reading.faults.append(f"{variable.name} is between its steps {hint}")
    count = sum(action.kind == "shed_load" for action in reading.actions)
    if most is not None and count > most:
        reading.faults.append(f"load is shed at {count} buses, and at most {most} may be {hint}")


def mark_roles(reading: Ledger) -> None:
    """Make the tables say what the solve assumed, so that a power flow finds them solved."""
    scenario, live = reading.scenario, reading.scenario.live
    types = np.full(live.size, float(BusType.DEMAND))
    types[live.buses_of(live.regulates)] = BusType.GENERATOR
    types[live.angle_reference] = BusType.REFERENCE
    types[~live.in_service] = BusType.ISOLATED
    reading.write("bus", slice(None), Bus.TYPE, types)
    reading.write("branch", ~live.branch_on, Branch.STATUS, 0.0)
    reading.write("gen", live.gen_on | live.load_on, Gen.VG, reading.point.bus[live.gen_bus, Bus.VM])
    if (stopped := scenario.asked.gen_on & ~live.gen_on).any():
        for column in (Gen.STATUS, Gen.PG, Gen.QG):
            reading.write("gen", stopped, column, 0.0)
