"""What the planner prefers: the objective's weights, each load's priority, cap and steps, and what may be switched."""

import dataclasses
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas._util.files import PathLike
from pyomo_slpas._util.tabular import read_rows
from pyomo_slpas.grid.case import Case, bus_numbers
from pyomo_slpas.grid.columns import RATING_COLUMNS
from pyomo_slpas.grid.flow.pickup import PICKUPS
from pyomo_slpas.shedding.baseline import Baseline
from pyomo_slpas.shedding.emergency import Emergency
from pyomo_slpas.shedding.records import Limit

_HEADINGS = {
    "bus": ("bus_i", "bus_id", "bus_number", "bus_no", "bus_nr", "bus_num"),
    "priority": ("weight",),
    "cap": ("max_shed", "shed_cap"),
    "steps": ("shed_steps",),
}
_STEMS = "prio weight cap shed step protect critical importan rank max limit share fraction curtail"
CONTROL_NAMES = ("taps", "phase-shifters", "shunts", "switches")
MOST_STEPS, MAX_SWITCHINGS = 1000, 3


@dataclass(frozen=True)
class Weights:
    """The cost of each action, in MW of load shed at priority 1."""

    reactive: float = 0.01  # a MVAr of load shed
    redispatch: float = 0.01  # a MW of generation moved
    set_point: float = 1.0  # a p.u. of voltage set point moved
    shunt: float = 0.01  # a MVAr of shunt switched out
    below_minimum: float = 10.0  # a MW below a unit's minimum, which marks the unit for tripping
    tap: float = 0.01  # a step of a tap or a phase shifter
    switch: float = 0.0001  # a branch closed or opened


@dataclass(frozen=True, eq=False)
class Policy:
    weights: Weights
    rating: str
    priority: Floats  # by bus row
    cap: Floats
    steps: Ints  # 0 for any share
    pickup: str
    baseline: Baseline
    voltage_limits: tuple[float | None, float | None] = (None, None)  # in place of the file's
    max_shed_buses: int | None = None
    controls: tuple[str, ...] = ()
    tolerated: tuple[Limit, ...] | None = None  # None unless that was asked for
    max_switchings: int = 0
    emergency: Emergency | None = None
    normal: Case | None = None  # with its normal limits, while the emergency ones are in force

    @property
    def emergency_kinds(self) -> frozenset[str]:
        return self.emergency.kinds if self.emergency and self.normal else frozenset()

    @property
    def needs_a_search(self) -> bool:
        return bool(self.steps.any() or set(self.controls) - {"switches"}) or self.max_shed_buses is not None


def make_policy(
    case: Case,
    *,
    priorities: Any = None,
    caps: Any = None,
    weights: Mapping[str, float] | None = None,
    rating: str = "A",
    pickup: str = "reference",
    shed_steps: Any = None,
) -> Policy:
    if pickup not in PICKUPS:
        raise InputError(f"the pickup must be {' or '.join(PICKUPS)}, not {pickup!r}")
    if str(rating).upper() not in RATING_COLUMNS:
        raise InputError(f"the rating must be A, B or C, not {rating!r}")
    row_of = {number: row for row, number in enumerate(bus_numbers(case))}
    columns = {"priority": np.ones(len(row_of)), "cap": np.ones(len(row_of))}
    columns["steps"] = np.zeros(len(row_of))
    if shed_steps is not None and not hasattr(shed_steps, "items"):
        columns["steps"][:], shed_steps = _checked_steps(shed_steps, "shed_steps"), None
    entries = (
        _read_entries(priorities) if isinstance(priorities, str | os.PathLike) else _entries(priorities, "priority")
    )
    for place, bus, column, value in (*entries, *_entries(caps, "cap"), *_entries(shed_steps, "steps")):
        if bus not in row_of:
            raise InputError(f"{place}: {case.name} has no bus {bus!r}")
        if column == "priority" and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{place}: the priority of bus {bus} must be a positive number, not {value!r}")
        if column == "cap" and not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
            raise InputError(
                f"{place}: the cap of bus {bus} must be a share from 0 to 1 (or 0% to 100%), not {value!r}"
            )
        if column == "steps" and value != 0:
            _checked_steps(value, f"{place}: the steps of bus {bus}")
        columns[column][row_of[bus]] = value
    by_bus = columns["priority"], columns["cap"], columns["steps"].astype(int)
    return Policy(_weights(weights or {}), rating.upper(), *by_bus, pickup, Baseline(case, pickup))


def with_switching(
    policy: Policy, max_shed_buses: Any, controls: Iterable[str] | str | None, max_switchings: Any
) -> Policy:
    for name, count in (("max_shed_buses", max_shed_buses), ("max_switchings", max_switchings)):
        if count is not None and not (_is_whole(count) and count >= 0):
            raise InputError(f"{name} must be a whole number from 0 up, not {count!r}")
    listed = (
        controls.split(",")
        if isinstance(controls, str)
        else controls
        if isinstance(controls, Iterable)
        else [controls or ""]
    )
    names = {str(name).strip().lower().replace("_", "-") for name in listed} - {""}
    for name in sorted(names.difference(CONTROL_NAMES)):
        hint = suggest(name, CONTROL_NAMES) or f"; the controls are {', '.join(CONTROL_NAMES)}"
        raise InputError(f"unknown control {name!r}{hint}")
    most = None if max_shed_buses is None else int(max_shed_buses)
    if max_switchings and "switches" not in names:
        raise InputError("max_switchings needs the control 'switches'")
    switchings = int(MAX_SWITCHINGS if max_switchings is None else max_switchings) * ("switches" in names)
    known = tuple(name for name in CONTROL_NAMES if name in names)
    return dataclasses.replace(policy, max_shed_buses=most, controls=known, max_switchings=switchings)


def _is_whole(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()


def _checked_steps(value: Any, what: str) -> int:
    if not (_is_whole(value) and 1 <= value <= MOST_STEPS):
        raise InputError(f"{what} must be a whole number from 1 to {MOST_STEPS}, not {value!r}")
    return int(value)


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
    for row in read_rows(path, _HEADINGS, keys=["bus"], stems=_STEMS):
        bus = row.number("bus")
        if bus is None or not bus.is_integer():
            raise row.error(f"the bus {row.cells.get('bus', '')!r} is not a bus number")
        if bus in seen:
            raise row.error(f"bus {bus:.0f} is listed twice")
        seen.add(bus)
        values = {column: row.number(column) for column in ("priority", "cap", "steps")}
        entries += [(row.place, int(bus), column, value) for column, value in values.items() if value is not None]
    if not entries:
        raise InputError(f"{path}: no row has a value in a column 'priority', 'cap' or 'steps'")
    return entries
