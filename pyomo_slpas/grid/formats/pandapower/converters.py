"""pandapower's DC lines, and its FACTS devices and VSCs at the operating point of its own power flow."""

import copy
from collections import defaultdict
from typing import Any

from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.details import UnitKind
from pyomo_slpas.grid.formats.draft import UNLIMITED, Draft, Section, Terminal
from pyomo_slpas.grid.formats.pandapower.rows import Row, rows

_DEVICES = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_FROZEN = "FACTS devices and VSCs stay at the operating point of pandapower's power flow"


def add_dc_lines(draft: Draft, net: Any) -> None:
    for row in rows(net, "dcline"):
        start, end = (
            Terminal(row.bus(f"{side}_bus"), 0.0, row.number(f"vm_{side}_pu"), row.range(f"q_{side}_mvar", UNLIMITED))
            for side in (("from", "to") if row.number("p_mw") > 0 else ("to", "from"))
        )
        losses = row.number("loss_mw"), row.number("loss_percent") / 100
        draft.add_dc_line(row.name, (start, end), abs(row.number("p_mw")), losses, on=row.on)


def is_solved(net: Any) -> bool:
    return bool(net.converged or net.get("OPF_converged")) and net.res_bus.index.equals(net.bus.index)


def with_device_results(net: Any) -> Any:
    """The network itself, or a solved copy if it has devices whose operating point is not saved with it."""
    import pandapower

    devices = [(table, row.label) for table in _DEVICES for row in rows(net, table) if row.on]
    if all(is_solved(net) and label in net[f"res_{table}"].index for table, label in devices):
        return net
    net = copy.deepcopy(net)
    pandapower.runpp(net, numba=False)
    return net


def add_devices(draft: Draft, net: Any) -> None:
    from scipy.cluster.hierarchy import DisjointSet

    stations = defaultdict(list)
    grids = DisjointSet([row.label for row in rows(net, "bus_dc")])
    for line in rows(net, "line_dc"):
        if line.on:
            grids.merge(line.bus("from_bus_dc"), line.bus("to_bus_dc"))
    for table in _DEVICES:
        results = {result.label: result for result in rows(net, f"res_{table}")}
        for row in rows(net, table):
            if not row.on:
                continue
            result = results[row.label]
            draft.source.omit(_FROZEN, row.name)
            if table == "tcsc":
                ohms = draft.bus(row.bus("from_bus"))[Bus.BASE_KV] ** 2 / draft.base
                draft.add_branch(
                    row.name, (row.bus("from_bus"), row.bus("to_bus")), Section(1j * result.number("x_ohm") / ohms)
                )
                continue
            fed = -complex(result.number("p_mw", 0.0), result.number("q_mvar", 0.0))
            stations[grids[row.bus("bus_dc")] if table == "vsc" else (table, row.label)].append((row, fed))
    for converters in stations.values():
        _add_station(draft, sorted(converters, key=lambda each: each[1].real))


def _add_station(draft: Draft, converters: list[tuple[Row, complex]]) -> None:
    """Two converters on one DC grid are a line, which stops when either end is dark."""
    (first, taken), (last, fed) = converters[0], converters[-1]
    if len(converters) == 2 and taken.real < 0:
        ends = Terminal(first.bus(), taken.imag), Terminal(last.bus(), fed.imag)
        draft.add_dc_line(f"{first.name} to {last.name}", ends, -taken.real, (0.0, 1 + fed.real / taken.real))
        return
    for row, output in converters:
        draft.add_unit(row.name, row.bus(), UnitKind.STATIC, output)
