"""Splits an `.aux` file into objects, and gives each field one name for its old and its new spelling."""

import re
from collections import defaultdict
from collections.abc import Iterator

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.formats.record import Record

_TOKEN = re.compile(r'//[^\n]*|\n|"(?:[^"\n]|"")*"|</?SUBDATA[^>\n]*>|[(){}\[\]"]|(?:[^\s,(){}\[\]"/]|/(?!/))+', re.I)
_BRANCH = """I=BusNum|BusNumFrom J=BusNum:1|BusNumTo CKT=LineCircuit|Circuit STATUS=LineStatus TYPE=BranchDeviceType
    R=LineR X=LineX B=LineC G=LineG TAP=LineTap|LineXFRatio PHASE=LinePhase GROUP=LSName|LimitSet
    RATE1=LineAMVA|LimitMVAA RATE2=LineAMVA:1|LineBMVA|LimitMVAB RATE3=LineAMVA:2|LineCMVA|LimitMVAC
    GI=LineShuntMW|ShuntMWFrom BI=LineShuntMVR|ShuntMvarFrom GJ=LineShuntMW:1|ShuntMWTo BJ=LineShuntMVR:1|ShuntMvarTo
    BYPASS=SeriesCapStatus GMAG=XfrmerMagnetizingG BMAG=XfrmerMagnetizingB TABLE=XFTableNum|ImpCorrTable
    KVI=XFNominalKV|XFNomkVbaseFrom KVJ=XFNominalKV:1|XFNomkVbaseTo FIXEDI=XFFixedTap|TapFixedFrom
    FIXEDJ=XFFixedTap:1|TapFixedTo R'=LineR:1|Rxfbase X'=LineX:1|Xxfbase B'=LineC:1|Bxfbase G'=LineG:1|Gxfbase
    TAP'=LineTap:1|Tapxfbase GMAG'=XfrmerMagnetizingG:1|Gmagxfbase BMAG'=XfrmerMagnetizingB:1|Bmagxfbase"""
# By kind of object: the fields that tell one from another, and our names for its fields. A prime is on its own base.
_KINDS = {
    "BUS": ("I", """I=BusNum|Number NAME=BusName KV=BusNomVolt|NomkV VM=BusPUVolt|Vpu VA=BusAngle|Vangle SLACK=BusSlack
        CATEGORY=BusCat STATUS=BusStatus G=BusG:1|NomG B=BusB:1|NomB AREA=AreaNum|AreaNumber ZONE=ZoneNum|ZoneNumber
        OWN=BusVoltLim|UseSpecificLimits LOW=BusVoltLimLow:1|LimitLowA|BusVMin HIGH=BusVoltLimHigh:1|LimitHighA|BusVMax
        GROUP=LSName|LimitSet"""),
    "GEN": ("I ID", """I=BusNum ID=GenID STATUS=GenStatus P=GenMWSetPoint|MWSetPoint|GenMW|MW
        Q=GenMvrSetPoint|MvarSetPoint|GenMVR|Mvar PMIN=GenMWMin|MWMin PMAX=GenMWMax|MWMax QMIN=GenMVRMin|MvarMin
        QMAX=GenMVRMax|MvarMax AVR=GenAVRAble VS=GenVoltSet|VoltSet TARGET=GenRegNum|RegBusNum SHARE=GenRMPCT|RegFactor
        MBASE=GenMVABase|MVABase CURVE=GenUseCapCurve|UseCapCurve"""),
    "LOAD": ("I ID", """I=BusNum ID=LoadID STATUS=LoadStatus P=LoadSMW|SMW Q=LoadSMVR|SMvar MW=LoadMW MVAR=LoadMVR
        IP=LoadIMW|IMW IQ=LoadIMVR|IMvar ZP=LoadZMW|ZMW ZQ=LoadZMVR|ZMvar DISTP=DistMWInput DISTQ=DistMvarInput"""),
    "SHUNT": ("I ID", """I=BusNum ID=ShuntID STATUS=SSStatus|ShuntStatus G=SSNMW|MWNom|ShuntMW
        B=SSNMVR|MvarNom|ShuntMVR"""),
    "BRANCH": ("I J CKT", _BRANCH),
    "LINESHUNT": ("", """I=BusNum|BusNumFrom J=BusNum:1|BusNumTo CKT=LineCircuit|Circuit AT=BusNumLoc
        STATUS=SSStatus|LineStatus G=SSNMW|MWNom B=SSNMVR|MvarNom"""),
    "3WXFORMER": ("", "STAR=BusNum3W:3|BusNumStar"),
    "LIMITSET": ("", "NAME=LSName LOW=LSPULow|PULow HIGH=LSPUHigh|PUHigh UNIT=LSAmpMVA|AmpMVA"),
    "SIM_SOLUTION_OPTIONS": ("", "MVABASE=SBase"),
    "SIM_SOLUTION_OPTIONS_VALUE": ("", "NAME=VariableName|Option VALUE=ValueField"),
}  # fmt: skip
Token = tuple[int, str]  # after its line


