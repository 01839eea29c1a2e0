"""N-1 screens with default settings beside PowSyBl and pandapower, and plans replayed there.

python -m benchmarks.verdicts [--replays N] [--list] [GRID ...]
"""

import argparse
import importlib.util
from collections import Counter
from pathlib import Path

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, row
from benchmarks.contingency_peers import SLACK, Pandapower, Powsybl
from pyomo_slpas.grid.columns import Bus

MATPOWER = ["case39", "case_ACTIVSg200", "case_ACTIVSg500", "case_ACTIVSg2000"]
PANDAPOWER = ["pandapower:case30", "pandapower:case118", "pandapower:case_illinois200"]
STUCK = "the peer leaves a regulator stuck"
SAME_LOADING, SAME_VOLTAGE = 0.1, 1e-3  # percent of a rating, and p.u.


def raw_files():
    return sorted(map(str, (Path(importlib.util.find_spec("andes").origin).parent / "cases").glob("*/*.raw")))


def with_peer(name):
    if not name.startswith("pandapower:"):
        return (case := slpas.read_case(name)), Powsybl(case)
    import pandapower.networks

    net = getattr(pandapower.networks, name.split(":")[1])()
    return (case := slpas.read_case(net)), Pandapower(net, case)


def difference(case, ours, state):
    """In words, or empty if the two agree."""
    if state is None or ours.violations is None:
        return (
            ""
            if state is None and ours.violations is None
            else f"only {'ours' if state is None else 'the peer'} solves"
        )
    if (ours.status == "intact") != (not state.broken(case) and not state.dark_mw(case)):
        return "another verdict"
    vm, loadings = state.vm[~np.isin(case.bus[:, Bus.NUMBER], case.details.inner_buses)], state.loadings(case)
    if np.isfinite(loadings).any() and abs(np.nanmax(loadings) - ours.worst_loading_percent) > SAME_LOADING:
        return "another loading"
    apart = max(abs(np.nanmin(vm) - ours.lowest_voltage), abs(np.nanmax(vm) - ours.highest_voltage))
    return "another voltage" if apart > SAME_VOLTAGE else ""


def exception(case, peer, ours):
    found = difference(case, ours, state := peer.solved(ours.branches, ours.generators))
    if found and state and state.dark_mw(case) > (ours.load_disconnected_mw or 0) + 1e-6:
        return "the peer drops an island that has a generator"
    return STUCK if found and state and state.is_stuck(case) else found


def replayed(case, peer, ours):
    """What the peer finds broken after the plan's actions."""
    actions = [
        each for each in slpas.restore(case.without(ours.branches, ours.generators)).actions if not each.disconnected
    ]
    if (state := peer.solved(ours.branches, ours.generators, actions)) is None:
        return "the peer has no solution"
    is_broken = any(excess > SLACK for excess in state.broken(case).values())
    return (STUCK if state.is_stuck(case, actions) else "a limit breaks") if is_broken else ""


def compared(task):
    name, most_replays = task
    case, peer = with_peer(name)
    every = list(slpas.screen(case, elements="both", jobs=1))
    rows = [each for each in every if peer.can_lose(each.branches, each.generators)]
    exceptions = [(each, found) for each in rows if (found := exception(case, peer, each))]
    acted = [each for each in rows if each.status == "restored" and each.violations != 0]
    acted = acted[:: len(acted) // most_replays + 1]
    failures = [(each, found) for each in acted if (found := replayed(case, peer, each))]
    return Path(name).name, Counter(each.status for each in every), len(rows), exceptions, len(acted), failures


def by_kind(exceptions):
    return "; ".join(f"{kind}: {number}" for kind, number in Counter(found for _, found in exceptions).items()) or 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*")
    parser.add_argument("--replays", type=int, default=100, help="at most, for each grid")
    parser.add_argument("--list", action="store_true", help="each exception")
    given = parser.parse_args()
    announce()
    header("grid", "intact", "restored", "without a plan", "compared", "exceptions", "replayed", "exceptions")
    tasks, listed = [(name, given.replays) for name in given.grids or MATPOWER + raw_files() + PANDAPOWER], []
    for name, counts, count, exceptions, replays, failures in in_parallel(compared, tasks, 2):
        unsolved = counts["infeasible"] + counts["failed"]
        row(
            name, counts["intact"], counts["restored"], unsolved, count, by_kind(exceptions), replays, by_kind(failures)
        )
        listed += [
            f"{name}, {each.label} {each.branches} {each.generators}: {found}" for each, found in exceptions + failures
        ]
    if given.list:
        print("", *listed, sep="\n")


if __name__ == "__main__":
    main()
