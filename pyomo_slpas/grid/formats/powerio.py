"""Other formats, through the elements that `powerio` reads from them."""

import io
import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas._util.files import guess_warning, parsed_json, read_bytes, read_text
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import BranchKind, UnitKind
from pyomo_slpas.grid.formats.draft import Draft, Section, Terminal, star_impedances
from pyomo_slpas.grid.formats.source import Source, grouped, library

Element = dict[str, Any]
_BUS_TYPES = {"PQ": BusType.DEMAND, "PV": BusType.GENERATOR, "REF": BusType.REFERENCE}
_LOSSY_CODES = ("UNSUPPORTED", "DROPPED", "SKIPPED", "COLLAPSED", "APPROXIMATED", "SUBSTITUTED", "NOT_MODELED")


def from_powerio(path: Path, source: Source) -> Case:
    powerio = import_extra("powerio", "formats", f"{path}: reading this kind of file")
    text, encoding = read_text(path) if path.suffix.lower() == ".json" else (None, "utf-8")
    if text is not None:
        parsed_json(text, source.label)
    elif path.is_file():
        read_bytes(path)  # for the size limit
    source.warnings += guess_warning(encoding, "names", text or "")
    source.may_be_misread = True
    with library("powerio", source):
        module = powerio.parse(str(path)) if text is None else powerio.parse(io.BytesIO(text.encode()), name=path.name)
        if not isinstance(module.value, powerio.BalancedNetwork):
            raise source.error(f"it holds a {module.type_name}, and only balanced networks can be solved")
        _pass_on(module.diagnostics, source)
        grid = json.loads(powerio.serialize(module).text)["value"]["data"]
        draft = Draft(float(grid["base_mva"]), source)
        for table, add in _TABLES.items():
            for element in grid.get(table) or ():
                add(draft, element)
        draft.gencost = _costs(grid)
        return draft.case()


def _pass_on(diagnostics: Any, source: Source) -> None:
    by_code = defaultdict(list)
    for note in diagnostics:
        by_code[note.code].append(note.message)
    for code, messages in by_code.items():
        for text in grouped(messages):
            (source.omit if any(word in code for word in _LOSSY_CODES) else source.note)(f"powerio: {text}")


def _numbers(element: Element, keys: str) -> list[float]:
    """Infinities come as text."""
    return [float(element.get(key) or 0) for key in keys.split()]


def _pair(element: Element, keys: str) -> tuple[float, float]:
    first, second = _numbers(element, keys)
    return first, second


def _bus(draft: Draft, bus: Element) -> None:
    kind = _BUS_TYPES.get(bus["kind"], BusType.ISOLATED)
    state, limits, region = _pair(bus, "vm va"), _pair(bus, "vmin vmax"), _pair(bus, "area zone")
    draft.add_bus(bus["id"], bus.get("name") or "", kind, float(bus["base_kv"]), state, limits, region)


def _load(draft: Draft, load: Element) -> None:
    name, model = f"load {load['uid']}", load.get("voltage_model") or {}
    if load["in_service"]:
        parts = (complex(*_pair(model, f"p_constant_{part} q_constant_{part}")) for part in ("current", "impedance"))
        draft.add_load(name, load["bus"], complex(*_pair(load, "p q")), *parts)
        if model.get("kind", "zip") not in ("zip", "constant_power"):
            draft.source.omit(f"{model['kind']} loads are taken as constant power", name)


def _shunt(draft: Draft, shunt: Element) -> None:
    draft.add_shunt(shunt["bus"], complex(*_pair(shunt, "g b")) * shunt["in_service"])


def _generator(draft: Draft, unit: Element) -> None:
    p_range, q_range = _pair(unit, "pmin pmax"), _pair(unit, "qmin qmax")
    draft.add_unit(
        f"generator {unit['uid']}",
        unit["bus"],
        UnitKind.FILED if unit.get("voltage_regulation_on", True) else UnitKind.FIXED_Q,
        complex(*_pair(unit, "pg qg")),
        on=unit["in_service"],
        p_range=p_range,
        q_range=q_range,
        voltage=float(unit["vg"]),
        target=unit.get("regulated_bus"),
        rated_mva=float(unit["mbase"]),
    )


def _storage(draft: Draft, unit: Element) -> None:
    energy, capacity, charge, discharge, rating = _numbers(
        unit, "energy energy_rating charge_rating discharge_rating thermal_rating"
    )
    q_low, q_high = _pair(unit, "qmin qmax")
    draft.add_unit(
        name := f"storage {unit['uid']}",
        unit["bus"],
        UnitKind.STORAGE,
        -complex(*_pair(unit, "ps qs")),
        on=unit["in_service"],
        p_range=(-charge if energy < capacity else 0.0, discharge if energy > 0 else 0.0),
        q_range=(-q_high, -q_low),
        most_mva=rating if rating < math.inf else 0.0,
    )
    if unit["in_service"] and any(_numbers(unit, "r x p_loss q_loss")):
        draft.source.omit("the losses of storage are left out", name)


