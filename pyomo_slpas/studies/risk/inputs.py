"""How often each element is out, and how much load there is in each hour."""

import math
import numbers
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.tabular import Row, read_rows
from pyomo_slpas.grid.case import Case
from pyomo_slpas.studies.contingencies import Element
from pyomo_slpas.studies.elements import Elements

YEAR = 8760  # hours
MOST_SCALE = 10.0  # a larger number is surely in MW, or a percentage without its sign
_HEADINGS = {"scale": ("factor", "share", "load_scale", "scale_factor"), "load_mw": ("mw",)}


def read_rates(case: Case, source: Any) -> dict[Element, float]:
    """Each listed element's unavailability."""
    return {element: _unavailability(row) for element, row in Elements(case).rows(source, "outage rates")}


def _unavailability(row: Row) -> float:
    share, failures, hours = map(row.number, ("unavailability", "failures_per_year", "repair_hours"))
    if share is None:
        if failures is None or hours is None or min(failures, hours) < 0:
            raise row.error("give an unavailability, or failures_per_year and repair_hours from 0 up")
        return failures * hours / (YEAR + failures * hours)
    if not 0 <= share < 1:
        raise row.error(f"the unavailability must be from 0 to under 1 (or under 100%), not {share:g}")
    return share


def read_profile(source: Any, load_mw: float) -> Floats:
    """By hour, a factor on the case's load."""
    if source is None:
        return np.ones(YEAR)
    if isinstance(source, str | os.PathLike):
        scales = [
            _scale(row, load_mw) for row in read_rows(source, _HEADINGS, list(_HEADINGS), "scal factor load demand")
        ]
    else:
        scales = list(source) if isinstance(source, Iterable) else [math.nan]
        if not all(isinstance(each, numbers.Real) and 0 <= float(each) <= MOST_SCALE for each in scales):
            raise InputError(f"a load profile is a CSV file, or a factor from 0 to {MOST_SCALE:g} for each hour")
    if not scales:
        raise InputError(f"{source if isinstance(source, str | os.PathLike) else 'the load profile'}: it has no hour")
    return np.array(scales, dtype=float)


def _scale(row: Row, load_mw: float) -> float:
    scale, mw = row.number("scale"), row.number("load_mw")
    if (scale is None) == (mw is None):
        raise row.error("each hour has either a scale or a load_mw")
    if not 0 <= (scale := (mw or 0) / (load_mw or 1) if scale is None else scale) <= MOST_SCALE:
        raise row.error(f"this is {scale:g} times the case's load; a scale is a share such as 0.85 or 85%")
    return scale
