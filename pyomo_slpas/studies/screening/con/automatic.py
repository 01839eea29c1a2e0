"""The SINGLE, DOUBLE and PARALLEL statements."""

import itertools
import math
import re
from collections import defaultdict
from pathlib import Path

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.grid.columns import Bus, BusType, Gen
from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.studies.contingencies import BRANCH, MAX_COUNT, Contingency, elements_in_service
from pyomo_slpas.studies.screening.con.events import Effects, Events
from pyomo_slpas.studies.screening.con.subsystems import selected, subsystem
from pyomo_slpas.studies.screening.con.text import WORD, bare

AUTOMATIC = re.compile(
    r"(SINGLE|DOUBLE|PARALLEL(?= BRANCH| LINE| TIE)) (BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) "
    rf"(?:(?:SUB)?SYSTEM {WORD}|((?:AREA|ZONE|KV) \S+))( 3WLOWVOLTAGE)?",
    re.I,
)


def automatic(
    match: re.Match[str], path: Path, directory: Directory, events: Events, skipped: set[int]
) -> list[Contingency]:
    case, (_, _, name, region, by_low_winding) = directory.case, match.groups()
    count, kind = match[1].upper(), match[2].upper()
    chosen = selected(region, case, events.buses)[1] if region else subsystem(bare(name), path, case, events.buses)
    inside = set(case.bus[chosen & (case.bus[:, Bus.TYPE] != BusType.ISOLATED), Bus.NUMBER].astype(int).tolist())
    pools: dict[object, list[tuple[str, Effects]]] = defaultdict(list)  # outages combine within a pool
    if kind == "BUS":
        pools[None] = [(f"bus {bus}", events.bus(bus)) for bus in sorted(inside.difference(case.details.inner_buses))]
    elif kind in ("UNIT", "MACHINE"):
        units = elements_in_service(case, "generators")
        pools[None] = [("", [unit]) for unit in units if case.gen[unit[1] - 1, Gen.BUS] in inside]
    else:
        kv = dict(zip(bus_numbers(case), case.bus[:, Bus.BASE_KV].tolist(), strict=True))
        for _, row in elements_in_service(case, "branches"):
            buses = directory.buses_of(row)
            judged = [min(buses, key=kv.__getitem__)] if by_low_winding and len(buses) == 3 and kind != "TIE" else buses
            # A branch is in a subsystem if all of its buses are, and is a tie if only some are.
            if {bus in inside for bus in judged} == {True, kind != "TIE"} and skipped.isdisjoint(directory.parts(row)):
                pools[frozenset(buses) if count == "PARALLEL" else None].append(("", [(BRANCH, row)]))
    size = 1 if count == "SINGLE" else 2
    if (total := sum(math.comb(len(pool), size) for pool in pools.values())) > MAX_COUNT:
        raise InputError(f"this makes {total:,} contingencies, above the limit of {MAX_COUNT:,}")
    return [
        Contingency.of(
            [effect for _, effects in each for effect in effects], "; ".join(name for name, _ in each if name)
        )
        for pool in pools.values()
        for each in itertools.combinations(pool, size)
    ]
