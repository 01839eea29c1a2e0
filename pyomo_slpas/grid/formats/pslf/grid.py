"""An `.epc` file's records as a case."""

from collections import defaultdict
from pathlib import Path

from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import UnitKind
from pyomo_slpas.grid.formats.draft import DEFAULT_LIMITS, UNLIMITED, Draft, Section, star_impedances
from pyomo_slpas.grid.formats.pslf.records import sections_of
from pyomo_slpas.grid.formats.record import Record
from pyomo_slpas.grid.formats.source import Source
from pyomo_slpas.grid.ratings import APPARENT

_UNLIMITED_PLANT = -2
_BUS_TYPES = {0: BusType.REFERENCE, 1: BusType.DEMAND, 2: BusType.GENERATOR, _UNLIMITED_PLANT: BusType.GENERATOR}
_BUS_TYPES |= {3: BusType.REFERENCE, 4: BusType.ISOLATED, -4: BusType.ISOLATED}
_UNREAD = ("dc converter", "dc line", "vs converter", "motor", "breaker")
_INSTEAD = "cannot be read; save the case as a PSS/E .raw file"
Line = tuple[int, int, str]


def from_epc(path: Path, source: Source) -> Case:
    text, encoding = read_text(path)
    sections, base = sections_of(text, source.label)
    source.warnings += guess_warning(encoding, "names", text)
    draft, source.may_be_misread = Draft(base, source), True
    for name in _UNREAD:
        for record in sections[name]:
            raise record.error(f"{name} data {_INSTEAD}")
    buses, lines = {record.bus("I"): record for record in sections["bus"]}, defaultdict(list)
    for record in sections["branch"]:
        lines[record.bus("I"), record.bus("J"), record.text("CKT", "1")].append(record)
    for name, add in (("bus", _bus), ("load", _load), ("svd", _shunt)):
        for record in sections[name]:
            draft.line = record.line
            add(draft, record)
    on_lines = _add_shunts(draft, sections["shunt"], lines)
    for line, records in lines.items():
        _add_line(draft, line, sorted(records, key=lambda record: record.whole("SECTION")), on_lines)
    for record in sections["transformer"]:
        _transformer(draft, record, has_tables=bool(sections["z table"]))
    for record in sections["generator"]:
        _generator(draft, record, buses)
    return draft.case()


def _bus(draft: Draft, record: Record) -> None:
    if (kind := record.whole("TYPE", None)) not in _BUS_TYPES:
        raise record.error(f"the bus type {kind} is unknown")
    limits = (record.number("VMIN"), record.number("VMAX")) if record.number("VMAX") else DEFAULT_LIMITS
    state, region = (record.number("VM", 1.0), record.number("VA")), (record.number("AREA"), record.number("ZONE"))
    draft.add_bus(record.bus("I"), record.text("NAME"), _BUS_TYPES[kind], record.number("KV"), state, limits, region)


def _load(draft: Draft, record: Record) -> None:
    bus, current, impedance = record.bus("I"), record.pair("IP", "IQ"), record.pair("ZP", "ZQ")
    if record.whole("ST", None) > 0:
        whole = record.pair("P", "Q") + current + impedance
        draft.add_load(f"load {bus}:{record.text('ID', '1')}", bus, whole, current, impedance)


def _shunt(draft: Draft, record: Record) -> None:
    admittance = complex(record.number("G"), record.number("B", None)) * draft.base * (record.whole("ST") > 0)
    is_switched = "TYPE" in record.places
    is_locked = is_switched and not record.whole("TYPE")
    draft.add_shunt(record.bus("I"), admittance, record.text("ID", "1"), is_switched=is_switched, is_locked=is_locked)


def _add_shunts(
    draft: Draft, shunts: list[Record], lines: dict[Line, list[Record]]
) -> dict[tuple[Line, int, int], complex]:
    """Returns those on lines, by line, section and end. The identifier of such a one begins with its end."""
    found: dict[tuple[Line, int, int], complex] = defaultdict(complex)
    for record in shunts:
        draft.line, line = record.line, (record.bus("I"), record.whole("J"), record.text("CKT", "1"))
        if line[1] <= 0:
            _shunt(draft, record)
            continue
        numbers, end = (
            [each.whole("SECTION") for each in lines.get(line, ())],
            "ft".find(record.text("ID", "?")[0].lower()),
        )
        section = record.whole("SECTION") or (max if end else min)(numbers, default=0)
        if section not in numbers or end < 0:
            raise record.error(
                "a line's shunt needs a branch from its first bus to its second, and the identifier f or t"
            )
        found[line, section, end] += record.pair("G", "B") * (record.whole("ST") > 0)
    return found


