"""An IIDM network as a case. Its buses are those of the bus-breaker view, numbered from 1."""

import logging
from pathlib import Path
from typing import Any

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas._util.files import read_bytes
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.formats.draft import DEFAULT_LIMITS, Draft
from pyomo_slpas.grid.formats.iidm import injections
from pyomo_slpas.grid.formats.iidm.branches import Branches
from pyomo_slpas.grid.formats.iidm.tables import Tables, finite
from pyomo_slpas.grid.formats.source import Source, library
from pyomo_slpas.grid.network import Network

BASE_MVA = 100.0
_SILENCE = logging.NullHandler()


def from_iidm(path: Path, source: Source) -> Case:
    logging.getLogger("powsybl").addHandler(_SILENCE)  # its log is for its developers
    pypowsybl = import_extra("pypowsybl", "formats", f"{path}: reading this kind of file")
    if path.is_file():
        read_bytes(path)  # for the size limit
    with library("pypowsybl", source):
        tables = Tables(_loaded(pypowsybl, path, source), Draft(BASE_MVA, source))
        _check(tables, source)
        _add_buses(tables)
        injections.add_units(tables)
        injections.add_loads_and_shunts(tables)
        injections.add_borders(tables, Branches(tables).add_all())
        injections.add_dc_lines(tables)
        return _with_references(tables.draft.case(), tables)


def _loaded(pypowsybl: Any, path: Path, source: Source) -> Any:
    try:
        return pypowsybl.network.load(path.absolute())
    except pypowsybl.PyPowsyblError as error:
        cause = "it fails without a reason" if "Stack trace" in str(error) else " ".join(str(error).split())
        hint = "; for CGMES, keep all profiles and the boundary files in one folder or .zip file"
        raise source.error(f"pypowsybl cannot read it: {cause}{hint * ('iidm' not in path.name.lower())}") from None


def _check(tables: Tables, source: Source) -> None:
    network: Any = tables.network
    if len(network.get_dc_nodes()):
        raise source.error("it has a DC network with nodes and converters of its own, which cannot be modelled")
    if network.get_validation_level().name == "EQUIPMENT":
        raise source.error("it has the equipment, but not all set points; for CGMES, is the SSH profile missing?")
    for row in tables.rows("voltage_angle_limits"):
        source.omit("limits on the angle between two buses are left out", row["id"])


def _add_buses(tables: Tables) -> None:
    levels, draft = tables.by_id("voltage_levels"), tables.draft
    for number, row in enumerate(tables.rows("bus_breaker_view_buses"), 1):
        level, name = levels[row["voltage_level_id"]], row["name"] or row["id"]
        kv, tables.numbers[row["id"]] = level["nominal_v"], number
        given = [finite(level[f"{side}_voltage_limit"], 0.0) / kv for side in ("low", "high")]
        if row["bus_id"] and not all(given):
            draft.source.note("buses without voltage limits got 0.9 and 1.1 p.u.", name)
        limits = given[0] or min(DEFAULT_LIMITS[0], given[1] or 1), given[1] or max(DEFAULT_LIMITS[1], given[0])
        state = finite(row["v_mag"], 0.0) / kv or 1.0, finite(row["v_angle"], 0.0)
        draft.add_bus(number, name, BusType.DEMAND if row["bus_id"] else BusType.ISOLATED, kv, state, limits)
        if drawn := complex(finite(row["fictitious_p0"], 0.0), finite(row["fictitious_q0"], 0.0)):
            draft.add_load(f"fictitious load at {name}", number, drawn)


def _with_references(case: Case, tables: Tables) -> Case:
    """One an island: the slack terminal's plant, or else the first by reference priority, or else the largest."""
    slack = {row["bus_id"] for row in tables.extension("slackTerminal")}
    priorities = {row["id"]: row["priority"] for row in tables.extension("referencePriorities") if row["priority"] > 0}
    network = Network(case)
    rank = 0 * network.island
    for row, bus in tables.connected("generators"):
        wanted = 0 if row["bus_id"] in slack else priorities.get(row["id"])
        if wanted is not None:
            rank[bus - 1] = max(rank[bus - 1], max(priorities.values(), default=0) + 1 - wanted)
    chosen = network.leading_buses(network.buses_of(network.regulates & network.energizes), prefer=rank)
    for bus in (chosen & (rank == 0)).nonzero()[0].tolist():
        tables.draft.source.note("no plant is named as the reference, so the largest is", case.bus_names[bus])
    return edited(case, "bus", chosen, Bus.TYPE, BusType.REFERENCE)
