"""The numbers and switches of a model, as arrays by table row, and how they get onto it.

A scenario is applied by writing only what differs from the last one. That is fast, and it leaves
a modeler's own edits alone.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask, clipped
from pyomo_slpas.shedding.formulation.builder import Family
from pyomo_slpas.templates.internals import members_of, set_parameters, set_ranges


class Values(NamedTuple):
    """A parameter's values."""

    name: str
    values: Floats | Mask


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


class Sync:
    """`applied` holds each setting as it was last written, with a column for each member."""

    def __init__(self, families: dict[str, Family]) -> None:
        self._families = families
        self.applied: dict[str, Floats] = {}
        self._last: dict[str, list[bytes]] = {}  # what `applied` was made from
        self._held: list[Any] = []
        # What the modeler had fixed or deactivated before a scenario did, by name and index.
        self._modelers: dict[tuple[str, Any], float | None] = {}

    def apply(self, settings: Iterable[Setting], held: Iterable[tuple[Any, float]]) -> list[Any]:
        """Write the settings, and fix the `held` variables that they leave free. Returns the members that changed."""
        changed, self._held = self._held, []
        for variable in changed:
            variable.unfix()
        for setting in settings:
            changed += self._write(setting)
        for variable, value in held:
            if not variable.fixed:
                variable.fix(value, skip_validation=True)
                self._held.append(variable)
        return changed + self._held

    def adopting(self) -> dict[str, Floats]:
        """`applied`, for a caller that brings it up to date with the model."""
        self._last = {}
        return self.applied

    def _write(self, setting: Setting) -> list[Any]:
        numbers = [np.asarray(each).tobytes() for each in setting[1:]]
        last, self._last[setting.name] = self._last.get(setting.name), numbers
        if numbers == last:
            return []
        family = self._families[setting.name]
        table, before = _table(setting).take(family.rows, axis=1), self.applied.get(setting.name)
        self.applied[setting.name] = table
        if before is None and not isinstance(setting, Active):
            members = members_of(family.component)
            (set_ranges if isinstance(setting, Range) else set_parameters)(members, *table.tolist())
            return members
        before = np.ones(table.shape) if before is None else before
        differing = (table != before).any(axis=0).nonzero()[0]
        members = [family.members[row] for row in family.rows[differing].tolist()]
        if isinstance(setting, Range):
            self._write_ranges(setting.name, members, table[:, differing], before[:, differing])
        elif isinstance(setting, Values):
            set_parameters(members, table[0, differing].tolist())
        else:
            for member, active in zip(members, table[0, differing].tolist(), strict=True):
                if not active and not member.active:
                    self._modelers[setting.name, member.index()] = 0.0
                elif not active:
                    member.deactivate()
                elif self._modelers.pop((setting.name, member.index()), None) is None:
                    member.activate()
        return members

    def _write_ranges(self, name: str, members: list[Any], table: Floats, before: Floats) -> None:
        for variable, (low, high, start, fixed), old in zip(members, table.T.tolist(), before.T.tolist(), strict=True):
            if low != old[0]:
                variable.lower = None if low == -math.inf else low
            if high != old[1]:
                variable.upper = None if high == math.inf else high
            if fixed and not old[3] and variable.fixed:
                self._modelers[name, variable.index()] = variable.value
            elif old[3] and not fixed and (name, variable.index()) in self._modelers:
                variable.fix(self._modelers.pop((name, variable.index())), skip_validation=True)
                continue
            if fixed or old[3]:  # a variable that stays free keeps its value as a warm start
                variable.set_value(start, skip_validation=True)
            if fixed != old[3]:
                variable.fixed = bool(fixed)

    def edits(self) -> Iterator[str]:
        """In words, each member that the modeler has changed since the settings were applied."""
        for name, family in self._families.items():
            members = [family.members[row] for row in family.rows.tolist()]
            expected = self.applied[name].T.tolist() if name in self.applied else [[1.0]] * len(members)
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
    return np.array([low, high, clipped(start, low, high), fixed], dtype=float)
