"""An `.aux` file's objects as a case."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas.grid.capability import reactive_range
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import BranchKind, UnitKind
from pyomo_slpas.grid.formats.draft import DEFAULT_LIMITS, Draft, Section
from pyomo_slpas.grid.formats.powerworld.objects import AuxFile
from pyomo_slpas.grid.formats.record import Record
from pyomo_slpas.grid.formats.source import Source
from pyomo_slpas.grid.ratings import APPARENT, CURRENT

_UNREAD = ("DCTRANSMISSIONLINE", "VSCDCLINE", "MTDCRECORD", "MTDCCONVERTER", "DFACTS", "VOLTAGEDROOPCONTROL")
_SWITCHES = ("BREAKER", "DISCONNECT", "LOAD BREAK DISCONNECT", "FUSE", "GROUND DISCONNECT", "ZBR")
_YES, _NO = ("YES", "CLOSED", "CONNECTED", "BYPASSED"), ("NO", "OPEN", "DISCONNECTED", "DEAD", "NOT BYPASSED")


def from_aux(path: Path, source: Source) -> Case:
    text, encoding = read_text(path)
    aux, source.may_be_misread = AuxFile(text, source.label), True
    source.warnings += guess_warning(encoding, "names", text)
    if not aux["BUS"]:
        raise source.error("it has no bus data, so it is no whole grid")
    draft, groups = Draft(_base(aux, text), source), {each.text("NAME"): each for each in aux["LIMITSET"]}
    line_shunts = defaultdict(list)
    for record in aux["LINESHUNT"]:
        line_shunts[_circuit(record)].append(record)
    adders: dict[str, Callable[[Record, Record | None], None]] = {
        "BUS": lambda record, group: _bus(draft, record, group),
        "LOAD": lambda record, _: _load(draft, record),
        "SHUNT": lambda record, _: _shunt(draft, record),
        "GEN": lambda record, _: _generator(draft, record, aux.curves.get(record.line, [])),
        "BRANCH": lambda record, group: _branch(draft, record, group, line_shunts.pop(_circuit(record), [])),
    }
    for kind, add in adders.items():
        for record in aux[kind]:
            draft.line = record.line
            add(record, groups.get(record.text("GROUP", "Default")))
    for record, *_ in line_shunts.values():
        raise record.error("this line shunt's branch is not in the file")
    _refuse_the_rest(aux, draft)
    return draft.case()


def _base(aux: AuxFile, text: str) -> float:
    remark = re.search(r"^// *baseMVA +(\d+\.?\d*)", text, re.M)  # as powerio writes it
    bases = [each.number("MVABASE") for each in aux["SIM_SOLUTION_OPTIONS"]]
    bases += [
        each.number("VALUE") for each in aux["SIM_SOLUTION_OPTIONS_VALUE"] if each.text("NAME").upper() == "MVABASE"
    ]
    return next((base for base in bases if base > 0), float(remark[1]) if remark else 0) or 100.0


def _refuse_the_rest(aux: AuxFile, draft: Draft) -> None:
    for kind in _UNREAD:
        for record in aux[kind]:
            raise record.error(f"a {kind} cannot be read; save the case as a PSS/E .raw file")
    for record in aux["3WXFORMER"]:
        if record.whole("STAR") not in draft.buses:
            raise record.error("a three-winding transformer needs its star bus and its windings among the branches")


def _circuit(record: Record) -> tuple[frozenset[int], str]:
    return frozenset((record.bus("I"), record.bus("J"))), record.text("CKT", "1")


def _end_shunts(branch: Record, listed: list[Record]) -> list[complex]:
    """In MW and MVAr. The branch's own fields are the totals of any that are listed."""
    if not listed:
        return [branch.pair("GI", "BI"), branch.pair("GJ", "BJ")]
    closed = [
        (each.bus("AT"), complex(each.number("G"), each.number("B", None)))
        for each in listed
        if _is(each, "STATUS", "YES")
    ]
    return [sum((shunt for bus, shunt in closed if bus == branch.bus(end)), 0j) for end in "IJ"]


def _is(record: Record, name: str, default: str) -> bool:
    if (word := record.text(name, default).upper()) not in _YES + _NO:
        raise record.error(f"{name} is {word[:40]!r}, which is neither yes nor no")
    return word in _YES


def _bus(draft: Draft, record: Record, group: Record | None) -> None:
    is_slack = _is(record, "SLACK", "NO") or record.text("CATEGORY").upper().startswith("SLACK")
    kind = BusType.ISOLATED if not _is(record, "STATUS", "YES") else BusType.REFERENCE if is_slack else BusType.DEMAND
    given = record if _is(record, "OWN", "YES") and record.number("HIGH") else group
    limits = (
        (given.number("LOW", DEFAULT_LIMITS[0]), given.number("HIGH", DEFAULT_LIMITS[1])) if given else DEFAULT_LIMITS
    )
    state, region = (
        (record.number("VM", 1.0), record.number("VA")),
        (record.number("AREA", 1), record.number("ZONE", 1)),
    )
    draft.add_bus(record.bus("I"), record.text("NAME"), kind, record.number("KV"), state, limits, region)
    draft.add_shunt(record.bus("I"), record.pair("G", "B"), "0")


