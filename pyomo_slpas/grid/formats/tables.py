"""Raw tables from any source, checked and widened to MATPOWER's version 2."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Branch, Bus, DcLine, Gen
from pyomo_slpas.grid.formats.source import Source


class Layout(NamedTuple):
    headings: list[str]
    required: int  # columns that must be there
    defaults: list[float]  # for the columns after those
    quiet: int  # from this many columns on, nothing that matters was assumed
    unbounded: str = ""  # columns that may be infinite
    unused: str = ""  # columns that may hold anything


LAYOUTS = {
    "bus": Layout(
        "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin".split(),
        4, [0, 0, 1, 1, 0, 0, 1, 1.1, 0.9], 13, "Vmax Vmin", "area zone baseKV",
    ),
    "gen": Layout(
        "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin".split(),
        6, [100, 1, np.inf, 0], 10, "Qmax Qmin Pmax Pmin", "mBase",
    ),
    "branch": Layout(
        "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax".split(),
        4, [0, 0, 0, 0, 0, 0, 1, -360, 360], 11, "rateA rateB rateC angmin angmax",
    ),
    "dcline": Layout(
        "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1".split(),
        17, [], 17, "", "Pt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT",
    ),
    "switch": Layout("f_bus t_bus psw qsw state thermal_rating status".split(), 5, [0, 1], 5, "thermal_rating"),
    "storage": Layout(
        """storage_bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency
        discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status""".split(),
        17, [], 17, "energy_rating charge_rating discharge_rating thermal_rating qmin qmax",
    ),
}  # fmt: skip
GEN_INPUT_COLUMNS = 21  # columns beyond are the results of an earlier run
MAX_BUS_NUMBER = 2**53  # beyond it, a float no longer tells neighbours apart


def case_from_fields(fields: Mapping[str, Any], source: Source) -> Case:
    for name in ("baseMVA", "bus", "gen", "branch"):
        if fields.get(name) is None:
            raise source.error(f"the case has no '{name}'; is it cut short, or not a MATPOWER case?")
    base = _numbers(fields["baseMVA"], "baseMVA", source)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise source.error("baseMVA must be one positive number", "baseMVA")
    first_version = str(np.squeeze(fields.get("version", 2))) in ("1", "1.0")
    bus, gen, branch, dcline = (
        checked_table(fields.get(name), name, source, first_version=first_version)
        for name in ("bus", "gen", "branch", "dcline")
    )
    _check_buses(bus, source)
    for name, table, columns in (
        ("gen", gen, [Gen.BUS]),
        ("branch", branch, [Branch.FROM, Branch.TO]),
        ("dcline", dcline, [DcLine.FROM, DcLine.TO]),
    ):
        for ends in table[:, columns].T:
            source.refuse(~np.isin(ends, bus[:, Bus.NUMBER]), name, "bus {} is not in the bus table", ends)
    gencost = fields.get("gencost")
    return Case(
        name=source.name,
        base_mva=float(base.item()),
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=np.zeros((0, 0)) if gencost is None else _numbers(gencost, "gencost", source),
        dcline=dcline,
        bus_names=_bus_names(fields.get("bus_name"), len(bus), source),
        path=source.path,
    )


def _numbers(value: Any, name: str, source: Source) -> Floats:
    try:
        array = np.atleast_2d(value)
        if array.ndim != 2 or array.dtype.kind in "SU" or np.iscomplex(array).any():
            raise ValueError
        return np.array(array.real, dtype=float)
    except (TypeError, ValueError):
        raise source.error(f"'{name}' is not a table of real numbers", name) from None


def checked_table(value: Any, name: str, source: Source, *, first_version: bool = False) -> Floats:
    layout = LAYOUTS[name]
    width = len(layout.headings)
    table = np.zeros((0, 0)) if value is None else _numbers(value, name, source)
    if not table.size:
        return np.zeros((0, width))
    if first_version:  # there, the columns after these are results
        table = table[:, : layout.quiet]
    given = table.shape[1]
    if given < layout.required:
        needed = ", ".join(layout.headings[: layout.required])
        raise source.error(f"the {name} table has {given} columns and needs at least {layout.required}: {needed}", name)
    filling = layout.defaults[given - layout.required :]
    if given < layout.quiet:
        assumed = ", ".join(f"{key} = {value:g}" for key, value in zip(layout.headings[given:], filling, strict=True))
        source.warnings.append(f"short table: the {name} table has {given} columns; assumed {assumed}")
    table = np.hstack([table, np.tile(filling, (len(table), 1))])[:, : GEN_INPUT_COLUMNS if name == "gen" else width]
    for heading, column in zip(layout.headings, table.T, strict=False):
        if heading not in layout.unused.split():
            wrong = np.isnan(column) if heading in layout.unbounded.split() else ~np.isfinite(column)
            shown = "NaN" if np.isnan(column[wrong][:1]).any() else "{}"
            source.refuse(wrong, name, f"{heading} is {shown}, and must be a number", column)
    return table


def _check_buses(bus: Floats, source: Source) -> None:
    if not len(bus):
        raise source.error("the bus table is empty", "bus")
    numbers, types = bus[:, Bus.NUMBER], bus[:, Bus.TYPE]
    unusable = (numbers < 0) | (numbers > MAX_BUS_NUMBER) | (numbers != np.floor(numbers))
    source.refuse(unusable, "bus", "the bus number {} is not a whole number from 0 up", numbers)
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    source.refuse(repeated, "bus", "duplicate bus: number {} is already in the table", numbers)
    source.refuse(~np.isin(types, (1, 2, 3, 4)), "bus", "the bus type {} is not 1, 2, 3 or 4", types)


def _bus_names(names: Any, count: int, source: Source) -> tuple[str, ...]:
    if names is None:
        return ()
    listed = names.ravel().tolist() if isinstance(names, np.ndarray) else names
    if not isinstance(listed, list | tuple) or len(listed) != count:
        source.warnings.append("bus names: there is not one for each bus, so they are left out")
        return ()
    return tuple(" ".join(name.splitlines()).strip() if isinstance(name, str) else "" for name in listed)
