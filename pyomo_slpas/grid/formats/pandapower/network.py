"""A pandapower network's elements as a case. Buses keep their index."""

import math
from typing import Any

import numpy as np

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import UnitKind
from pyomo_slpas.grid.formats.draft import DEFAULT_LIMITS, UNLIMITED, Draft
from pyomo_slpas.grid.formats.pandapower import converters
from pyomo_slpas.grid.formats.pandapower.branches import add_branches
from pyomo_slpas.grid.formats.pandapower.rows import Row, rows
from pyomo_slpas.grid.formats.source import Source, library
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.state import with_starting_angles

FILLER_LIMITS = (0.0, 2.0)  # p.u.: pandapower gives these to a bus without limits once another has some
_READ = frozenset(
    """bus load motor ward xward asymmetric_load asymmetric_sgen sgen storage gen ext_grid shunt line trafo trafo3w
    impedance dcline svc ssc tcsc vsc vsc_stacked vsc_bipolar bus_dc line_dc source_dc load_dc""".split()
)
# Saved options of the power flow that change its result, with their defaults.
_OPTIONS = {
    "distributed_slack": False,
    "consider_line_temperature": False,
    "tdpf": False,
    "voltage_depend_loads": True,
    "neglect_open_switch_branches": False,
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "trafo_loading": "current",
}


def from_pandapower(net: Any, source: Source) -> Case:
    """The generator rows are the external grids, the generators, the static ones, storage, and then the rest."""
    import_extra("pandapower", "pandapower", "reading a pandapower network")
    if not len(net.bus):
        raise source.error("the bus table is empty")
    with library("pandapower", source):
        net = converters.with_device_results(net)
        draft = Draft(float(net.sn_mva), source)
        solved = converters.is_solved(net)
        _add_buses(draft, net, solved=solved)
        _add_sources(draft, net)
        _add_static_units(draft, net)
        _add_loads(draft, net)
        _add_shunts(draft, net)
        add_branches(draft, net)
        converters.add_dc_lines(draft, net)
        converters.add_devices(draft, net)
        _note_what_is_left(net, source)
        case = draft.case(references_are_stiff=True)
    if solved:
        return case
    network = Network(case)
    injected = (network.generation - network.demand + network.dc_injection).real - case.bus[:, Bus.GS] / case.base_mva
    return with_starting_angles(case, injected)


def _add_buses(draft: Draft, net: Any, *, solved: bool) -> None:
    results = net.res_bus[["vm_pu", "va_degree"]].to_numpy(float) if solved else np.full((len(net.bus), 2), np.nan)
    for row, (vm, va) in zip(rows(net, "bus"), results.tolist(), strict=True):
        given = row.range("vm_pu", FILLER_LIMITS)
        low, high = np.where(np.equal(given, FILLER_LIMITS), DEFAULT_LIMITS, given).tolist()
        if row.on and (low, high) != given:
            draft.source.note("buses without voltage limits got 0.9 and 1.1 p.u.", f"bus {row.label}")
        kind, state = BusType.DEMAND if row.on else BusType.ISOLATED, (1.0, 0.0) if math.isnan(vm + va) else (vm, va)
        draft.add_bus(row.label, row.text("name"), kind, row.number("vn_kv"), state, (low, high))


def _add_sources(draft: Draft, net: Any) -> None:
    units = [*rows(net, "ext_grid"), *rows(net, "gen")]
    is_slack = [row.table == "ext_grid" or row.flag("slack") for row in units]
    references = {row.bus() for row, slack in zip(units, is_slack, strict=True) if slack and row.on}
    for row, slack in zip(units, is_slack, strict=True):
        bus, p = draft.bus(row.bus()), row.power().real if row.table == "gen" else 0.0
        if row.on and bus[Bus.TYPE] != BusType.ISOLATED:
            bus[Bus.TYPE] = BusType.REFERENCE if row.bus() in references else BusType.GENERATOR
            bus[Bus.VM], bus[Bus.VA] = row.number("vm_pu"), row.number("va_degree", bus[Bus.VA])
            low, high = row.range("vm_pu", UNLIMITED)
            bus[Bus.VMIN], bus[Bus.VMAX] = max(bus[Bus.VMIN], low), min(bus[Bus.VMAX], high)
        if row.on and not slack and not row.is_held and math.isnan(row.number("max_p_mw")):
            draft.source.note(
                "generators without max_p_mw can be turned up only to their sn_mva, if they have one", row.name
            )
        p_range = row.range("p_mw", UNLIMITED if slack else (min(p, 0), max(p, row.number("sn_mva", 0.0))))
        draft.add_unit(
            row.name,
            row.bus(),
            UnitKind.SCHEDULED if row.bus() in references and not slack else UnitKind.MACHINE,
            complex(p),
            on=row.on,
            p_range=(p, p) if row.is_held and not slack else p_range,
            is_held=row.is_held,
            q_range=row.range("q_mvar", UNLIMITED),
            voltage=row.number("vm_pu"),
        )


