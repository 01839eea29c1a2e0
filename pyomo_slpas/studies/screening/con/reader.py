"""A `.con` file's blocks and automatic statements as contingencies."""

import re
from pathlib import Path

from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.events import Event, after
from pyomo_slpas.studies.screening.con.automatic import AUTOMATIC, automatic
from pyomo_slpas.studies.screening.con.events import BRANCH_NAME, Effects, Events
from pyomo_slpas.studies.screening.con.text import Faults, matched, statements

_SKIPPED = re.compile(BRANCH_NAME.replace(" TO BUS ", " TO (?:BUS )?").replace("?BUS ", "?(?:BUS )?", 1), re.I)
Block = tuple[int, str, list[tuple[int, str]]]  # its first line and statement, and those inside it


def read_con(path: Path, directory: Directory, warnings: list[str]) -> list[tuple[str, Contingency]]:
    """Every line that cannot be run is named in one error."""
    events, faults, entries, skipped = Events(directory), Faults(path), [], set[int]()
    for line, heading, inner in sorted(_blocks(path, faults), key=lambda block: block[1].upper() != "SKIP"):
        (word, _, label), place = heading.partition(" "), f"{path}, line {line}"
        if word.upper() == "CONTINGENCY":
            entries.append((place, Contingency.of(_effects(inner, events, directory, faults), label.strip("'\" "))))
            if not inner:
                faults.add(line, "this contingency is empty")
        elif heading.upper() == "SKIP":
            for number, statement in inner:
                with faults.at(number):
                    skipped.add(events.branch_row(*matched(_SKIPPED, statement).groups()))
        else:
            with faults.at(line):
                found = automatic(matched(AUTOMATIC, heading), path, directory, events, skipped)
                entries += [(place, contingency) for contingency in found]
                warnings += [] if found else [f"{place}: {heading!r} finds nothing to take out"]
    faults.refuse()
    return entries


def _effects(block: list[tuple[int, str]], events: Events, directory: Directory, faults: Faults) -> Effects:
    """Each is tried on the case, so that none fails in the middle of a screen."""
    effects: Effects = []
    case = directory.case
    for line, statement in block:
        with faults.at(line):
            more = events.of(statement)
            case = after(case, [effect for effect in more if isinstance(effect, Event)])
            effects += more
    return effects


def _blocks(path: Path, faults: Faults) -> list[Block]:
    blocks: list[Block] = []
    is_open = False
    for line, statement in [*statements(path), (0, "CONTINGENCY")]:
        word = statement.partition(" ")[0].upper()
        if word == "END":
            is_open = False
        elif word in ("BUSNUMBERS", "BUSNAMES"):
            continue
        elif is_open and word != "CONTINGENCY":
            blocks[-1][2].append((line, statement))
        else:
            if is_open:
                faults.add(blocks[-1][0], "this contingency has no END")
            blocks.append((line, statement, []))
            is_open = word == "CONTINGENCY" or statement.upper() == "SKIP"
    return blocks[:-1]
