"""Changes to a case's loads and shunts that keep its tables and its details in step."""

import dataclasses

import numpy as np

from pyomo_slpas._util.arrays import Complexes
from pyomo_slpas.grid.case import Case, as_filed, edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import Load


def added_to_buses(case: Case, columns: tuple[int, int], amounts: Complexes) -> Case:
    for column, part in zip(columns, (amounts.real, amounts.imag), strict=True):
        case = edited(case, "bus", part != 0, column, (case.bus[:, column] + part)[part != 0])
    return case


def added_at_bus(case: Case, bus: int, columns: tuple[int, int], amount: complex) -> Case:
    return added_to_buses(case, columns, amount * (case.bus[:, Bus.NUMBER] == bus))


def with_load_scaled(case: Case, row: int, p_factor: float, q_factor: float) -> Case:
    """One row of the details' loads."""
    load = case.details.load.copy()
    change = complex(load[row, Load.P] * (p_factor - 1), load[row, Load.Q] * (q_factor - 1))
    load[row, Load.P :: 2] *= p_factor
    load[row, Load.Q :: 2] *= q_factor
    case = added_at_bus(case, int(load[row, Load.BUS]), (Bus.PD, Bus.QD), change)
    return dataclasses.replace(case, details=dataclasses.replace(case.details, load=load))


def with_shunt_added(case: Case, bus: int, admittance: complex) -> Case:
    if (row := case.details.shunt_loads.get(bus)) is not None and (drawn := case.details.load[row, Load.P]):
        case, admittance = with_load_scaled(case, row, 1 + admittance.real / drawn, 1), 1j * admittance.imag
    return added_at_bus(case, bus, (Bus.GS, Bus.BS), admittance)


def with_conductance_as_load(case: Case) -> Case:
    """What a shunt's conductance draws is somebody's load. Beside a negative load it would pass for generation."""
    bus, details = case.bus, case.details
    chosen = (bus[:, Bus.GS] > 0) & (bus[:, Bus.PD] >= 0) & (bus[:, Bus.TYPE] != BusType.ISOLATED)
    if not chosen.any():
        return case
    numbers, drawn = bus[chosen, Bus.NUMBER].astype(int).tolist(), bus[chosen, Bus.GS]
    loads = np.zeros((len(drawn), Load.WIDTH))
    loads[:, Load.BUS], loads[:, Load.P], loads[:, Load.ZP] = numbers, drawn, drawn
    names = [details.name("load", row) for row in range(len(details.load))] + [f"shunt at bus {n}" for n in numbers]
    details = dataclasses.replace(
        details,
        load=np.vstack([details.load, loads]),
        names=details.names | {"load": tuple(names)},
        shunt_loads={number: row for row, number in enumerate(numbers, len(details.load))},
    )
    filed = None if as_filed(case) is case else with_conductance_as_load(as_filed(case))
    case = edited(edited(case, "bus", chosen, Bus.PD, bus[chosen, Bus.PD] + drawn), "bus", chosen, Bus.GS, 0.0)
    return dataclasses.replace(case, details=details, _filed=filed)
