"""IIDM's units, loads, shunts and DC lines."""

import math
from collections import defaultdict
from typing import Any

from pyomo_slpas.grid.capability import reactive_range
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import UnitKind
from pyomo_slpas.grid.formats.draft import UNLIMITED, Terminal
from pyomo_slpas.grid.formats.iidm.tables import Element, Tables, finite, name_of, span


def add_units(tables: Tables) -> None:
    """The rows are the generators, the batteries and the static VAr compensators."""
    curves = defaultdict(list)
    for point in tables.rows("reactive_capability_curve_points"):
        curves[point["id"]].append((point["p"], point["min_q"], point["max_q"]))
    shares = {row["generator_id"]: row["q_percent"] for row in tables.extension("coordinatedReactiveControl")}
    for table, kind, kinds in (
        ("generators", "generator", (UnitKind.FIXED_Q, UnitKind.MACHINE)),
        ("batteries", "battery", (UnitKind.STORAGE, UnitKind.COMPENSATOR)),
    ):
        for row in tables.rows(table):
            name, curve, p = name_of(kind, row), sorted(curves[row["id"]]), finite(row["target_p"], 0.0)
            if row.get("CGMES.originalClass") == "EquivalentInjection" and not _regulates(row):
                if row["connected"]:  # another grid's exchange, and no plant to dispatch
                    tables.draft.add_load(name_of("equivalent", row), tables.bus(row), -complex(p, _set_q(row)))
                continue
            low, high = reactive_range(curve, p) if curve else span(row["min_q"], row["max_q"])
            if row["connected"] and any(point[1] < low or point[2] > high for point in curve):
                tables.draft.source.omit(
                    "no unit gets more reactive power than its curve has at its filed output", name
                )
            # Without keys, plants on one remote bus share by their reactive ranges.
            share = shares.get(row["id"], finite(high - low, 1e4))
            limits = {"p_range": span(row["min_p"], row["max_p"]), "q_range": (low, high), "curve": curve}
            _add_unit(tables, name, row, kinds, complex(p, _set_q(row)), share=share, **limits)
    automata = {row["id"]: row for row in tables.extension("standbyAutomaton")}
    for row in tables.rows("static_var_compensators"):
        name, kv = name_of("compensator", row), tables.kv(tables.bus(row))
        kv = _set_kv(row) if _regulates(row) and _target(tables, row) == tables.bus(row) else kv
        q_range = span(row["b_min"] * kv**2, row["b_max"] * kv**2)
        output, kinds = -1j * _set_q(row) * row["regulating"], (UnitKind.STATIC, UnitKind.COMPENSATOR)
        _add_unit(tables, name, row, kinds, output, q_range=q_range, share=finite(q_range[1] - q_range[0], 1e4))
        if row["connected"] and _regulates(row):
            tables.draft.source.omit("static VAr compensators keep the reactive limits of their set point", name)
        if row["connected"] and (row["id"] in automata or finite(row["slope"], 0.0)):
            tables.draft.source.omit("the slopes and standby automata of compensators do not act", name)


def _regulates(row: Element) -> bool:
    return bool(row["regulating"]) and str(row["regulation_mode"]).startswith("VOLTAGE")


def _set_kv(row: Element) -> float:
    return finite(row["regulation_value"], row["local_target_v"])


def _set_q(row: Element) -> float:
    return finite(row["local_target_q"], finite(row["target_q"], 0.0))


def _target(tables: Tables, row: Element) -> int:
    return tables.numbers.get(row.get("regulated_bus_breaker_bus_id", ""), tables.bus(row))


def _add_unit(tables: Tables, name: str, row: Element, kinds: tuple[int, int], output: complex, **more: Any) -> None:
    """`kinds` are what it is if it does not regulate, and if it does."""
    draft, bus, on, regulates = tables.draft, tables.bus(row), bool(row["connected"]), _regulates(row)
    if regulates:
        target = _target(tables, row)
        more |= {"voltage": _set_kv(row) / tables.kv(target), "target": target}
        output = complex(output.real, -finite(row["q"], -output.imag))
        if on:
            draft.bus(bus)[Bus.TYPE] = BusType.GENERATOR
    if on and row["regulating"] and row["regulated_element_id"] not in ("", row["id"]):
        if not regulates:
            draft.source.omit("units that regulate a reactive flow stay at their own reactive set point", name)
        elif "regulated_bus_breaker_bus_id" not in row:
            raise draft.source.error(f"{name} regulates a remote bus, and pypowsybl does not say which")
    draft.add_unit(name, bus, kinds[regulates], output, on=on, **more)


