"""Seeded stressed grids beside Ipopt: higher impedances, more load, and outages. Then MATPOWER's cases as filed.

python -m benchmarks.stress [--count 252] [--seed 0] [--jobs 2]
"""

import argparse
import statistics

import numpy as np

import pyomo_slpas as slpas
from benchmarks.cases import REFERENCE
from benchmarks.common import announce, checked_objective, header, in_parallel, read, row
from pyomo_slpas.studies import peers

SMALL = """case14 case24_ieee_rts case30 case33bw case39 case57 case60nordic case89pegase case118 case_ACTIVSg200
case300 case_ACTIVSg500""".split()
LARGE = """case1354pegase case1888rte case_ACTIVSg2000 case2383wp case2746wp case2869pegase case3012wp case3120sp
case3375wp case6470rte case9241pegase case_ACTIVSg10k""".split()
CASES = SMALL + LARGE + SMALL
AS_FILED = [each["case"] for each in REFERENCE if int(each["buses"]) <= 10_000]


def stressed(seed, number):
    """Large grids run closer to collapse, so they get less stress."""
    random = np.random.default_rng([seed, number])
    case = read(CASES[number % len(CASES)])
    size = 1.0 if len(case.bus) < 300 else 0.4 if len(case.bus) < 5000 else 0.15
    impedance, load = 1 + size * random.random(), 1 + 0.4 * size * random.random()
    branches = random.integers(1, len(case.branch) + 1, random.integers(4))
    units = random.integers(2, len(case.gen) + 1, random.integers(2)) if len(case.gen) > 1 else []
    limits = {"vmin": random.choice([0.9, 0.92, 0.95]), "vmax": max(1.1, case.bus[:, 7].max() + 0.03)}
    return case.scale_impedance(impedance).scale_load(load).without(branches, units), limits


def solve_both(key):
    """`key` is a seed and a number, or the name of a case to take as filed."""
    case, limits = (read(key), {}) if isinstance(key, str) else stressed(*key)
    nlp = slpas.NumpyNLP(slpas.build_model(case, "basic", **limits))
    if not nlp.n_primals():  # the outages cut off every bus
        return case.name, "optimal", None, None, 0, 0
    ours, theirs = slpas.solve_nlp(nlp), peers.ipopt(nlp, {"max_wall_time": 20.0})
    found = checked_objective(nlp, ours), checked_objective(nlp, theirs)
    return case.name, ours.status, *found, ours.seconds, theirs.seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 252), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    announce()
    header("instance that Ipopt solves better", "case", "slpas", "objective", "Ipopt objective")
    solved = matched = only_ours = failed = 0
    ratios = []
    keys = [(arguments.seed, number) for number in range(arguments.count)] + AS_FILED
    for key, (name, status, ours, theirs, our_time, their_time) in zip(
        keys, in_parallel(solve_both, keys, arguments.jobs), strict=True
    ):
        failed += status not in ("optimal", "infeasible")
        only_ours += theirs is None and ours is not None
        if theirs is not None:
            solved += 1
            ratios.append(their_time / our_time)
            if ours is not None and ours <= 1.001 * max(theirs, 0) + 1e-6:
                matched += 1
            else:
                row("as filed" if key in AS_FILED else key[1], name, status, ours, theirs)
    print(f"\n{len(keys)} grids. Ipopt solves {solved}; slpas matches {matched} of them within 0.1%.")
    print(f"slpas alone solves {only_ours}, and ends {failed} without a verdict.")
    print(f"Speed-up where Ipopt solves: median {statistics.median(ratios):.1f}, least {min(ratios):.2f}.")


if __name__ == "__main__":
    main()
