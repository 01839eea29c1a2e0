"""The SINGLE and DOUBLE statements."""

import itertools
import math
import re
from pathlib import Path

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.columns import Bus, BusType, Gen
from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.studies.contingencies import BRANCH, MAX_COUNT, Contingency, elements_in_service
from pyomo_slpas.studies.screening.con.events import Effects, Events
from pyomo_slpas.studies.screening.con.subsystems import selected, subsystem
from pyomo_slpas.studies.screening.con.text import WORD, bare

AUTOMATIC = re.compile(
    rf"(SINGLE|DOUBLE) (BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) (?:(?:SUB)?SYSTEM {WORD}|((?:AREA|ZONE|KV) \S+))",
    re.I,
)


def automatic(
    match: re.Match[str], path: Path, directory: Directory, events: Events, skipped: set[int]
) -> list[Contingency]:
    """A branch is in a subsystem if all of its buses are, and is a tie if only some are."""
    case, (count, kind, name, region) = directory.case, match.groups()
    chosen = selected(region, case, events.buses)[1] if region else subsystem(bare(name), path, case, events.buses)
    inside = set(case.bus[chosen & (case.bus[:, Bus.TYPE] != BusType.ISOLATED), Bus.NUMBER].astype(int).tolist())
    pool: list[tuple[str, Effects]]
    if kind.upper() == "BUS":
        pool = [(f"bus {bus}", events.bus(bus)) for bus in sorted(inside.difference(case.details.inner_buses))]
    elif kind.upper() in ("UNIT", "MACHINE"):
        units = elements_in_service(case, "generators")
        pool = [("", [unit]) for unit in units if case.gen[unit[1] - 1, Gen.BUS] in inside]
    else:
        rows = [row for _, row in elements_in_service(case, "branches") if skipped.isdisjoint(directory.parts(row))]
        wanted = {True, False} if kind.upper() == "TIE" else {True}
        pool = [("", [(BRANCH, row)]) for row in rows if {bus in inside for bus in directory.buses_of(row)} == wanted]
    size = 1 if count.upper() == "SINGLE" else 2
    if (total := math.comb(len(pool), size)) > MAX_COUNT:
        raise InputError(f"this makes {total:,} contingencies, above the limit of {MAX_COUNT:,}")
    return [
        Contingency.of(
            [effect for _, effects in each for effect in effects], "; ".join(name for name, _ in each if name)
        )
        for each in itertools.combinations(pool, size)
    ]