def _add_line(draft: Draft, line: Line, records: list[Record], shunts: dict[tuple[Line, int, int], complex]) -> None:
    """A section of status 2 is bypassed."""
    (start, end, circuit), first, draft.line = line, draft.branches, records[0].line
    name, on = f"line {start}-{end}:{circuit}", all(record.whole("ST", None) > 0 for record in records)
    buses = [start, *(draft.add_inner_bus(f"joint in {name}", start) for _ in records[1:]), end]
    for place, record in enumerate(records):
        draft.line, number = record.line, record.whole("SECTION")
        if place and number == records[place - 1].whole("SECTION"):
            raise record.error(f"section {number} of {name} appears twice")
        if record.whole("OHMS") or record.number("GI") or {record.number("TF"), record.number("TT")} - {0, 1}:
            raise record.error(f"a section in ohms, with taps or with a core loss {_INSTEAD}")
        impedance = complex(record.number("R"), record.number("X", None)) * (record.whole("ST") != 2)
        ends = shunts.get((line, number, 0), 0j), shunts.get((line, number, 1), 0j)
        section = Section(impedance, record.number("B"), shunts=ends, limits=record.limits(APPARENT))
        group = first + 1 if len(records) > 1 else 0
        draft.add_branch(name, (buses[place], buses[place + 1]), section, on=on, circuit=circuit, group=group)


def _transformer(draft: Draft, record: Record, *, has_tables: bool) -> None:
    """Its impedances are on its own MVA and kV."""
    draft.line, sides, status = record.line, "IJK" if record.whole("K") > 0 else "IJ", record.whole("ST", None)
    if record.whole("OHMS") or (has_tables and record.whole("TABLE")) or status not in (0, 1):
        raise record.error(f"a transformer in ohms, with an impedance table or with a winding open {_INSTEAD}")
    buses, circuit, ratios = [record.bus(side) for side in sides], record.text("CKT", "1"), []
    for side, bus in zip(sides, buses, strict=True):
        tap = (record.number(f"TAP{side}") or 1.0) + ((record.number("TAP") or 1.0) - 1) * (side == "I")
        own, kv = record.number(f"KV{side}"), draft.bus(bus)[Bus.BASE_KV]
        ratios.append(tap * own / kv if own and kv else tap)
    if min(ratios) <= 0:
        raise record.error("a transformer's taps must be positive")
    scales = [draft.base / (record.number(f"BASE{pair}") or record.number("BASE1") or draft.base) for pair in "123"]
    pairs = [record.pair(f"R{pair}", f"X{pair}") * scale for pair, scale in zip("123", scales, strict=True)]
    name, shunts = f"transformer {'-'.join(map(str, buses))}:{circuit}", (record.pair("GMAG", "BMAG") / scales[0], 0j)
    sections = [
        Section(
            own, 0.0, ratio, record.number(f"ANG{side}"), [record.number(f"RATE{n}{side}".rstrip("I")) for n in "123"]
        )
        for own, ratio, side in zip(star_impedances(pairs), ratios, sides, strict=False)
    ]
    sections[0] = sections[0]._replace(shunts=shunts)
    if record.whole("TYPE") % 10 == 1:  # its taps are fixed
        sections = [section._replace(taps=(), shifts=()) for section in sections]
    if len(buses) == 3:
        return draft.add_three_winding(name, buses, sections, [status > 0] * 3, circuit)
    both = {
        "impedance": pairs[0] * ratios[1] ** 2,
        "tap": ratios[0] / ratios[1],
        "shift": sections[0].shift - sections[1].shift,
    }
    return draft.add_branch(name, (buses[0], buses[1]), sections[0]._replace(**both), on=status > 0, circuit=circuit)  # type: ignore[arg-type]


def _generator(draft: Draft, record: Record, buses: dict[int, Record]) -> None:
    """It holds the scheduled voltage of the bus that it regulates."""
    draft.line, bus, identifier = record.line, record.bus("I"), record.text("ID", "1")
    target = max(record.whole("TARGET"), 0) * (draft.bus(bus)[Bus.TYPE] == BusType.GENERATOR) or bus
    draft.bus(target)
    is_unlimited = buses[bus].whole("TYPE") == _UNLIMITED_PLANT
    draft.add_unit(
        f"machine {bus}:{identifier}",
        bus,
        UnitKind.MACHINE,
        record.pair("P", "Q"),
        on=record.whole("ST", None) > 0,
        p_range=(record.number("PMIN"), record.number("PMAX", None)),
        q_range=UNLIMITED if is_unlimited else (record.number("QMIN", None), record.number("QMAX", None)),
        voltage=buses[target].number("VS"),
        target=target,
        share=record.number("SHARE"),
        rated_mva=record.number("MBASE"),
        identifier=identifier,
    )
