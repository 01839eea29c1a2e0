"""A `.rawx` file's tables as the records of a `.raw` file."""

import re
from collections import defaultdict
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import parsed_json
from pyomo_slpas.grid.formats.psse.records import NEWEST
from pyomo_slpas.grid.formats.record import Record

# By table: its section, and the fields that a .raw file calls otherwise.
_TABLES = {
    "bus": ("bus", ""),
    "load": ("load", "loadid=ID stat=STATUS dgenm=DGENF"),
    "fixshunt": ("fixed shunt", "shntid=ID stat=STATUS"),
    "voltagedroop": ("voltage droop", ""),
    "generator": ("generator", "machid=ID"),
    "swdratset": ("rating set", ""),
    "acline": ("branch", "rpu=R xpu=X bpu=B stat=ST"),
    "sysswd": ("switching device", "xpu=X"),
    "transformer": ("transformer", "kbus=K"),
    "twotermdc": ("two-terminal DC", ""),
    "vscdc": ("VSC DC", ""),
    "ntermdc": ("multi-terminal DC", ""),
    "msline": ("multi-section line", "mslid=ID"),
    "facts": ("FACTS", "fcreg=REMOT"),
    "swshunt": ("switched shunt", "shntid=ID"),
    "gne": ("GNE", ""),
    "indmach": ("induction machine", "imid=ID"),
    "sub": ("substation", ""),
}
_IMPEDANCES = " ".join(
    f"{name.lower()}{pair}={name}{pair[0]}" for pair in ("1_2", "2_3", "3_1") for name in ("R", "X", "SBASE")
)
_WINDING = "windv{0}=WINDV nomv{0}=NOMV ang{0}=ANG cod{0}=COD rma{0}=RMA rmi{0}=RMI ntp{0}=NTP tab{0}=TAB"
_WINDING += " wdg{0}rate1=RATE1 wdg{0}rate2=RATE2 wdg{0}rate3=RATE3"
_BRIDGE = "ip{0}=I nb{0}=NB anmn{0}=ANMN rc{0}=RC xc{0}=XC ebas{0}=EBAS tr{0}=TR tap{0}=TAP"
_VSC = "ibus{0}=I vsreg{0}=REMOT remot{0}=REMOT " + " ".join(
    f"{name.lower()}{{0}}={name}" for name in "TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS MAXQ MINQ".split()
)


class RawxFile:
    def __init__(self, text: str, label: str) -> None:
        content = parsed_json(text, label)
        self._label, self._network = label, content.get("network") if isinstance(content, dict) else None
        if not isinstance(self._network, dict) or not (headers := self._rows("caseid")) or "bus" not in self._network:
            raise InputError(f"{label}: a .rawx file has a 'network' with a 'caseid' and a 'bus' table")
        self.header = headers[0]
        self.version, self.unread = self.header.whole("REV", NEWEST), list[str]()
        if self.header.whole("IC"):
            raise self.header.error("IC is 1, so this file holds changes to another case and not a whole grid")
        self.sections: dict[str, list[list[Record]]] = {
            section: [self._element(table, _renamed(row, f"ibus=I jbus=J {names}")) for row in self._rows(table)]
            for table, (section, names) in _TABLES.items()
        }
        points: dict[str, list[Record]] = defaultdict(list)
        for row in self._rows("impcor"):
            tokens = [row.text(name) for name in ("ITABLE", "TAP", "REFACT", "IMFACT")]
            points[tokens[0]].append(row._replace(tokens=tokens[bool(points[tokens[0]]) :]))
        self.sections["impedance correction"] = list(points.values())

    def _rows(self, name: str) -> list[Record]:
        table: Any = self._network.get(name) or {"fields": []}  # type: ignore[union-attr]
        fields, data = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
        if not isinstance(fields, list) or not isinstance(data, list):
            raise InputError(f"{self._label}: the table '{name}' needs a list of 'fields' and one of 'data'")
        places, rows = {str(field).upper(): place for place, field in enumerate(fields)}, []
        for number, row in enumerate([data] if data and not isinstance(data[0], list) else data, 1):
            label = f"{self._label}, table '{name}', row {number}"
            if not isinstance(row, list) or len(row) > len(fields):
                raise InputError(f"{label}: this is no list of values for the table's {len(fields)} fields")
            rows.append(Record(label, 0, ["" if value is None else str(value) for value in row], places))
        return rows

    def _element(self, table: str, head: Record) -> list[Record]:
        """The lines that a .raw file would have for it."""
        if table == "transformer":
            windings = "123" if head.whole("K") else "12"
            return [head, _renamed(head, _IMPEDANCES), *(_renamed(head, _WINDING.format(each)) for each in windings)]
        if table in ("twotermdc", "vscdc"):
            names, ends = (_VSC, "12") if table == "vscdc" else (_BRIDGE, "ri")
            return [head, *(_renamed(head, names.format(end)) for end in ends)]
        if table == "ntermdc":
            rows = self._rows("ntermdcconv")
            return [head, *(_renamed(row, "ib=I") for row in rows if row.text("NAME") == head.text("NAME"))]
        return [head]


def _renamed(record: Record, names: str) -> Record:
    pairs = re.findall(r"(\w+)=(\w+)", names.upper())
    return record._replace(
        places=record.places | {new: record.places[old] for old, new in pairs if old in record.places}
    )
