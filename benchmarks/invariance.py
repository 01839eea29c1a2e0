"""How often a change that should not matter moves a plan's severity by over 10%, on seeded stressed grids.

Most have a light load, where `operational` is furthest from convex. Looser limits may only lower the severity.

python -m benchmarks.invariance [--count 200] [--seed 0] [--without RULE ...] [--jobs 2]
"""

import argparse
import dataclasses

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, read, row
from benchmarks.switches import SWITCHES, switch_off
from pyomo_slpas.grid.columns import Branch, Bus

CASES = "case14_ieee case24_ieee_rts case30_ieee case39_epri case57_ieee case73_ieee_rts case118_ieee".split()
RATINGS = [Branch.RATE_A, Branch.RATE_B, Branch.RATE_C]
MOVED, LEAST = 0.1, 0.5  # a share of the severity, and MW


def with_tables(case, **tables):
    return dataclasses.replace(case, **tables), np.arange(len(case.branch))


def row_order(case, random):
    bus, gen, branch = (random.permutation(len(table)) for table in (case.bus, case.gen, case.branch))
    tables = {"bus": case.bus[bus], "gen": case.gen[gen], "gencost": case.gencost[gen], "branch": case.branch[branch]}
    return dataclasses.replace(case, **tables), branch


def base_mva(case, _):
    branch = case.branch.copy()
    branch[:, [Branch.R, Branch.X, Branch.B]] *= [10, 10, 0.1]
    return with_tables(case, base_mva=10 * case.base_mva, branch=branch)


def flat_start(case, _):
    bus = case.bus.copy()
    bus[:, [Bus.VM, Bus.VA]] = 1, 0
    return with_tables(case, bus=bus)


def split_line(case, random):
    branch, line = case.branch.copy(), random.integers(len(case.branch))
    branch[line, [Branch.R, Branch.X, Branch.B, *RATINGS]] *= [2, 2, 0.5, 0.5, 0.5, 0.5]
    origins = np.append(np.arange(len(branch)), line)
    return dataclasses.replace(case, branch=branch[origins]), origins


def looser_limits(case, _):
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[:, [Bus.VMIN, Bus.VMAX]] += [-0.005, 0.005]
    branch[:, RATINGS] *= 1.02
    return with_tables(case, bus=bus, branch=branch)


# Each gives the changed case, and for each of its branches the row that it came from.
CHANGES = (row_order, base_mva, flat_start, split_line, looser_limits)


def plans(key):
    """The plan of the grid as it is, and then under each change."""
    random = np.random.default_rng(key)
    case = read(f"pglib_opf_{CASES[key[1] % len(CASES)]}")
    load, impedance = random.choice([0.3, 0.5, 0.7, 1.1]), random.choice([1, 1.5, 2])
    lost = random.choice(len(case.branch), round(random.uniform(0.03, 0.25) * len(case.branch)), replace=False)
    for changed, origins in [with_tables(case), *(change(case, random) for change in CHANGES)]:
        stressed = changed.scale_impedance(impedance).scale_load(load)
        yield slpas.restore(stressed.without(np.flatnonzero(np.isin(origins, lost)) + 1))


def severities(key):
    return [np.inf if plan.severity is None else plan.severity for plan in plans(key)]


def has_moved(change, first, second):
    rise = second - first if change is looser_limits or second > first else first - second
    return first != second and rise > max(MOVED * min(first, second), LEAST)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 200), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--without", nargs="+", choices=SWITCHES, default=[], help="switch these rules off")
    arguments = parser.parse_args()
    switch_off(arguments.without)
    announce()
    header("grid", "case", "change", "severity", "after the change")
    keys, moved, total = [(arguments.seed, number) for number in range(arguments.count)], 0, []
    for (_, number), (first, *others) in zip(keys, in_parallel(severities, keys, arguments.jobs), strict=True):
        total.append(first)
        for change, other in zip(CHANGES, others, strict=True):
            if has_moved(change, first, other):
                moved += 1
                row(number, CASES[number % len(CASES)], change.__name__, first, other)
    print(f"\nSeverity moved in {moved} of {len(keys) * len(CHANGES)} runs.")
    print(f"{np.isfinite(total).sum()} grids have a plan. The mean of log(1 + severity) is", end=" ")
    print(f"{np.log1p([each for each in total if each < np.inf]).mean():.4f}.")


if __name__ == "__main__":
    main()
