"""pandapower's branches and switches. Its own converter works out their π sections, with every kind of tap changer."""

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_slpas.grid.columns import Branch, Bus, BusType
from pyomo_slpas.grid.details import BranchKind, UnitKind
from pyomo_slpas.grid.formats.draft import UNLIMITED, Draft, Section
from pyomo_slpas.grid.formats.pandapower.rows import Row, rows
from pyomo_slpas.grid.positions import MOST_POSITIONS
from pyomo_slpas.grid.ratings import CURRENT, Rating, mva_of

SWITCH_R_OVER_X = 2.0  # as in pandapower's power flow
_KEPT = ("bus", "line", "trafo", "trafo3w", "impedance")
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}


def add_branches(draft: Draft, net: Any) -> None:
    """The rows are the lines, the transformers, all high, middle and low windings, and then the rest."""
    converted = _converted(draft, net)
    opened = {
        (_SWITCHED.get(switch.text("et")), switch.bus("element"), switch.bus()): switch.name
        for switch in rows(net, "switch")
        if not switch.flag("closed")
    }
    for table, columns in _ENDS.items():
        elements = list(rows(net, table))
        ends = [_ends(draft, row, [row.bus(column) for column in columns], opened) for row in elements]
        sections = iter(converted.get(table, ()))
        if table == "trafo3w":
            _add_windings(draft, elements, ends, sections)
            continue
        for row, (start, end), section in zip(elements, ends, sections, strict=True):
            on, filed = row.on and not _all_inner(net, (start, end)), tuple(row.bus(column) for column in columns)
            section = _with_positions(section, row) if table == "trafo" else section
            section = section._replace(limits=_limits(draft, row, {0: columns[0], 1: columns[1]}))
            draft.add_branch(row.name, (start, end), section, on=on, terminals=filed if filed != (start, end) else ())
    for row in rows(net, "xward"):
        inner = draft.add_inner_bus(f"source of {row.name}", row.bus())
        draft.bus(inner)[Bus.TYPE] = BusType.GENERATOR
        impedance = complex(row.number("r_ohm"), row.number("x_ohm")) / _base_ohms(draft, row.bus())
        draft.add_branch(row.name, (row.bus(), inner), Section(impedance), on=row.on, kind=BranchKind.INNER)
        draft.add_unit(
            row.name, inner, UnitKind.COMPENSATOR, 0j, on=row.on, q_range=UNLIMITED, voltage=row.number("vm_pu")
        )
    for row in rows(net, "switch"):
        if row.text("et") == "b":
            size = row.number("z_ohm", 0.0) / _base_ohms(draft, row.bus()) / math.hypot(SWITCH_R_OVER_X, 1)
            section, ends_of_switch = Section(size * complex(SWITCH_R_OVER_X, 1)), (row.bus(), row.bus("element"))
            section = section._replace(limits=_limits(draft, row, {0: "bus"}))
            draft.add_branch(row.name, ends_of_switch, section, on=row.flag("closed"), kind=BranchKind.SWITCH)


def _limits(draft: Draft, row: Row, ends: dict[int, str]) -> list[Rating]:
    """The currents by which pandapower works out `loading_percent`. `ends` has the column of each end's bus."""
    share = row.number("max_loading_percent", 100.0) / 100 * row.number("df", 1.0) * row.number("parallel", 1.0)
    found = []
    for end, column in ends.items():
        kv, side = draft.bus(row.bus(column))[Bus.BASE_KV], column.removesuffix("_bus")
        if row.table.startswith("trafo"):
            mva = row.number(f"sn_{side}_mva", row.number("sn_mva")) * kv / row.number(f"vn_{side}_kv")
        else:
            mva = mva_of(1000 * row.number("max_i_ka", row.number("in_ka", 0.0)), kv)
        found.append(Rating(CURRENT, end, (share * mva,) * 3))
    return found


