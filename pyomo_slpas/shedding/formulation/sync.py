"""The numbers and switches of a model, as arrays by table row, and how they get onto it.

A scenario is applied by writing only what differs from the last one. That is fast, and it leaves
a modeler's own edits alone.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.shedding.formulation.builder import Family


class Values(NamedTuple):
    """A parameter's values."""

    name: str
    values: Floats


class Active(NamedTuple):
    """Which members of a constraint count."""

    name: str
    active: Mask


class Range(NamedTuple):
    """A variable's bounds, its starting value, and where it is fixed at that value."""

    name: str
    low: Floats | float
    high: Floats | float
    start: Floats | float
    fixed: Mask


Setting = Values | Active | Range


def apply(settings: Iterable[Setting], families: dict[str, Family], applied: dict[str, Floats]) -> list[Any]:
    """Write the settings and note them in `applied`. Returns the members that changed."""
    changed = []
    for setting in settings:
        family = families[setting.name]
        table = _table(setting)[:, family.rows]
        before = applied.get(setting.name)
        differing = np.arange(len(family.rows)) if before is None else np.flatnonzero((table != before).any(axis=0))
        applied[setting.name] = table
        members = [family.members[row] for row in family.rows[differing].tolist()]
        if isinstance(setting, Range):
            _write_ranges(members, table[:, differing], None if before is None else before[:, differing])
        else:
            for member, value in zip(members, table[0, differing].tolist(), strict=True):
                if isinstance(setting, Values):
                    member.set_value(value)
                elif value:
                    member.activate()
                else:
                    member.deactivate()
        changed += members
    return changed


def edits(families: dict[str, Family], applied: dict[str, Floats]) -> Iterator[str]:
    """In words, each member that the modeler has changed since the settings were applied."""
    for name, family in families.items():
        members = [family.members[row] for row in family.rows.tolist()]
        expected = applied[name].T.tolist() if name in applied else [[1.0]] * len(members)
        for member, wanted in zip(members, expected, strict=True):
            if member.is_variable_type():
                low, high = member.bounds
                now = [
                    -math.inf if low is None else low,
                    math.inf if high is None else high,
                    member.value if member.fixed else wanted[2],
                    member.fixed,
                ]
            else:
                now = [member.value if member.is_parameter_type() else member.active]
            if now != wanted:
                yield f"{member.name} {now}"


def _table(setting: Setting) -> Floats:
    if not isinstance(setting, Range):
        return np.array(setting[1:], dtype=float)
    _, low, high, start, fixed = setting
    # Pyomo's writers refuse a fixed value outside its bounds.
    low, high = np.where(fixed, np.minimum(low, start), low), np.where(fixed, np.maximum(high, start), high)
    return np.array([low, high, np.clip(start, low, high), fixed], dtype=float)


def _write_ranges(members: list[Any], table: Floats, before: Floats | None) -> None:
    olds = [(-math.inf, math.inf, math.nan, 0.0)] * len(members) if before is None else before.T.tolist()
    for variable, (low, high, start, fixed), old in zip(members, table.T.tolist(), olds, strict=True):
        if low != old[0]:
            variable.lower = None if low == -math.inf else low
        if high != old[1]:
            variable.upper = None if high == math.inf else high
        if fixed or before is None or old[3]:  # a variable that stays free keeps its value as a warm start
            variable.set_value(start, skip_validation=True)
        if fixed != old[3]:
            variable.fixed = bool(fixed)
