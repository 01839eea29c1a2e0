"""What a case has lost since its file."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.case import Case, as_filed, edited
from pyomo_slpas.grid.columns import Branch, DcLine, Gen
from pyomo_slpas.grid.details import BranchDetail

STATUS_COLUMNS = {
    "branch": ("branch", Branch.STATUS),
    "generator": ("gen", Gen.STATUS),
    "dcline": ("dcline", DcLine.STATUS),
}


def lost_branches(case: Case) -> Mask:
    return np.isin(np.arange(len(case.branch)), list(case._lost))


def lost_rows(case: Case, filed: Case) -> dict[str, list[int]]:
    """By element, the 0-based rows that are in service in the one and no longer in the other."""
    return {
        element: np.flatnonzero((getattr(filed, table)[:, at] > 0) & (getattr(case, table)[:, at] <= 0)).tolist()
        for element, (table, at) in STATUS_COLUMNS.items()
    }


def damaged_rows(case: Case, filed: Case) -> dict[str, list[int]]:
    """With the branches that were taken out while open, since those can no longer be closed."""
    lost = lost_rows(case, filed)
    return lost | {"branch": sorted(case._lost.union(lost["branch"]))}


def repaired(case: Case) -> Case:
    """With all back in service that its file has, and its open branches sound again."""
    for element, rows in lost_rows(case, as_filed(case)).items():
        table, column = STATUS_COLUMNS[element]
        case = edited(case, table, rows, column, 1)
    return dataclasses.replace(case, _lost=frozenset())


def is_in_a_group(case: Case, rows: Iterable[int]) -> bool:
    """Whether any of these 0-based branch rows takes others along."""
    table = case.details.branch
    return any(row < len(table) and table[row, BranchDetail.GROUP] for row in rows)