def _with_positions(section: Section, trafo: Row) -> Section:
    """Of the tap changers that leave the impedance as it is: ratios on the high side, and ideal phase shifters."""
    low, high, now, neutral = (trafo.number(f"tap_{name}") for name in ("min", "max", "pos", "neutral"))
    percent, degrees = trafo.number("tap_step_percent", 0.0), trafo.number("tap_step_degree", 0.0)
    if not 0 < high - low < MOST_POSITIONS or math.isnan(now + neutral) or trafo.flag("tap_dependency_table"):
        return section
    places, kind, is_high = np.arange(low, high + 1), trafo.text("tap_changer_type"), trafo.text("tap_side") == "hv"
    section = section._replace(first_position=int(low))
    if kind == "Ideal" and degrees:
        return section._replace(shifts=(section.shift + (1 if is_high else -1) * degrees * (places - now)).tolist())
    if kind == "Ratio" and is_high and not degrees:
        ratios = (100 + percent * (places - neutral)) / (100 + percent * (now - neutral))
        return section._replace(taps=(section.tap * ratios).tolist())
    return section


def _base_ohms(draft: Draft, bus: int) -> float:
    return draft.bus(bus)[Bus.BASE_KV] ** 2 / draft.base


def _all_inner(net: Any, buses: tuple[int, ...]) -> bool:
    return not any(bus in net.bus.index for bus in buses)


def _ends(draft: Draft, row: Row, buses: list[int], opened: dict[Any, str]) -> list[int]:
    """Behind an open switch a branch stays charged from its other end. So does a line to a bus out of service."""

    def is_open(bus: int) -> bool:
        is_dead = row.table == "line" and draft.bus(bus)[Bus.TYPE] == BusType.ISOLATED
        return row.on and ((row.table, row.label, bus) in opened or is_dead)

    return [
        draft.add_open_end(row.name, bus, opened.get((row.table, row.label, bus), "")) if is_open(bus) else bus
        for bus in buses
    ]


def _add_windings(draft: Draft, transformers: list[Row], ends: list[list[int]], sections: Iterator[Section]) -> None:
    stars = [draft.add_inner_bus(f"star point of {row.name}", row.bus("hv_bus")) for row in transformers]
    first = draft.branches + 1
    for winding in range(3):
        for place, (row, buses, star) in enumerate(zip(transformers, ends, stars, strict=True)):
            pair = (star, buses[winding]) if winding else (buses[0], star)
            filed = () if winding else tuple(row.bus(column) for column in _ENDS["trafo3w"])
            section = next(sections)._replace(limits=_limits(draft, row, {min(winding, 1): _ENDS["trafo3w"][winding]}))
            draft.add_branch(row.name, pair, section, on=row.on, group=first + place, terminals=filed)


def _converted(draft: Draft, net: Any) -> dict[str, list[Section]]:
    return {name: list(_sections(draft, net, name)) if len(net[name]) else [] for name in _KEPT[1:]}


def _sections(draft: Draft, net: Any, kind: str) -> Iterator[Section]:
    """From a copy with only these branches, all in service, so that the converter drops and fuses nothing."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    bare = pandapower.create_empty_network(sn_mva=net.sn_mva, f_hz=net.f_hz)
    for name in net:
        if name in ("bus", kind) or "characteristic" in name:
            bare[name] = copy.deepcopy(net[name])
    bare.bus["in_service"] = bare[kind]["in_service"] = True
    pandapower.create_ext_grid(bare, net.bus.index[0])
    model = (net.get("user_pf_options") or {}).get("trafo_model", "t")
    ppc = to_ppc(bare, init="flat", mode="pf", check_connectivity=False, trafo_model=model)
    table = np.real(ppc["branch"])
    g, more_g, more_b, more_r, more_x = (
        np.real(ppc.get(f"branch_{key}", np.zeros(len(table)))).tolist()
        for key in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    for at, row in enumerate(table.tolist()):
        if more_r[at] or more_x[at]:
            label = f"{kind} {net[kind].index[at]}"
            raise draft.source.error(f"{label} has another impedance in each direction, which cannot be modelled")
        tap, impedance = row[Branch.TAP] or 1.0, complex(row[Branch.R], row[Branch.X])
        shunts = complex(g[at] / 2 / tap**2), complex(g[at] + more_g[at], more_b[at]) / 2
        yield Section(impedance, row[Branch.B], tap, row[Branch.SHIFT], shunts=shunts, taps=(), shifts=())
