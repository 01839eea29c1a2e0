"""Splits an `.epc` file into sections of records, and names their fields."""

import re
from collections import defaultdict

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.formats.record import Record

_TOKEN = re.compile(r'"[^"]*"|[:"]|[^\s:"]+')
_HEADING = re.compile(r"([a-z][a-z\d _-]{0,40}?) +data\b", re.I)
_TEXTS = ("title", "comments", "solution parameters")
_ENDS, _DATES = "I - - J - - CKT", "- - - -"
_MORE_RATES_AND_OWNERS = "- " * 20
# By section: the fields before the colon, and those after it.
_LAYOUTS = {
    "bus": ("I NAME KV", "TYPE VS VM VA AREA ZONE VMAX VMIN"),
    "branch": (
        f"{_ENDS} SECTION",
        f"ST R X B RATE1 RATE2 RATE3 - - - - - GI TF TT {_DATES} - {_MORE_RATES_AND_OWNERS} OHMS",
    ),
    "transformer": (
        _ENDS,
        f"""ST TYPE - - - TABLE - - - K - - - - BASE1 R1 X1 R3 X3 R2 X2 KVI KVJ KVK ANGI GMAG BMAG RATE1 RATE2 RATE3 - -
        TMAX TMIN - - STEP TAP TAPI TAPJ TAPK {_DATES} {_MORE_RATES_AND_OWNERS} OHMS BASE3 BASE2 ANGJ ANGK
        RATE1J RATE2J RATE3J RATE1K RATE2K RATE3K""",
    ),
    "generator": ("I", "ST TARGET - - - SHARE - - P PMAX PMIN Q QMAX QMIN MBASE"),
    "load": ("I", "ST P Q IP IQ ZP ZQ"),
    "shunt": ("I - - - J - - CKT SECTION", "ST - - G B"),
    "svd": ("I", "ST TYPE - - - - - G B"),
}


def sections_of(text: str, label: str) -> tuple[dict[str, list[Record]], float]:
    """Also the MVA base."""
    sections: dict[str, list[Record]] = defaultdict(list)
    name, base, tokens, first = "", 100.0, list[str](), 0
    for number, line in enumerate((line.strip() for line in text.split("\n")), 1):
        if name in _TEXTS and not (name == _TEXTS[-1] and _HEADING.match(line)):
            if name == _TEXTS[-1] and line.lower().startswith("sbase"):
                base = Record(label, number, line.split(), {"sbase": 1}).number("sbase", None)
            name = "" if line.startswith("!") else name
        elif not line or line.startswith(("#", "!")):
            continue
        elif not tokens and line.lower() == "end":
            if base <= 0:
                raise InputError(f"{label}: sbase must be positive")
            return sections, base
        elif not tokens and (line.lower() in _TEXTS or (heading := _HEADING.match(line))):
            name = line.lower() if line.lower() in _TEXTS else " ".join(heading[1].lower().split())  # type: ignore[index]
        elif not name:
            raise InputError(f"{label}, line {number}: this is in no section of a PSLF .epc file")
        else:
            first = first if tokens else number
            tokens += _TOKEN.findall(line.removesuffix("/"))
            if not line.endswith("/"):
                sections[name].append(_named(Record(label, first, tokens, {}), name))
                tokens = []
    raise InputError(f"{label}, line {number}: the file has no 'end'; is it cut short?")


def _named(record: Record, section: str) -> Record:
    if section not in _LAYOUTS:
        return record
    if '"' in record.tokens or ":" not in record.tokens:
        raise record.error("a quote is not closed" if '"' in record.tokens else "a colon is missing after the names")
    colon, (before, after) = record.tokens.index(":"), _LAYOUTS[section]
    places = dict(zip(before.split(), range(colon), strict=False))
    quoted = [place for place in range(colon) if record.tokens[place].startswith('"')]
    if len(quoted) > 1:  # after the bus's name
        places["ID"] = quoted[1]
    return record._replace(places=places | {name: place for place, name in enumerate(after.split(), colon + 1)})
