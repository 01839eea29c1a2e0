"""A `.raw` or `.rawx` file's elements as a case."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pyomo_slpas._util.files import guess_warning, read_text
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import BranchKind, UnitKind
from pyomo_slpas.grid.formats.draft import Draft, Section
from pyomo_slpas.grid.formats.psse import converters
from pyomo_slpas.grid.formats.psse.converters import NO_LIMIT
from pyomo_slpas.grid.formats.psse.rawx import RawxFile
from pyomo_slpas.grid.formats.psse.records import RawFile
from pyomo_slpas.grid.formats.psse.transformers import add_transformer, correction_tables
from pyomo_slpas.grid.formats.record import Record
from pyomo_slpas.grid.formats.source import Source
from pyomo_slpas.grid.ratings import APPARENT, CURRENT

SWITCH_REACTANCE = 1e-4  # PSS/E's default

MOST_STEPS = 9  # in a block of a switched shunt


def from_raw(path: Path, source: Source) -> Case:
    text, encoding = read_text(path)
    raw = (RawxFile if path.suffix.lower() == ".rawx" else RawFile)(text, source.label)
    source.warnings += guess_warning(encoding, "names", text.split("\n", 3)[-1])
    if (base := raw.header.number("SBASE", 100.0)) <= 0:
        raise raw.header.error("SBASE must be positive")
    draft, source.may_be_misread = Draft(base, source), True
    of_transformers, of_lines = (CURRENT if raw.header.number(code) > 0 else APPARENT for code in ("XFRRAT", "NXFRAT"))
    rating_sets = {record.text("RSETNAM"): record for record, *_ in raw.sections["rating set"]}
    adders: dict[str, Callable[[Draft, list[Record]], None]] = {
        "bus": _bus,
        "load": _load,
        "fixed shunt": _fixed_shunt,
        "switched shunt": _switched_shunt,
        "generator": _generator,
        "branch": partial(_branch, unit=of_lines),
        "transformer": partial(add_transformer, tables=correction_tables(raw), unit=of_transformers),
        "switching device": partial(_switch, unit=of_lines, rating_sets=rating_sets),
        "multi-section line": _multi_section_line,
        "two-terminal DC": converters.add_two_terminal,
        "VSC DC": converters.add_vsc,
        "multi-terminal DC": converters.add_multi_terminal,
        "FACTS": converters.add_facts,
        "induction machine": _induction_machine,
    }
    # Three-winding transformers come last, so that the rows of lines and plain transformers do not depend on them.
    elements = [(add, records) for section, add in adders.items() for records in raw.sections[section]]
    for add, records in sorted(elements, key=lambda element: len(element[1]) == 5 and "CW" in element[1][0].places):
        draft.line = records[0].line
        add(draft, records)
    if raw.sections["voltage droop"]:
        source.omit("voltage droop controls do not act, so their machines hold their set points")
    if raw.sections["GNE"]:
        source.omit("GNE devices are left out")
    if raw.sections["substation"]:
        source.omit("the nodes and breakers inside substations are not read; the buses are as filed")
    if raw.unread:
        source.omit(f"the file was not read from its {raw.unread[0]} data on")
    return draft.case()


def _bus(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    state, limits = (
        (record.number("VM", 1.0), record.number("VA")),
        (record.number("NVLO", 0.9), record.number("NVHI", 1.1)),
    )
    region = record.number("AREA", 1.0), record.number("ZONE", 1.0)
    draft.add_bus(
        record.bus("I"), record.text("NAME"), abs(record.whole("IDE", 1)), record.number("BASKV"), state, limits, region
    )
    if record.text("EVLO") or record.text("EVHI"):
        draft.emergency_voltages[record.bus("I")] = record.number("EVLO", 0.9), record.number("EVHI", 1.1)
    draft.add_shunt(record.bus("I"), record.pair("GL", "BL"))


def _load(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    bus, name = record.bus("I"), f"load {record.bus('I')}:{record.text('ID', '1')}"
    if record.whole("STATUS", 1):
        current, impedance = record.pair("IP", "IQ"), record.pair("YP", "YQ").conjugate()  # YQ is a susceptance
        draft.add_load(name, bus, record.pair("PL", "QL") + current + impedance, current, impedance)
        if record.whole("DGENF") and (output := record.pair("DGENP", "DGENQ")):
            draft.add_load(f"generation at {name}", bus, -output)


def _fixed_shunt(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    draft.add_shunt(record.bus("I"), record.pair("GL", "BL") * bool(record.whole("STATUS", 1)), record.text("ID", "1"))


def _switched_shunt(draft: Draft, records: list[Record]) -> None:
    """Reactors and capacitors each go in by turns, in the order of their blocks."""
    record = records[0]
    if not record.whole("STAT", 1):
        return draft.add_shunt(record.bus("I"), 0j)
    filed, levels = record.number("BINIT"), {False: [0.0], True: [0.0]}
    is_locked = not record.whole("MODSW", 1)
    draft.add_shunt(record.bus("I"), 1j * filed, record.text("ID", "1"), is_switched=True, is_locked=is_locked)
    for block in range(1, 9):
        size, is_free = record.number(f"B{block}"), record.whole(f"S{block}", 1) and not is_locked
        for _ in range(min(int(record.number(f"N{block}")), MOST_STEPS) if size and is_free else 0):
            levels[size > 0].append(levels[size > 0][-1] + size)
    if len(totals := {*levels[False], *levels[True]}) > 1:
        draft.shunt_positions.append((record.bus("I"), tuple(sorted(total - filed for total in totals))))
    return None


def _generator(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    bus, identifier, output = record.bus("I"), record.text("ID", "1"), record.pair("PG", "QG")
    kind, q_range = UnitKind.MACHINE, (record.number("QB", -NO_LIMIT), record.number("QT", NO_LIMIT))
    if (mode := record.whole("WMOD")) == 4:  # an infeed, at its filed Q
        kind, q_range = UnitKind.FIXED_Q, (min(output.imag, 0), max(output.imag, 0))
    if (on := record.whole("STAT", 1) != 0) and draft.bus(bus)[Bus.TYPE] == BusType.DEMAND:
        draft.source.note("machines at a bus of type 1 are out of service, as in PSS/E", f"machine {bus}:{identifier}")
        on = False
    if mode in (2, 3):  # a renewable machine, whose power factor sets its limits or its Q
        if not 0 < abs(factor := record.number("WPF", 1.0)) <= 1:
            raise record.error(f"WPF is {factor:g}, and must be a power factor")
        q = output.real * math.sqrt(1 - factor**2) / factor
        q_range = (-abs(q), abs(q)) if mode == 2 else (min(q, 0), max(q, 0))
        kind, output = (kind, output) if mode == 2 else (UnitKind.FIXED_Q, complex(output.real, q))
    target = record.whole("IREG")
    # A swing bus holds its own voltage, and only a bus of type 1 or 2 can be held from afar.
    is_remote = bool(target) and draft.bus(target)[Bus.TYPE] <= BusType.GENERATOR == draft.bus(bus)[Bus.TYPE]
    draft.add_unit(
        f"machine {bus}:{identifier}",
        bus,
        kind,
        output,
        on=on,
        p_range=(record.number("PB", -NO_LIMIT), record.number("PT", NO_LIMIT)),
        q_range=q_range,
        voltage=record.number("VS", 1.0),
        target=target if is_remote else None,
        share=record.number("RMPCT", 100.0),
        rated_mva=record.number("MBASE"),
        identifier=identifier,
    )


def _branch(draft: Draft, records: list[Record], unit: int) -> None:
    record = records[0]
    ends, circuit = (record.bus("I"), record.bus("J")), record.text("CKT", "1")
    impedance = complex(record.number("R"), record.number("X", None))
    section = Section(
        impedance,
        record.number("B"),
        limits=record.limits(unit),
        shunts=(record.pair("GI", "BI"), record.pair("GJ", "BJ")),
    )
    draft.add_branch(
        f"line {ends[0]}-{ends[1]}:{circuit}", ends, section, on=record.whole("ST", 1) != 0, circuit=circuit
    )


def _switch(draft: Draft, records: list[Record], unit: int, rating_sets: dict[str, Record]) -> None:
    record = records[0]
    if (rated := rating_sets.get(record.text("RSETNAM"), record)) is record and record.text("RSETNAM") and rating_sets:
        raise record.error(f"there is no rating set {record.text('RSETNAM')!r}")
    ends, circuit = (record.bus("I"), record.bus("J")), record.text("CKT", "1")
    name, section = (
        f"switch {ends[0]}-{ends[1]}:{circuit}",
        Section(1j * record.number("X", SWITCH_REACTANCE), limits=rated.limits(unit)),
    )
    draft.add_branch(name, ends, section, on=record.whole("STAT", 1) != 0, circuit=circuit, kind=BranchKind.SWITCH)


def _multi_section_line(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    ends, between = (record.bus("I"), record.bus("J")), (abs(record.whole(f"DUM{n}")) for n in range(1, 10))
    sections = [draft.rows_between(pair) for pair in itertools.pairwise([ends[0], *filter(None, between), ends[1]])]
    if any(len(rows) != 1 for rows in sections):
        what = "multi-section lines without exactly one branch for each section go out by sections"
        return draft.source.omit(what, f"{ends[0]}-{ends[1]}:{record.text('ID', '&1')}")
    return draft.join_sections([rows[0] for rows in sections], ends, record.text("ID", "&1"))


def _induction_machine(draft: Draft, records: list[Record]) -> None:
    record = records[0]
    is_first_line = record.text("I").isdigit() and "." not in record.text("ID")
    if is_first_line and record.whole("STAT", 1):
        name = f"induction machine {record.bus('I')}:{record.text('ID', '1')}"
        draft.source.omit("induction machines are fixed injections that balance the filed state", name)
        draft.add_unknown(name, record.bus("I"))