class AuxFile:
    """A later record of one object adds to the earlier ones. `curves` are by the line of a generator."""

    def __init__(self, text: str, label: str) -> None:
        self._label, self._tokens, self._line = label, _tokens(text), 1
        self._objects: dict[str, dict[object, Record]] = defaultdict(dict)
        self.curves: dict[int, list[str]] = {}
        for line, word in self._tokens:
            self._line = line
            if word.upper() == "SCRIPT":
                self._until("}")
            else:
                self._read_block(word)

    def __getitem__(self, kind: str) -> list[Record]:
        return list(self._objects[kind].values())

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._label}, line {self._line}: {cause}")

    def _until(self, end: str) -> list[Token]:
        found: list[Token] = []
        for token in self._tokens:
            if token[1].upper() == end:
                return found
            found.append(token)
        raise self._error(f"no {end!r} follows this; is it a PowerWorld file, and is it whole?")

    def _read_block(self, word: str) -> None:
        self._until("(")
        header = [text.upper() for _, text in self._until("{") if text != ")"]
        kind, fields = word.upper(), header
        if kind == "DATA":
            if "[" not in header or "]" not in header:
                raise self._error("this DATA section has no list of fields")
            kind, fields = header[0], header[header.index("[") + 1 : header.index("]")]
        kind = "BRANCH" if kind == "TRANSFORMER" else kind
        keys, names = _KINDS.get(kind, ("", ""))
        places = {field: place for place, field in enumerate(fields)}
        for name, spellings in (each.split("=") for each in names.upper().split()):
            if given := [spelling for spelling in spellings.split("|") if spelling in fields]:
                places[name] = fields.index(given[0])
        values: list[str] = []
        record = None
        for line, text in self._tokens:
            if text == "}":
                if values and kind in _KINDS:
                    raise self._error(f"this {kind} has {len(values)} values for {len(fields)} fields")
                return
            if text == '"' and kind in _KINDS:
                self._line = line
                raise self._error("a quote is not closed")
            if text.upper().startswith("<SUBDATA"):
                inner = [value for _, value in self._until("</SUBDATA>")]
                if record and "REACTIVECAPABILITY" in text.upper():
                    self.curves[record.line] = inner
                continue
            self._line = self._line if values else line
            values.append(text)
            if len(values) == len(fields):
                record, values = self._add(kind, keys, Record(self._label, self._line, values, places)), []
        raise self._error(f"the file ends inside its {kind} data; is it cut short?")

    def _add(self, kind: str, keys: str, record: Record) -> Record:
        key = tuple(record.text(name, "1") for name in keys.split()) or len(self._objects[kind])
        if earlier := self._objects[kind].get(key):
            places = {name: place + len(earlier.tokens) for name, place in record.places.items() if record.text(name)}
            record = earlier._replace(tokens=earlier.tokens + record.tokens, places=earlier.places | places)
        self._objects[kind][key] = record
        return record


def _tokens(text: str) -> Iterator[Token]:
    line = 1
    for token in _TOKEN.findall(text):
        line += token == "\n"
        if token != "\n" and not token.startswith("//"):
            yield line, token
