"""Other formats, through their own libraries, as the fields of a MATPOWER case."""

import copy
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_slpas._util.errors import InputError, import_extra
from pyomo_slpas._util.files import read_bytes, read_text
from pyomo_slpas.grid.columns import Branch, Bus, BusType, Gen
from pyomo_slpas.grid.formats.matlab.evaluator import evaluate
from pyomo_slpas.grid.formats.tables import Source

_TEXT_SUFFIXES = (".raw", ".rawx", ".json", ".aux", ".epc")
_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "dcline", "line_dc")


def from_mat(path: Path, source: Source) -> dict[str, Any]:
    from scipy.io import loadmat

    data = io.BytesIO(read_bytes(path))
    with _library("SciPy", source):
        try:
            variables = loadmat(data, simplify_cells=True)
        except NotImplementedError:
            raise source.error("this is a v7.3 MAT-file; save it again with save(..., '-v7')") from None
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        raise source.error(f"the file holds several cases ({', '.join(structs)}); save one alone, or name it mpc")
    return structs.get("mpc") or next(iter(structs.values()), {"version": "1", **variables})


def from_powerio(path: Path, source: Source) -> dict[str, Any]:
    powerio = import_extra("powerio", "formats", f"{path}: reading a file that is not MATPOWER's")
    content = io.BytesIO(read_text(path)[0].encode()) if path.suffix.lower() in _TEXT_SUFFIXES else None
    if content is None and path.is_file():
        read_bytes(path)  # for the size limit
    with _library("powerio", source):
        module = powerio.parse(str(path)) if content is None else powerio.parse(content, name=path.name)
        # Its MATPOWER text, unlike its dictionary, keeps names and DC lines, and omits loads out of service.
        emitted = powerio.emit(module, "matpower")
        notes = [f"powerio: {note.message}" for note in (*module.diagnostics, *emitted.diagnostics)]
        source.warnings.extend(dict.fromkeys(notes))
        return {name[-1]: value for name, value in evaluate(emitted.text).values.items()}


def from_pandapower(net: Any, source: Source) -> dict[str, Any]:
    """Buses keep their pandapower index. Branch rows are its lines, then transformers, then the rest."""
    converter = import_extra("pandapower.converter.pypower", "pandapower", "reading a pandapower network")
    for element in _UNMODELLED:
        if element in net and net[element].in_service.any():
            raise source.error(f"its '{element}' elements have no counterpart in a MATPOWER case")
    net = copy.deepcopy(net)  # the converter writes into it
    solved = net.res_bus.index.equals(net.bus.index) and net.converged
    with _library("pandapower", source):
        converted = converter.to_ppc(net, init="results" if solved else "flat", mode="pf", check_connectivity=False)
    if any(key.endswith("_asym") for key in converted):
        raise source.error("its asymmetric impedances have no counterpart in a MATPOWER case")
    bus, gen, branch = (np.array(converted[name].real, dtype=float) for name in ("bus", "gen", "branch"))
    gen_bus, ends = gen[:, Gen.BUS].astype(int), branch[:, : Branch.TO + 1].astype(int)
    if "branch_g" in converted:
        half = np.real(converted["branch_g"]) * branch[:, Branch.STATUS] * converted["baseMVA"] / 2
        np.add.at(bus[:, Bus.GS], ends[:, 0], half / branch[:, Branch.TAP] ** 2)
        np.add.at(bus[:, Bus.GS], ends[:, 1], half)
        source.warnings.append("pandapower: iron losses became bus shunts, which stay when a transformer is lost")
    # The converter drops branches that are out of service. Empty rows keep the others' numbers.
    kept = converted["internal"]["branch_is"]
    branch, present = np.zeros((len(kept), branch.shape[1])), branch
    branch[kept] = present
    ends = branch[:, : Branch.TO + 1].astype(int)
    _rate_pandapower_branches(net, branch)
    _limit_pandapower_units(net, bus, gen)
    index = net.bus.index.to_numpy()
    numbers = index.max() + 1 + np.arange(len(bus))  # for the buses that the converter adds
    rows = net._pd2ppc_lookups["bus"][index]
    index, rows = index[rows < len(bus)], rows[rows < len(bus)]
    numbers[rows[::-1]] = index[::-1]
    if len(set(rows)) < len(rows):
        source.warnings.append("pandapower: buses joined by closed switches go by the first one's index")
    bus[:, Bus.NUMBER], gen[:, Gen.BUS], branch[:, : Branch.TO + 1] = numbers, numbers[gen_bus], numbers[ends]
    bus[:, [Bus.VM, Bus.VA]] = np.nan_to_num(bus[:, [Bus.VM, Bus.VA]])
    names = [net.bus.name.get(number) for number in numbers]
    return {"baseMVA": converted["baseMVA"], "bus": bus, "gen": gen, "branch": branch, "bus_name": names}


def _rate_pandapower_branches(net: Any, branch: Any) -> None:
    """The converter fills in a placeholder rating unless the element has a loading limit."""
    rated = np.zeros(len(branch), dtype=bool)
    for element, (start, stop) in net._pd2ppc_lookups["branch"].items():
        rated[start:stop] = "max_loading_percent" in net.get(element, ())
    branch[:, Branch.RATE_A] = np.nan_to_num(branch[:, Branch.RATE_A]) * rated
    branch[:, [Branch.RATE_B, Branch.RATE_C]] = 0


def _limit_pandapower_units(net: Any, bus: Any, gen: Any) -> None:
    """For a power flow, the converter leaves an external grid's limits at zero."""
    start, stop = net._gen_order.get("ext_grid", (0, 0))
    grids = net.ext_grid[net._is_elements["ext_grid"]]
    for column, name, default in (
        (Gen.PMIN, "min_p_mw", -np.inf),
        (Gen.PMAX, "max_p_mw", np.inf),
        (Gen.QMIN, "min_q_mvar", -np.inf),
        (Gen.QMAX, "max_q_mvar", np.inf),
    ):
        gen[start:stop, column] = grids[name].astype(float).fillna(default) if name in grids else default
    at = gen[start:stop, Gen.BUS].astype(int)
    bus[at[bus[at, Bus.TYPE] != BusType.ISOLATED], Bus.TYPE] = BusType.REFERENCE


class _Collector(logging.Handler):
    def __init__(self, said: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.said = said

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(record.getMessage())


@contextmanager
def _library(name: str, source: Source) -> Iterator[None]:
    """Pass a library's warnings on, and turn whatever it raises into our own error."""
    said: list[str] = []
    collector = _Collector(said)
    logging.getLogger(name).addHandler(collector)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"{name} cannot read it: {' '.join(str(error).split()) or type(error).__name__}") from None
    finally:
        logging.getLogger(name).removeHandler(collector)
    said += [str(warning.message) for warning in caught if warning.category is UserWarning]
    source.warnings.extend(f"{name}: {' '.join(text.split())}" for text in dict.fromkeys(said))