def _load(draft: Draft, record: Record) -> None:
    bus, current, impedance = record.bus("I"), record.pair("IP", "IQ"), record.pair("ZP", "ZQ")
    if "P" not in record.places and "MW" not in record.places and not (current or impedance):
        raise record.error("this load has no field LoadSMW")
    if _is(record, "STATUS", "YES"):
        whole = (
            record.pair("MW", "MVAR")
            if "P" not in record.places and "MW" in record.places
            else record.pair("P", "Q") + current + impedance
        )
        draft.add_load(name := f"load {bus}:{record.text('ID', '1')}", bus, whole, current, impedance)
        if _is(record, "DISTSTATUS", "NO") and (output := record.pair("DISTP", "DISTQ")):
            draft.add_load(f"generation at {name}", bus, -output)


def _shunt(draft: Draft, record: Record) -> None:
    admittance = complex(record.number("G"), record.number("B", None))
    draft.add_shunt(record.bus("I"), admittance * _is(record, "STATUS", "YES"), record.text("ID", "1"))


def _generator(draft: Draft, record: Record, points: list[str]) -> None:
    bus, identifier, on = record.bus("I"), record.text("ID", "1"), _is(record, "STATUS", "YES")
    output, curve = complex(record.number("P", None), record.number("Q")), []
    q_range = record.number("QMIN", -math.inf), record.number("QMAX", math.inf)
    if _is(record, "CURVE", "NO"):
        values = [record.parsed("a point of its curve", point) for point in points]
        if not (curve := sorted(zip(values[::3], values[1::3], values[2::3], strict=False))):
            raise record.error("this generator uses a capability curve, and has no SUBDATA ReactiveCapability")
        q_range = reactive_range(curve, output.real)
    is_slack = draft.bus(bus)[Bus.TYPE] == BusType.REFERENCE
    regulates = is_slack or _is(record, "AVR", "YES")
    if regulates and on and draft.bus(bus)[Bus.TYPE] == BusType.DEMAND:
        draft.bus(bus)[Bus.TYPE] = BusType.GENERATOR
    if target := record.whole("TARGET") * (regulates and not is_slack):
        draft.bus(target)
    draft.add_unit(
        f"machine {bus}:{identifier}",
        bus,
        UnitKind.MACHINE if regulates else UnitKind.FIXED_Q,
        output,
        on=on,
        p_range=(record.number("PMIN"), record.number("PMAX", math.inf)),
        q_range=q_range,
        voltage=record.number("VS", 1.0),
        target=target or None,
        share=record.number("SHARE", 100.0),
        rated_mva=record.number("MBASE"),
        identifier=identifier,
        curve=curve,
    )


def _branch(draft: Draft, record: Record, group: Record | None, line_shunts: list[Record]) -> None:
    ends, circuit, device = (record.bus("I"), record.bus("J")), record.text("CKT", "1"), record.text("TYPE").upper()
    if record.whole("TABLE"):
        raise record.error("impedance correction tables cannot be read; save the case as a PSS/E .raw file")
    has_own_base = not record.text("X") or (device.startswith("TRANSFORMER") and record.number("XFMVABASE") > 0)
    prime = "'" if record.text("X'") and has_own_base else ""
    impedance = complex(record.number(f"R{prime}"), record.number(f"X{prime}", None))
    shunt, magnetising = record.pair(f"G{prime}", f"B{prime}"), record.pair(f"GMAG{prime}", f"BMAG{prime}")
    tap = record.number("TAP", 1.0) or 1.0
    if prime:
        tap, scale = _to_the_system_base(draft, record, ends)
        impedance, shunt, magnetising = impedance * scale, shunt / scale, magnetising / scale
    is_transformer = bool(prime) or device.startswith("TRANSFORMER") or tap != 1 or record.number("PHASE") != 0
    start, end = (each / draft.base for each in _end_shunts(record, line_shunts))
    shunts = start + (shunt.real / 2 + magnetising) / tap**2, end + shunt.real / 2
    is_current = group is not None and group.text("UNIT").upper().startswith("AMP") and not is_transformer
    section = Section(
        0j if _is(record, "BYPASS", "NO") else impedance,
        shunt.imag,
        tap * is_transformer,
        record.number("PHASE"),
        shunts=shunts,
        limits=record.limits(CURRENT if is_current else APPARENT),
    )
    kind, noun = (BranchKind.SWITCH, "switch") if device in _SWITCHES else (BranchKind.PLAIN, "line")
    name = f"{'transformer' if is_transformer else noun} {ends[0]}-{ends[1]}:{circuit}"
    draft.add_branch(name, ends, section, on=_is(record, "STATUS", "YES"), circuit=circuit, kind=kind)


def _to_the_system_base(draft: Draft, record: Record, ends: tuple[int, int]) -> tuple[float, float]:
    """The tap, and the factor on the impedance."""
    taps = [record.number("TAP'", 1.0) + record.number("FIXEDI", 1.0) - 1, record.number("FIXEDJ", 1.0)]
    for side, (bus, field) in enumerate(zip(ends, ("KVI", "KVJ"), strict=True)):
        if (own := record.number(field)) and (kv := draft.bus(bus)[Bus.BASE_KV]):
            taps[side] *= own / kv
    if min(taps) <= 0:
        raise record.error("a transformer's taps must be positive")
    return taps[0] / taps[1], draft.base / (record.number("XFMVABASE") or draft.base) * taps[1] ** 2