def _compensator(draft: Draft, device: Element) -> None:
    name, bus = f"compensator {device['uid']}", draft.bus(device["bus"])
    low, high = (limit * bus[Bus.BASE_KV] ** 2 for limit in _pair(device, "b_min_siemens b_max_siemens"))
    regulates = device["in_service"] and device.get("regulating") and device.get("regulation_mode") == "voltage"
    if regulates and bus[Bus.TYPE] == BusType.DEMAND:
        bus[Bus.TYPE] = BusType.GENERATOR
    draft.add_unit(
        name,
        device["bus"],
        UnitKind.COMPENSATOR if regulates else UnitKind.STATIC,
        -complex(*_pair(device, "p q")),
        on=device["in_service"],
        q_range=(low, high),
        voltage=float(device["voltage_setpoint_kv"]) / bus[Bus.BASE_KV] if regulates else 1.0,
    )


def _branch(draft: Draft, branch: Element) -> None:
    r, x, b, tap, shift = _numbers(branch, "r x b tap shift")
    ends = branch.get("charging") or {"b_fr": b / 2, "b_to": b / 2}
    start, end = (complex(*_pair(ends, f"g_{side} b_{side}")) - 0.5j * b for side in ("fr", "to"))
    ratings = _numbers(branch, "rate_a rate_b rate_c")
    if not any(ratings) and branch.get("current_ratings"):
        mva_an_ampere = math.sqrt(3) * draft.bus(branch["from"])[Bus.BASE_KV] / 1000
        ratings = [
            amperes * mva_an_ampere
            for amperes in _numbers(branch["current_ratings"], "c_rating_a c_rating_b c_rating_c")
        ]
    section = Section(
        complex(r, x), b, tap, shift, ratings, (start / (tap or 1) ** 2, end), _pair(branch, "angmin angmax")
    )
    name, circuit = f"branch {branch['uid']}", str(branch.get("extras", {}).get("id", "")).strip()
    draft.add_branch(name, (branch["from"], branch["to"]), section, on=branch["in_service"], circuit=circuit)


def _three_winding(draft: Draft, transformer: Element) -> None:
    impedances = star_impedances([complex(*_pair(pair, "r x")) for pair in transformer["z"]])
    magnetising, filed = complex(*_pair(transformer, "mag_g mag_b")), transformer["windings"]
    windings = [
        Section(own, 0.0, *_pair(winding, "tap shift"), _numbers(winding, "rate_a rate_b rate_c"), (shunt, 0j))
        for own, winding, shunt in zip(impedances, filed, (magnetising, 0j, 0j), strict=True)
    ]
    status = int(transformer.get("extras", {}).get("psse_stat", transformer["in_service"]))
    closed = [status != 0 and status != code for code in (4, 2, 3)]
    draft.add_three_winding(
        f"transformer {transformer['uid']}", [winding["bus"] for winding in filed], windings, closed
    )


def _switch(draft: Draft, switch: Element) -> None:
    section = Section(0j, ratings=_numbers(switch, "thermal_rating") * 3)
    ends = switch["from"], switch["to"]
    draft.add_branch(f"switch {switch.get('uid', '')}", ends, section, on=switch["closed"], kind=BranchKind.SWITCH)


def _dc_line(draft: Draft, line: Element) -> None:
    """A terminal with no reactive range is a line-commutated one, and holds no voltage."""
    name, ends = f"DC line {line['uid']}", []
    for side, bus, converter in (("f", line["from"], "converter1"), ("t", line["to"], "converter2")):
        q, voltage, power = _numbers(line, f"q{side} v{side} p{side}")
        low, high = _pair(line, f"qmin{side} qmax{side}")
        about = line.get(converter) or {}
        if about.get("power_factor") and not q:
            q = -abs(power) * math.tan(math.acos(about["power_factor"]))
        holds = low < high and about.get("voltage_regulator_on", True)
        ends.append(Terminal(bus, q, voltage if holds else 0.0, (low, high)))
    sent, received, share = _numbers(line, "pf pt loss1")
    fixed = sent - received - share * sent if received else float(line["loss0"])
    draft.add_dc_line(
        name, (ends[0], ends[1]), sent, (fixed, share), on=line["in_service"], p_range=_pair(line, "pmin pmax")
    )
    if line["in_service"]:
        draft.source.omit("DC converters are taken at their filed operating point", name)


def _costs(grid: Element) -> list[list[float]] | None:
    costs = [unit.get("cost") for unit in grid.get("generators") or ()]
    if not costs or not all(costs) or grid.get("storage") or grid.get("static_var_compensators"):
        return None
    rows = [[*_numbers(cost, "model startup shutdown ncost"), *map(float, cost["coeffs"])] for cost in costs]
    return [row + [0.0] * (max(map(len, rows)) - len(row)) for row in rows]


_TABLES = {
    "buses": _bus,
    "loads": _load,
    "shunts": _shunt,
    "generators": _generator,
    "storage": _storage,
    "static_var_compensators": _compensator,
    "branches": _branch,
    "transformers_3w": _three_winding,
    "switches": _switch,
    "hvdc": _dc_line,
}
