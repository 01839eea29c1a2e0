"""The limits that hold after an outage, where they are not the normal ones."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case, edited, is_inner, with_voltage_limits
from pyomo_slpas.grid.columns import RATING_COLUMNS, Bus
from pyomo_slpas.grid.flow.power_flow import PowerFlow


class Emergency(NamedTuple):
    """What is None stays as it is in the normal state."""

    rating: str | None = None
    rating_share: float | None = None  # of the normal rating
    vmin: float | None = None
    vmax: float | None = None
    has_files_voltages: bool = False
    drop: float | None = None  # p.u.
    drop_share: float | None = None  # of the undamaged voltage

    @classmethod
    def of(cls, case: Case, rating: Any, vmin: Any, vmax: Any, voltages: Any, drop: Any) -> "Emergency | None":
        level = rating.strip().upper() if isinstance(rating, str) else None
        share = None if rating is None or level in RATING_COLUMNS else _share(rating)
        if share is not None and not (0 < share < 10 or (_is_percent(rating) and 0 < share < math.inf)):
            raise InputError(f"the emergency rating must be A, B, C or a share such as 120%, not {rating!r}")
        if voltages is not None and str(voltages).lower() != "file":
            raise InputError(f"the emergency voltages can only be 'file', not {voltages!r}; or give vmin and vmax")
        if voltages is not None and not case.details.emergency_voltages:
            raise InputError(f"{case.path or case.name}: it has no emergency voltages, such as PSS/E's EVLO and EVHI")
        if drop is not None and not 0 < _share(drop) < 1:
            raise InputError(
                f"the largest voltage drop must be in p.u. such as 0.05, or a share such as 5%, not {drop!r}"
            )
        drops = (None, _share(drop)) if _is_percent(drop) else (None if drop is None else _share(drop), None)
        found = cls(level if share is None else None, share, vmin, vmax, voltages is not None, *drops)
        found.tables(case)
        return None if found == cls() else found

    @property
    def has_a_drop(self) -> bool:
        return bool(self.drop or self.drop_share)

    @property
    def kinds(self) -> frozenset[str]:
        """Of the limits that it replaces."""
        low = self.vmin is not None or self.has_files_voltages or self.has_a_drop
        given = {"rating": self.rating or self.rating_share, "vmin": low, "vmax": self.vmax or self.has_files_voltages}
        return frozenset(kind for kind, is_given in given.items() if is_given)

    def tables(self, case: Case) -> Case:
        """The case with these limits in its tables, but for the drop."""
        for column in RATING_COLUMNS.values() if self.rating_share else ():
            case = edited(case, "branch", slice(None), column, case.branch[:, column] * (self.rating_share or 1))
        if self.has_files_voltages:
            limits = case.details.emergency_voltages
            rows = np.flatnonzero(np.isin(case.bus[:, Bus.NUMBER], list(limits)))
            sides = np.transpose([limits[int(number)] for number in case.bus[rows, Bus.NUMBER]])
            case = edited(edited(case, "bus", rows, Bus.VMIN, sides[0]), "bus", rows, Bus.VMAX, sides[1])
        try:
            return with_voltage_limits(case, self.vmin, self.vmax)
        except InputError as error:
            raise InputError(f"in the emergency limits, {error}") from None

    def with_the_drop(self, case: Case, undamaged: PowerFlow) -> Case:
        if not undamaged.converged:
            raise InputError(f"{case.name}: we find no power flow of the undamaged grid, so no drop can count from it")
        vm, bus = undamaged.network.case.bus[:, Bus.VM], case.bus
        lowest = np.clip(vm * (1 - (self.drop_share or 0)) - (self.drop or 0), bus[:, Bus.VMIN], bus[:, Bus.VMAX])
        chosen = undamaged.solved & ~is_inner(case)
        return edited(case, "bus", chosen, Bus.VMIN, lowest[chosen])


def with_limits_of(point: Case, normal: Case) -> Case:
    """So that an operating point can be the start of the next study."""
    for table, columns in (("bus", (Bus.VMIN, Bus.VMAX)), ("branch", RATING_COLUMNS.values())):
        for column in columns:
            point = edited(point, table, slice(None), column, getattr(normal, table)[:, column])
    return point


def _is_percent(given: Any) -> bool:
    return isinstance(given, str) and given.strip().endswith("%")


def _share(given: Any) -> float:
    """NaN if it is no number."""
    if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
        return math.nan
    try:
        return float(str(given).strip().removesuffix("%")) / (100 if _is_percent(given) else 1)
    except ValueError:
        return math.nan
