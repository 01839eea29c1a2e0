"""What the planner prefers: the objective's weights, and each load's priority and cap."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas._util.files import PathLike
from pyomo_slpas._util.tabular import read_rows
from pyomo_slpas.grid.case import Case, bus_numbers
from pyomo_slpas.grid.columns import RATING_COLUMNS

_HEADINGS = {"bus": ("bus_i", "bus_id", "bus_number", "bus_no"), "priority": ("weight",), "cap": ("max_shed",)}


@dataclass(frozen=True)
class Weights:
    """The cost of each action, in MW of load shed at priority 1."""

    reactive: float = 0.01  # a MVAr of load shed
    redispatch: float = 0.01  # a MW of generation moved
    set_point: float = 1.0  # a p.u. of voltage set point moved
    shunt: float = 0.01  # a MVAr of shunt switched out
    below_minimum: float = 10.0  # a MW below a unit's minimum, which marks the unit for tripping


@dataclass(frozen=True, eq=False)
class Policy:
    weights: Weights
    rating: str
    priority: Floats  # by bus row
    cap: Floats


def make_policy(case: Case, priorities: Any, caps: Any, weights: Mapping[str, float] | None, rating: str) -> Policy:
    if str(rating).upper() not in RATING_COLUMNS:
        raise InputError(f"the rating must be A, B or C, not {rating!r}")
    row_of = {number: row for row, number in enumerate(bus_numbers(case))}
    columns = {"priority": np.ones(len(row_of)), "cap": np.ones(len(row_of))}
    entries = (
        _read_entries(priorities) if isinstance(priorities, str | os.PathLike) else _entries(priorities, "priority")
    )
    for place, bus, column, value in (*entries, *_entries(caps, "cap")):
        if bus not in row_of:
            raise InputError(f"{place}: {case.name} has no bus {bus!r}")
        if column == "priority" and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{place}: the priority of bus {bus} must be a positive number, not {value!r}")
        if column == "cap" and not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
            raise InputError(
                f"{place}: the cap of bus {bus} must be a share from 0 to 1 (or 0% to 100%), not {value!r}"
            )
        columns[column][row_of[bus]] = value
    return Policy(_weights(weights or {}), rating.upper(), **columns)


def _weights(given: Mapping[str, float]) -> Weights:
    known = [field.name for field in fields(Weights)]
    for name, value in given.items():
        if name not in known:
            raise InputError(
                f"unknown weight {name!r}{suggest(name, known) or '; the weights are ' + ', '.join(known)}"
            )
        if not (isinstance(value, numbers.Real) and 0 < value < math.inf):
            raise InputError(f"the weight '{name}' must be a positive number, not {value!r}")
    return Weights(**given)


def _entries(values: Any, column: str) -> list[tuple[str, Any, str, Any]]:
    if values is not None and not hasattr(values, "items"):
        raise InputError(f"each {column} must be given by bus number, as in {{20: 0.5}}")
    return [] if values is None else [(column, bus, column, value) for bus, value in values.items()]


def _read_entries(path: PathLike) -> list[tuple[str, Any, str, Any]]:
    entries = []
    seen = set()
    for row in read_rows(path, _HEADINGS, keys=["bus"]):
        bus = row.number("bus")
        if bus is None or not bus.is_integer():
            raise row.error(f"the bus {row.cells.get('bus', '')!r} is not a bus number")
        if bus in seen:
            raise row.error(f"bus {bus:.0f} is listed twice")
        seen.add(bus)
        values = {column: row.number(column) for column in ("priority", "cap")}
        entries += [(row.place, int(bus), column, value) for column, value in values.items() if value is not None]
    if not entries:
        raise InputError(f"{path}: no row has a value in a column 'priority' or 'cap'")
    return entries
