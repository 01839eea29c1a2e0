"""Splits a `.raw` file into sections of records, and names their fields for its version."""

import itertools
import re
from collections.abc import Iterator

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.formats.record import Record

OLDEST, NEWEST = 29, 36
# A name may hold an apostrophe: one between letters, or an odd one before the quote that ends the field.
_QUOTED = r"""'[^',]*'[^',/]*'(?=\s*(?:[,/]|$))|'(?:[^']|(?<=\w)'(?=[^\W\d]))*'|"[^"]*\""""
_TOKEN = re.compile(rf"""\s*(?:({_QUOTED}|[^\s,/'"]+)\s*,?|(,)|(/.*|$))""")
_BLOCKS = " ".join(f"N{number} B{number}" for number in range(1, 9))
_BLOCKS_WITH_STATUS = " ".join(f"S{number} N{number} B{number}" for number in range(1, 9))
_DUMMIES = " ".join(f"DUM{number}" for number in range(1, 10))
_FACTS = "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX"
_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
# By kind of record, and by the first version of each layout. Fields beyond these are not needed.
_LAYOUTS = {
    "bus": {
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {
        29: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STATUS GL BL"},
    "generator": {
        29: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF",
    },
    "branch": {
        29: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ ST",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ ST",
    },
    "switching device": {34: f"I J CKT X {_RATES} STAT", 36: "I J CKT X RSETNAM STAT"},
    "rating set": {36: f"RSETNAM DESC {_RATES}"},
    "multi-section line": {29: f"I J ID {_DUMMIES}", 31: f"I J ID MET {_DUMMIES}"},
    "transformer": {29: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "impedances": {29: "R1 X1 SBASE1 R2 X2 SBASE2 R3 X3 SBASE3"},
    "winding": {
        29: "WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT RMA RMI VMA VMI NTP TAB",
        34: f"WINDV NOMV ANG {_RATES} COD CONT RMA RMI VMA VMI NTP TAB",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE RMA RMI VMA VMI NTP TAB",
    },
    "two-terminal DC": {29: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "converter": {29: "I NB ANMX ANMN RC XC EBAS TR TAP"},
    "VSC DC": {29: "NAME MDC RDC"},
    "VSC converter": {29: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"},
    "multi-terminal DC": {29: "NAME NCONV NDCBS NDCLN MDC"},
    "FACTS": {29: f"{_FACTS} OWNER SET1 SET2 VSREF", 30: f"{_FACTS} RMPCT OWNER SET1 SET2 VSREF REMOT"},
    "switched shunt": {
        29: f"I MODSW VSWHI VSWLO SWREM RMIDNT BINIT {_BLOCKS}",
        30: f"I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT {_BLOCKS}",
        35: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT {_BLOCKS_WITH_STATUS}",
        36: f"I ID MODSW ADJM STAT VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT NAME {_BLOCKS_WITH_STATUS}",
    },
    "GNE": {32: "NAME"},
    "induction machine": {33: "I ID STAT"},
}
# In the file's order, with the first and last version that has the section there.
_SECTIONS = (
    ("bus", 29, 36), ("load", 29, 36), ("fixed shunt", 31, 36), ("voltage droop", 36, 36), ("generator", 29, 36),
    ("rating set", 36, 36), ("branch", 29, 36), ("switching device", 34, 36), ("transformer", 29, 36), ("area", 29, 36),
    ("two-terminal DC", 29, 36), ("VSC DC", 29, 36), ("switched shunt", 29, 30), ("impedance correction", 29, 36),
    ("multi-terminal DC", 29, 36), ("multi-section line", 29, 36), ("zone", 29, 36), ("inter-area transfer", 29, 36),
    ("owner", 29, 36), ("FACTS", 29, 36), ("switched shunt", 31, 36), ("GNE", 32, 36), ("induction machine", 33, 36),
    ("load type", 36, 36), ("interface", 36, 36), ("interface element", 36, 36), ("substation", 34, 36),
)  # fmt: skip
_OPTIONAL = ("GNE", "induction machine", "load type", "interface", "interface element", "substation")


class RawFile:
    """`sections` has the records of each element. `unread` are the sections that were not reached."""

    def __init__(self, text: str, label: str) -> None:
        self._label, self._places = label, dict[str, dict[str, int]]()
        lines = [
            (number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")
        ]
        lines = list(itertools.dropwhile(lambda line: not line[1].strip(), lines))
        header = self._record(*lines[0]) if lines else self._record(1, "")
        self.header = header._replace(places={"IC": 0, "SBASE": 1, "REV": 2, "XFRRAT": 3, "NXFRAT": 4})
        if not header.tokens or header.tokens[0].rstrip("0.") not in ("", "1"):
            raise header.error("this is not the header of a PSS/E .raw file")
        if self.header.whole("IC"):
            raise header.error("IC is 1, so this file holds changes to another case and not a whole grid")
        self._lines = [
            record for number, line in lines[3:] if (record := self._record(number, line)).tokens or line.strip() == ","
        ]
        self._next = 0
        self.version = self._version(lines[0][1])
        if self.version >= 34 and self._lines and (_ends(self._lines[0]) or not self._lines[0].tokens[0].isdigit()):
            self._next = next((place + 1 for place, line in enumerate(self._lines) if _ends(line)), len(self._lines))
        self.sections: dict[str, list[list[Record]]] = {name: [] for name, _, _ in _SECTIONS}
        self.unread: list[str] = []
        self._read_sections()

    def _record(self, number: int, line: str) -> Record:
        tokens, place = [], 0
        while (match := _TOKEN.match(line, place)) and match[3] is None:
            tokens.append(match[1] or "")
            place = match.end()
        if not match:
            raise InputError(f"{self._label}, line {number}: a quote is not closed")
        return Record(self._label, number, tokens, {})

    def _version(self, first_line: str) -> int:
        """From the header, or its comment, or else the width of the first bus."""
        remark = re.search(r"PSS\S*E[- ]?(\d\d)\b", first_line.upper())
        width = len(first_bus := self._lines[0].tokens if self._lines else [])
        if width > 9 and first_bus[9].startswith("'") and not first_bus[1].startswith("'"):
            raise self.header.error(
                f"its buses are as in version 23 or before, and only versions {OLDEST} to {NEWEST} are read"
            )
        version = self.header.whole("REV") or (int(remark[1]) if remark else {9: 32, 10: 30, 11: 30}.get(width, 33))
        if not OLDEST <= version <= NEWEST:
            raise self.header.error(f"this is version {version}, and only versions {OLDEST} to {NEWEST} are read")
        return version

    def _read_sections(self) -> None:
        names = [name for name, first, last in _SECTIONS if first <= self.version <= last]
        for place, name in enumerate(names):
            if self._next == len(self._lines):
                if "transformer" in names[place:]:
                    line = self._lines[-1].line if self._lines else 1
                    raise InputError(
                        f"{self._label}, line {line}: the file ends before its {name} data; is it cut short?"
                    )
                self.unread = [each for each in names[place:] if each not in _OPTIONAL]
                return
            while not _ends(first := self._take(name, name)):
                if first.tokens[0].upper() == "Q":
                    return
                self.sections[name].append([first, *self._continuation(name, first)])
                if name in ("GNE", "substation"):  # their records have no fixed length
                    self.unread = ["induction machine"] * (name == "GNE" and self.version >= 33)
                    return

    def _take(self, kind: str, section: str) -> Record:
        if self._next == len(self._lines):
            raise self._lines[-1].error(f"the file ends inside its {section} data; is it cut short?")
        if kind not in self._places:
            layouts = [layout for first, layout in _LAYOUTS.get(kind, {}).items() if first <= self.version] or [""]
            self._places[kind] = {field: place for place, field in enumerate(layouts[-1].split())}
        self._next += 1
        return self._lines[self._next - 1]._replace(places=self._places[kind])

    def _continuation(self, name: str, first: Record) -> Iterator[Record]:
        kinds = []
        if name == "transformer":
            kinds = ["impedances", *["winding"] * (3 if first.whole("K") else 2)]
        elif name in ("two-terminal DC", "VSC DC"):
            kinds = ["VSC converter" if name == "VSC DC" else "converter"] * 2
        elif name == "multi-terminal DC":
            others = first.whole("NDCBS") + first.whole("NDCLN")
            kinds = ["converter"] * min(first.whole("NCONV"), len(self._lines)) + ["other"] * min(
                others, len(self._lines)
            )
        elif name == "impedance correction" and self.version >= 34:
            record = first  # six points a line, until one of zeros
            while len(record.tokens) >= 18 and any(
                record.parsed("a point", token or "0") for token in record.tokens[-2:]
            ):
                yield (record := self._take("other", name))
        yield from (self._take(kind, name) for kind in kinds)


def _ends(record: Record) -> bool:
    return record.tokens[0] == "0"
