"""MATPOWER's case struct, from a `.m` file or any other source, with the tables that PowerModels adds to it."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas.grid.case import Case, dispatchable_loads
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.details import BranchDetail, BranchKind, Details, UnitDetail, UnitKind
from pyomo_slpas.grid.formats.matlab.evaluator import Workspace, evaluate
from pyomo_slpas.grid.formats.matlab.scanner import MatlabError
from pyomo_slpas.grid.formats.source import Source
from pyomo_slpas.grid.formats.tables import case_from_fields, checked_table

_FIRST_VERSION_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
# Tables that are read, or that say nothing about the power flow.
_ACCOUNTED_FOR = frozenset(
    """bus gen branch dcline switch storage gencost dclinecost areas ne_branch bus_geo branch_geo bus_data gen_data
    branch_data x raw N Cw H fparm z0 zl zu l u""".split()
)
_CAPABILITY_CURVE = slice(10, 16)


def read_matlab(path: Path) -> tuple[Workspace, str, str]:
    """What a `.m` file assigns, with the file's text and encoding."""
    text, encoding = read_text(path)
    try:
        return evaluate(text), text, encoding
    except MatlabError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: an expression is too long, or nested too deeply") from None


def matlab_fields(path: Path, source: Source) -> dict[str, Any]:
    workspace, text, encoding = read_matlab(path)
    paths = _field_paths(workspace)
    source.lines = {name: workspace.lines.get(at, []) for name, at in paths.items()}
    source.last_line = text.rstrip().count("\n") + 1
    fields = {name: workspace.values.get(at) for name, at in paths.items()}
    if len(paths.get("bus", ())) == 1:
        fields.setdefault("version", "1")
    source.warnings += guess_warning(encoding, "bus names", str(fields.get("bus_name")))
    owner = paths.get("bus", ())[:-1]
    for name in dict.fromkeys(at[1] for at in workspace.values if len(at) > 2 and at[:1] == owner):
        fields[name] = {}
    return fields


def _field_paths(workspace: Workspace) -> dict[str, tuple[str, ...]]:
    """Where each field of the case stands: in a struct, or in version 1's plain variables."""
    if len(workspace.outputs) > 1:
        return {name: (output,) for name, output in zip(_FIRST_VERSION_OUTPUTS, workspace.outputs, strict=False)}
    owners = workspace.outputs or [path[0] for path in workspace.values if path[1:] == ("bus",)]
    prefix = ("mpc",) if "mpc" in owners else tuple(owners[:1])
    return {path[-1]: path for path in workspace.values if path[:-1] == prefix}


def from_matpower(fields: Mapping[str, Any], source: Source) -> Case:
    case = case_from_fields(fields, source)
    switch, storage = (checked_table(fields.get(name), name, source) for name in ("switch", "storage"))
    for name, ends in (("switch", switch[:, 0]), ("switch", switch[:, 1]), ("storage", storage[:, 0])):
        source.refuse(~np.isin(ends, case.bus[:, Bus.NUMBER]), name, "bus {} is not in the bus table", ends)
    for name, value in fields.items():
        is_table = isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] > 2 and len(value) > 0
        if (is_table and name not in _ACCOUNTED_FOR) or name in ("if", "softlims"):
            source.omit("tables that are not read", str(name))
    running = case.gen[:, Gen.STATUS] > 0
    for row in np.flatnonzero(running & _has_sloped_limits(case.gen)).tolist():
        source.omit("capability curves are left out, so only Qmin and Qmax hold", f"generator {row + 1}")
    for row in np.flatnonzero(
        running & dispatchable_loads(case) & (case.gen[:, Gen.PG] > case.gen[:, Gen.PMIN])
    ).tolist():
        source.note("dispatchable loads ask for their filed Pg, not for their larger Pmin", f"generator {row + 1}")
    if not len(switch) and not len(storage):
        return case
    ties, tie_details = _switches(switch)
    units, unit_details = _storage(storage, case, source)
    names = {
        "branch": ("",) * len(case.branch) + tuple(f"switch {row + 1}" for row in range(len(ties))),
        "generator": ("",) * len(case.gen) + tuple(f"storage {row + 1}" for row in range(len(units))),
    }
    details = Details(
        branch=np.vstack([np.zeros((len(case.branch), BranchDetail.WIDTH)), tie_details]),
        gen=np.vstack([np.zeros((len(case.gen), UnitDetail.WIDTH)), unit_details]),
        names=names,
    )
    branch, gen = np.vstack([case.branch, ties]), np.vstack([case.gen, units])
    return dataclasses.replace(
        case, branch=branch, gen=gen, gencost=_with_free_units(case, len(units)), details=details
    )


def _has_sloped_limits(gen: Floats) -> Any:
    curve = np.nan_to_num(gen[:, _CAPABILITY_CURVE])
    if curve.shape[1] < 6:
        return np.zeros(len(gen), dtype=bool)
    first, second, low_first, high_first, low_second, high_second = curve.T
    narrower = (np.minimum(high_first, high_second) < gen[:, Gen.QMAX]) | (
        np.maximum(low_first, low_second) > gen[:, Gen.QMIN]
    )
    return (first != second) & narrower


def _switches(table: Floats) -> tuple[Floats, Floats]:
    start, end, _, _, state, rating, status = table.T
    ties, details = np.zeros((len(table), Branch.ANGMAX + 1)), np.zeros((len(table), BranchDetail.WIDTH))
    ties[:, Branch.FROM], ties[:, Branch.TO], ties[:, Branch.STATUS] = start, end, (state > 0) & (status > 0)
    ties[:, Branch.RATE_A : Branch.RATE_C + 1], ties[:, Branch.ANGMIN :] = rating[:, None], (-360, 360)
    details[:, BranchDetail.KIND] = BranchKind.SWITCH
    return ties, details


def _storage(table: Floats, case: Case, source: Source) -> tuple[Floats, Floats]:
    """PowerModels counts what storage draws as positive."""
    bus, p, q, energy, capacity, charge, discharge, _, _, rating, q_low, q_high, *losses, status = table.T
    units, details = np.zeros((len(table), case.gen.shape[1])), np.zeros((len(table), UnitDetail.WIDTH))
    p_high, p_low = np.where(energy > 0, discharge, 0), np.where(energy < capacity, -charge, 0)
    columns = [bus, -p, -q, -q_low, -q_high, np.ones(len(p)), np.full(len(p), case.base_mva), status, p_high, p_low]
    units[:, : Gen.PMIN + 1] = np.transpose(columns)
    details[:, UnitDetail.KIND], details[:, UnitDetail.MVA] = UnitKind.STORAGE, np.where(rating < np.inf, rating, 0)
    for row in np.flatnonzero(np.any(losses, axis=0) & (status > 0)).tolist():
        source.omit("the losses of storage are left out", f"storage {row + 1}")
    return units, details


def _with_free_units(case: Case, count: int) -> Floats:
    """MATPOWER wants a cost for each generator, in one block for P and maybe one for Q."""
    if not count or not len(case.gen) or len(case.gencost) not in (len(case.gen), 2 * len(case.gen)):
        return case.gencost
    free = np.zeros((count, case.gencost.shape[1]))
    free[:, 0], free[:, 3:4] = 2, 1
    return np.vstack(
        [part for block in np.split(case.gencost, len(case.gencost) // len(case.gen)) for part in (block, free)]
    )