def add_loads_and_shunts(tables: Tables) -> None:
    draft = tables.draft
    for row, bus in tables.connected("loads"):
        draft.add_load(name_of("load", row), bus, complex(row["p0"], row["q0"]))
    steps: dict[str, list[complex]] = defaultdict(lambda: [0j])
    for row in tables.rows("non_linear_shunt_compensator_sections"):
        steps[row["id"]].append(complex(finite(row["g"], 0.0), row["b"]))
    for row in tables.rows("linear_shunt_compensator_sections"):
        step = complex(finite(row["g_per_section"], 0.0), row["b_per_section"])
        steps[row["id"]] = [step * count for count in range(int(row["max_section_count"]) + 1)]
    for row, bus in tables.connected("shunt_compensators"):
        levels = [siemens * tables.kv(bus) ** 2 for siemens in steps[row["id"]]]
        filed = levels[row["section_count"]]
        draft.add_shunt(bus, filed, row["id"], is_switched=len(levels) > 2)
        if len(levels) > 2 and not any(level.real for level in levels):
            draft.shunt_positions.append((bus, tuple(sorted((level - filed).imag for level in levels))))


def add_borders(tables: Tables, borders: dict[str, int]) -> None:
    """What lies beyond a boundary line is a load, and perhaps a unit that holds the border's voltage."""
    lines, plants = tables.by_id("boundary_lines"), tables.by_id("boundary_lines_generation")
    for key, bus in borders.items():
        name, row = name_of("beyond", lines[key]), plants.get(key)
        tables.draft.add_load(name, bus, complex(finite(lines[key]["p0"], 0.0), finite(lines[key]["q0"], 0.0)))
        if row is None:
            continue
        output = complex(finite(row["target_p"], 0.0), finite(row["target_q"], 0.0))
        if row["voltage_regulator_on"]:
            tables.draft.bus(bus)[Bus.TYPE], voltage = BusType.GENERATOR, row["target_v"] / tables.kv(bus)
            tables.draft.add_unit(name, bus, UnitKind.COMPENSATOR, output, q_range=UNLIMITED, voltage=voltage)
        elif output:
            tables.draft.add_unit(name, bus, UnitKind.STATIC, output)


def add_dc_lines(tables: Tables) -> None:
    stations, source = (
        tables.by_id("vsc_converter_stations") | tables.by_id("lcc_converter_stations"),
        tables.draft.source,
    )
    droops = {row["id"] for row in tables.extension("hvdcAngleDroopActivePowerControl") if row["enabled"]}
    for row in tables.rows("hvdc_lines"):
        sides = "12" if row["converters_mode"].startswith("SIDE_1_RECTIFIER") else "21"
        start, end = (stations[row[f"converter_station{side}_id"]] for side in sides)
        name, sent, on = name_of("DC line", row), row["target_p"], start["connected"] and end["connected"]
        direct = sent * (1 - start["loss_factor"] / 100)
        received = (direct - row["r"] * (direct / row["nominal_v"]) ** 2) * (1 - end["loss_factor"] / 100)
        ends = _terminal(tables, start, sent), _terminal(tables, end, received)
        tables.draft.add_dc_line(name, ends, sent, (0.0, 1 - received / sent if sent else 0.0), on=on)
        if on and row["id"] in droops:
            source.omit("DC lines that emulate an AC line stay at their set point", name)
        for station, terminal in zip((start, end), ends, strict=True):
            if not on and station["connected"] and "power_factor" not in station:  # it goes on as a compensator
                kinds, output = (UnitKind.STATIC, UnitKind.COMPENSATOR), 1j * _set_q(station)
                _add_unit(tables, name_of("converter", station), station, kinds, output, q_range=terminal.q_range)


def _terminal(tables: Tables, station: Element, mw: float) -> Terminal:
    bus = tables.bus(station)
    if "power_factor" in station:  # line-commutated, so it draws reactive power at either end
        return Terminal(bus, -abs(mw) * math.tan(math.acos(abs(station["power_factor"]))))
    q_range = span(station["min_q_at_target_p"], station["max_q_at_target_p"])
    if not _regulates(station):
        return Terminal(bus, _set_q(station), 0.0, q_range)
    voltage = _set_kv(station) / tables.kv(bus)
    if station["regulated_bus_id"] != station["bus_id"]:
        what = "converters that regulate a remote bus hold their own at its filed voltage"
        tables.draft.source.omit(what, name_of("converter", station))
        voltage = tables.draft.bus(bus)[Bus.VM]
    return Terminal(bus, -finite(station["q"], 0.0), voltage, q_range)
