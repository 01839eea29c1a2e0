"""What a contingency does besides taking whole branches and generators out."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, as_filed, bus_rows, edited
from pyomo_slpas.grid.changes import added_at_bus, with_load_scaled, with_shunt_added
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.damage import STATUS_COLUMNS
from pyomo_slpas.grid.details import Load
from pyomo_slpas.grid.loading import LoadChange, followed
from pyomo_slpas.grid.network import Network


class Event(NamedTuple):
    """| what | place | value |
    |---|---|---|
    | branch, generator, dcline | a 1-based row | its status |
    | one load | a 1-based row of the details' loads | a factor |
    | all load | | a factor, which generation follows |
    | one shunt | a bus | an admittance to add |
    | load, generation, shunt | a bus | by `how`: "times", "to MW", "by MW", "to MVAR" or "by MVAR" |

    A `receiver` is the bus that gets what this one loses.
    """

    what: str
    place: int
    value: complex
    how: str = ""
    receiver: int | None = None


def after(case: Case, events: Iterable[Event]) -> Case:
    filed = as_filed(case)
    for event in events:
        if event.what in STATUS_COLUMNS:
            table, column = STATUS_COLUMNS[event.what]
            case = edited(case, table, [event.place - 1], column, event.value)
        elif event.what == "all load":
            case = followed(case, [LoadChange("all", 0, "times", event.value.real)])
        elif event.what == "one load":
            if event.place > len(case.details.load):
                raise InputError("after a plan a bus's loads are one, so change the bus's load instead")
            case = with_load_scaled(case, event.place - 1, event.value.real, event.value.real)
        elif event.what == "one shunt":
            case = with_shunt_added(case, event.place, event.value)
        else:
            was = _total(case, event.what, event.place)
            case = _set(case, event.what, event.place, now := _changed(was, event))
            if (bus := event.receiver) is not None:
                case = _set(case, event.what, bus, _total(case, event.what, bus) + was - now)
        case = case if as_filed(case) is filed else dataclasses.replace(case, _filed=filed)
    return case


def loads_at(case: Case, bus: int) -> list[int]:
    """The 0-based rows of the details' loads, without a shunt's conductance."""
    rows = np.flatnonzero(case.details.load[:, Load.BUS] == bus).tolist()
    return [row for row in rows if row != case.details.shunt_loads.get(bus)]


def _changed(was: complex, event: Event) -> complex:
    """A load's MW change at its power factor."""
    way, _, unit = event.how.partition(" ")
    if way == "times":
        return was * event.value
    if unit == "MVAR" and event.what == "generation":
        raise InputError("generation changes in MW or in percent")
    if unit == "MVAR":
        return complex(was.real, event.value.real + was.imag * (way == "by"))
    p = event.value.real + was.real * (way == "by")
    return was * p / was.real if was.real and event.what == "load" else complex(p, was.imag)


def _units(case: Case, bus: int) -> np.ndarray:
    if not len(rows := np.flatnonzero(Network(case).gen_on & (case.gen[:, Gen.BUS] == bus))):
        raise InputError(f"{case.name}: bus {bus} has no generator in service")
    return rows


def _total(case: Case, what: str, bus: int) -> complex:
    if what == "generation":
        return complex(case.gen[_units(case, bus), Gen.PG].sum())
    row, shunt = case.bus[bus_rows(case, np.array([bus]))[0]], case.details.shunt_loads.get(bus)
    conductance = 0.0 if shunt is None else case.details.load[shunt, Load.P]
    if what == "load":
        return complex(row[Bus.PD] - conductance, row[Bus.QD])
    return complex(row[Bus.GS] + conductance, row[Bus.BS])


def _set(case: Case, what: str, bus: int, now: complex) -> Case:
    was = _total(case, what, bus)
    if what == "shunt":
        return with_shunt_added(case, bus, now - was)
    if what == "generation":
        rows = _units(case, bus)
        outputs = case.gen[rows, Gen.PG] * now.real / was.real if was else now.real / len(rows)
        return edited(case, "gen", rows, Gen.PG, outputs)
    p_factor, q_factor = (new / old if old else 1.0 for new, old in ((now.real, was.real), (now.imag, was.imag)))
    for row in loads_at(case, bus):
        case = with_load_scaled(case, row, p_factor, q_factor)
    return added_at_bus(case, bus, (Bus.PD, Bus.QD), now - _total(case, what, bus))