def _add_static_units(draft: Draft, net: Any) -> None:
    for row in (*rows(net, "sgen"), *rows(net, "storage"), *rows(net, "asymmetric_sgen")):
        filed = _phases(row) if row.table == "asymmetric_sgen" else row.power()
        p_range, q_range = (
            (part, part) if row.is_held else row.range(unit, (min(part, 0), max(part, 0)))
            for unit, part in (("p_mw", filed.real), ("q_mvar", filed.imag))
        )
        if row.table != "storage":
            draft.add_unit(row.name, row.bus(), UnitKind.STATIC, filed, on=row.on, p_range=p_range, q_range=q_range)
            continue
        # What storage draws is positive there. Empty, it cannot give more; full, it cannot take more.
        charge = row.number("soc_percent", 50.0)
        low = p_range[0] if charge > 0 else max(p_range[0], min(filed.real, 0))
        high = p_range[1] if charge < 100 else min(p_range[1], max(filed.real, 0))
        p_range, q_range = (-high, -low), (-q_range[1], -q_range[0])
        draft.add_unit(row.name, row.bus(), UnitKind.STORAGE, -filed, on=row.on, p_range=p_range, q_range=q_range)


def _add_loads(draft: Draft, net: Any) -> None:
    for table in ("load", "motor", "asymmetric_load", "ward", "xward"):
        for row in (row for row in rows(net, table) if row.on):
            if table == "load":
                draft.add_load(row.name, row.bus(), row.power(), _share(row, "i"), _share(row, "z"))
            elif table == "motor":
                p = row.power("pn_mech_mw").real * row.number("loading_percent") / row.number("efficiency_percent")
                draft.add_load(row.name, row.bus(), complex(p, p * math.tan(math.acos(row.number("cos_phi")))))
            elif table == "asymmetric_load":
                draft.add_load(row.name, row.bus(), _phases(row))
            else:
                impedance = row.power("pz_mw", "qz_mvar")
                if impedance.real <= 0:  # it serves nobody
                    draft.add_shunt(row.bus(), impedance.conjugate(), row.name, is_locked=True)
                    impedance = 0j
                draft.add_load(row.name, row.bus(), row.power("ps_mw", "qs_mvar") + impedance, 0j, impedance)


def _add_shunts(draft: Draft, net: Any) -> None:
    by_step = {
        (row.number("id_characteristic"), row.number("step")): row for row in rows(net, "shunt_characteristic_table")
    }
    for row in (row for row in rows(net, "shunt") if row.on):
        drawn, kv = row.power() * row.number("step", 1.0), draft.bus(row.bus())[Bus.BASE_KV]
        if row.flag("step_dependency_table"):
            if (key := (row.number("id_characteristic_table"), row.number("step"))) not in by_step:
                raise draft.source.error(f"{row.name} is at a step that its characteristic table lacks")
            drawn = by_step[key].power()
        scale = (kv / row.number("vn_kv", kv)) ** 2
        draft.add_shunt(row.bus(), drawn.conjugate() * scale, str(row.label))
        if row.number("max_step", 1.0) > 1 and not (row.flag("step_dependency_table") or row.power().real):
            moves = (step - row.number("step", 1.0) for step in range(int(row.number("max_step")) + 1))
            draft.shunt_positions.append((row.bus(), tuple(-row.power().imag * scale * move for move in moves)))


def _share(load: Row, part: str) -> complex:
    p, q = (load.number(f"const_{part}_{each}_percent", load.number(f"const_{part}_percent", 0.0)) for each in "pq")
    return complex(load.power().real * p, load.power().imag * q) / 100


def _phases(row: Row) -> complex:
    return sum(row.power(f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc")


def _note_what_is_left(net: Any, source: Source) -> None:
    for table in net:
        if (
            table not in _READ
            and not table.startswith(("res_", "_"))
            and "in_service" in getattr(net[table], "columns", ())
        ):
            for row in (row for row in rows(net, table) if row.on):
                source.omit("controllers do not act" if table == "controller" else f"'{table}' is not read", row.name)
    for table in ("asymmetric_load", "asymmetric_sgen"):
        for row in (row for row in rows(net, table) if row.on):
            source.omit("unbalanced elements count as the sum of their phases", row.name)
    for row in (*rows(net, "gen"), *rows(net, "sgen")):
        if row.on and row.flag("reactive_capability_curve"):
            source.omit("capability curves are left out, so only min_q_mvar and max_q_mvar hold", row.name)
    for name, value in (net.get("user_pf_options") or {}).items():
        if value != _OPTIONS.get(name, value):
            source.omit("saved options of the power flow are not followed", name)
